"""The `Reconstruction` class: its files, its figure and its energies."""

import io
import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import shadeflow as sf
from benchmarks.support.reference_energy import FORMULAS
from benchmarks.support.reference_graph import build_graph
from shadeflow.reconstruction.auto.coarse_to_fine import Refinement
from shadeflow.reconstruction.outputs import list_output_files
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS, TERMS

VIEW = sf.render_mesh(sf.make_blob(2), 32)
LIGHT = np.array([0, 0.6, 0.8])
IMAGE = sf.shade(VIEW.normals, LIGHT)


@pytest.fixture(scope="module")
def result():
    return sf.reconstruct(np.where(VIEW.mask, IMAGE, np.nan), VIEW.mask, LIGHT)


def solve_gradient(image=IMAGE, mask=VIEW.mask, **options):
    return sf.reconstruct(image, mask, LIGHT, "point", 1, "gradient", restarts=0, **options)


def test_save_writes_the_command_outputs_and_removes_stale_ones(result, tmp_path):
    result.save(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {*list_output_files(True, False)}
    assert_array_equal(np.load(tmp_path / "normals.npy"), result.normals)
    solve_gradient().save(str(tmp_path), name="<again>")
    assert not (tmp_path / "expected_error.png").exists()
    assert json.loads((tmp_path / "summary.json").read_text())["image"] == "<again>"


def test_save_overwrites_a_foreign_file_only_with_force(result, tmp_path):
    (tmp_path / "normals.npy").write_text("measured")
    with pytest.raises(sf.InputError, match=r"normals\.npy .*force=True"):
        result.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["measured"]
    result.save(tmp_path, force=True)
    assert_array_equal(np.load(tmp_path / "normals.npy"), result.normals)


def test_notebook_figure_shows_a_copy_of_the_input_image():
    image = IMAGE.copy()
    result = pickle.loads(pickle.dumps(solve_gradient(image)))
    image[:] = 0
    assert np.asarray(Image.open(io.BytesIO(result._repr_png_())))[..., :3].std() > 10
    assert result.plot()._repr_png_() == result._repr_png_()
    assert result.plot().axes[0].images[0].get_array().max() > 0.9


def test_result_without_image_cannot_plot(result):
    bare = replace(result, image=None)
    assert bare._repr_png_() is None
    with pytest.raises(sf.InputError, match="has no image"):
        bare.plot()


def test_paper_energies_match_the_reference_formulas():
    def penalize_nx(normals, scene):
        return (normals[..., 0] ** 2).sum(), 2 * normals * [1, 0, 0]

    result = solve_gradient(terms={"upright": penalize_nx}, weights={"upright": 1e-3})
    problem = Problem(sf.Scene(IMAGE, VIEW.mask, LIGHT), PAPER_SETTINGS["gradient"])
    graph, normals = build_graph(problem), result.normals[VIEW.mask].astype(float)
    for name in TERMS:
        expected = problem.scaled_weights[name] * FORMULAS[name](graph, normals)[0]
        assert result.energies[name] == pytest.approx(expected, rel=1e-2)
    assert result.energies["upright"] == pytest.approx(1e-3 * (normals[:, 0] ** 2).sum(), rel=1e-3)


def test_energies_of_two_objects_add_up():
    image, mask = np.pad(IMAGE, 2), np.pad(VIEW.mask, 2)
    single, double = (
        solve_gradient(image, mask),
        solve_gradient(np.tile(image, 2), np.tile(mask, 2)),
    )
    assert sum(double.energies.values()) == pytest.approx(
        2 * sum(single.energies.values()), rel=0.05
    )


def test_auto_energies_sum_to_the_minimized_energy(monkeypatch):
    fits, fit_levels = [], Refinement.fit_levels
    monkeypatch.setattr(
        Refinement, "fit_levels", lambda *a: (fits.append(f) or f for f in fit_levels(*a))
    )
    energies = sf.reconstruct(IMAGE, VIEW.mask).energies
    assert min(energies.values()) > 0
    assert sum(energies.values()) == pytest.approx(fits[-1].energy, rel=1e-2)


def test_importing_the_solver_loads_no_plotting_or_table_library():
    code = "import sys, shadeflow.reconstruction.reconstruct; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "shadeflow.reconstruction.result" in modules
    assert not {"matplotlib", "pandas", "shadeflow.plotting"} & {*modules}
