"""Curvature on meshes: accuracy, speed beside libigl, and growth with the mesh."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import trimesh

from benchmarks.harness import DATA, Row, cpu_seconds, no_data, peak_mb
from benchmarks.support.surfaces import (
    compute_correlations,
    compute_errors,
    make_torus,
    make_torus_mesh,
)
from shadeflow.io.meshes import read_mesh
from shadeflow.mesh.curvature.estimate import mesh_curvature


def measure() -> Iterator[Row]:
    yield from _measure_accuracy()
    yield from _measure_noise()
    yield from _compare_with_published()
    yield from _compare_with_libigl()
    yield from _measure_scaling()
    yield from _measure_reading()


def _measure_accuracy() -> Iterator[Row]:
    for method in ("jet", "rusinkiewicz"):
        limits = (0.1, 2) if method == "jet" else (None, None)
        for grid, jitter in (("regular", 0.0), ("irregular", 0.3)):
            surface = make_torus(jitter=jitter)
            mean, third = compute_errors(
                mesh_curvature(surface.vertices, surface.faces, method), surface
            )
            yield Row(f"{method}, {grid} torus: mean curvature", 100 * mean, "%", limits[0])
            yield Row(f"{method}, {grid} torus: third order", 100 * third, "%", limits[1])


def _measure_noise() -> Iterator[Row]:
    surface = make_torus(jitter=0.3)
    noisy = surface.vertices + np.random.default_rng(1).normal(0, 1e-3, surface.vertices.shape)
    for rings in (2, 4, 8):
        mean, third = compute_errors(mesh_curvature(noisy, surface.faces, rings=rings), surface)
        name = f"jet, {rings} rings, noisy torus: mean curvature"
        yield Row(name, 100 * mean, "%", note=f"third order {100 * third:.0f}%")


def _compare_with_published() -> Iterator[Row]:
    name, path = "rusinkiewicz against the author", DATA / "meshes/blob01-curvature.npz"
    if not path.is_file():
        yield no_data(name)
        return
    with np.load(path) as file:
        reference = dict(file)
    estimate = partial(mesh_curvature, reference["position"], reference["index"], "rusinkiewicz")
    (second, third), unsmoothed = (
        compute_correlations(c, reference) for c in (estimate(), estimate(smoothing=0))
    )
    note = "{:.4f} with smoothing=0"
    yield Row(f"{name}: minimum r of k1, k2", second, minimum=0.99, note=note.format(unsmoothed[0]))
    yield Row(
        f"{name}: minimum r of f, g, h, i", third, minimum=0.95, note=note.format(unsmoothed[1])
    )


def _compare_with_libigl() -> Iterator[Row]:
    name = "100,000 vertices: libigl's time over"
    try:
        import igl
    except ImportError:
        yield Row(f"{name} ours", None, note="libigl is absent; install the extra `bench`")
        return
    mesh = make_torus_mesh(500, 200, jitter=0.3)
    libigl_seconds = cpu_seconds(partial(igl.principal_curvature, *mesh), repeats=2)
    for method in ("jet", "rusinkiewicz"):
        seconds = cpu_seconds(partial(mesh_curvature, *mesh, method))
        note = f"{libigl_seconds:.2f} s and {seconds:.2f} s"
        yield Row(f"{name} that of {method}", libigl_seconds / seconds, "×", minimum=3, note=note)


def _measure_scaling() -> Iterator[Row]:
    small = partial(mesh_curvature, *make_torus_mesh(500, 200, jitter=0.3))
    large = partial(mesh_curvature, *make_torus_mesh(1600, 625, jitter=0.3))
    name = "1,000,000 vertices over 100,000"
    # Both timings span the same few seconds, so that a busy machine slows them alike.
    small_seconds = cpu_seconds(lambda: [small().valid for _ in range(10)], repeats=2) / 10
    large_seconds = cpu_seconds(large, repeats=2)
    yield Row(
        f"{name}: time",
        large_seconds / small_seconds,
        "×",
        maximum=12,
        note=f"{large_seconds:.1f} s",
    )
    megabytes = peak_mb(large)
    yield Row(f"{name}: memory", megabytes / peak_mb(small), "×", 12, note=f"{megabytes:.0f} MB")


def _measure_reading() -> Iterator[Row]:
    mesh = trimesh.Trimesh(*make_torus_mesh(830, 300), process=False)
    with tempfile.TemporaryDirectory() as directory:
        for suffix in (".obj", ".ply", ".stl", ".off", ".glb"):
            mesh.export(path := Path(directory, f"torus{suffix}"))
            bytes_per_face = 1e6 * peak_mb(partial(read_mesh, path)) / len(mesh.faces)
            note = f"{cpu_seconds(partial(read_mesh, path), 1):.2f} s"
            yield Row(
                f"498,000 faces of {path.suffix}: memory per face", bytes_per_face, "B", note=note
            )
