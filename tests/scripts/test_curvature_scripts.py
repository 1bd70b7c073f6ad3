import json
import runpy

import numpy as np
import pytest

import shadeflow as sf
from shadeflow.io.arrays import save_arrays
from shadeflow.io.tables import read_table
from shadeflow.mesh.curvature.files import load_curvature
from shadeflow.rendering import shapes
from shadeflow.rendering.view import project_mesh
from tests.scripts.support import SCRIPTS, run_script


def estimate_curvature(mesh, directory):
    paths = directory / "mesh.npz", directory / "curvature.npz"
    save_arrays(paths[0], name=directory.name, vertices=mesh.vertices, faces=mesh.faces)
    run_script("estimate_curvature", *paths)
    return paths[1]


def test_curvature_predicts_the_measured_spread_on_a_blob(tmp_path):
    mesh = shapes.fit_to_frame(shapes.generate_blob(np.random.default_rng(0), 5))
    script = runpy.run_path(str(SCRIPTS / "plot_curvature.py"))
    _, *maps = script["compute_spread_maps"](estimate_curvature(mesh, tmp_path), 128, 400, 0)
    measured, predicted = np.array(maps)[:, np.isfinite(maps).all(axis=0)]
    assert len(measured) > 5000
    assert np.corrcoef(predicted, measured)[0, 1] > 0.98
    assert np.mean(measured - predicted) == pytest.approx(0, abs=0.02)


def test_a_spheres_errors_are_in_the_first_bin_and_a_cylinders_in_the_last(tmp_path):
    files, pixel_counts = [], []
    meshes = {"ball": shapes.make_sphere(3), "tube": shapes.make_cylinder()}
    for error, (name, mesh) in enumerate(meshes.items()):
        directory, view = tmp_path / name, project_mesh(mesh, 32)
        files += [estimate_curvature(mesh, directory), directory / "v.npz", directory / "s.npz"]
        maps = {"error_map_true": view.mask * error, "error_map_wrong": view.mask * (error + 10)}
        save_arrays(files[-2], name=name, **view._asdict())
        save_arrays(files[-1], shape=name, setting="gradient", **maps)
        pixel_counts += [view.mask.sum()] * 2
    run_script("aggregate_cylindricity", *files, tmp_path / "table.csv", "--bins", 4)
    table = read_table(tmp_path / "table.csv")
    assert table["cylindricity"].tolist() == [0.125, 0.125, 0.875, 0.875]
    assert table["mean_error_deg"].tolist() == [0, 10, 1, 11]
    assert table["pixels"].tolist() == pixel_counts


def test_a_mesh_keeps_the_vertex_indices_of_its_file(tmp_path):
    sphere, path = shapes.make_sphere(2), tmp_path / "ball.ply"
    sf.write_mesh(path, (np.vstack([[9, 9, 9], sphere.vertices]), sphere.faces + 1))
    config = {"shapes": [{"name": "ball", "kind": "mesh", "path": str(path)}]}
    (tmp_path / "config.json").write_text(json.dumps(config))
    run_script("make_shape", tmp_path, "--config", tmp_path / "config.json")
    run_script("estimate_curvature", tmp_path / "ball/mesh.npz", tmp_path / "curvature.npz")
    _, mesh, _ = load_curvature(tmp_path / "curvature.npz")
    assert mesh.vertex_map.tolist() == list(range(-1, 162))
