"""Depth from normals: accuracy, speed, growth with size, and whole commands against the release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import shadeflow as sf
from benchmarks.harness import DATA, ROOT, Row, cpu_seconds, no_data, peak_mb, release_library
from benchmarks.photo_files import USAGE_SCRIPT
from shadeflow.core.typing import Array
from shadeflow.integration.integrate import integrate
from shadeflow.io.meshes import read_mesh
from shadeflow.io.normal_maps import read_normals
from shadeflow.mesh.repair import repair_mesh
from shadeflow.preprocessing.masks import read_mask
from shadeflow.rendering import shapes
from shadeflow.rendering.view import project_mesh

# Cao et al., "Bilateral Normal Integration" (2022), with k = 2, in mm.
BILATERAL = {"bear": 0.33, "buddha": 1.10, "cat": 0.07, "reading": 0.26}
MESHES = ("armadillo.obj", "bunny.ply", "fertility.off", "lump000.ply", "blob06.ply")
ROTATIONS_DEG = ((-25, 115, 0), (50, -140, 20), (-40, 20, 70))


def measure() -> Iterator[Row]:
    if DATA.is_dir():
        yield from _measure_scans()
        yield from _measure_rendered()
        yield from measure_error_weighting()
    else:
        yield no_data("depth error and speed")
    yield from _measure_scaling()
    with release_library() as release, tempfile.TemporaryDirectory() as directory:
        yield from measure_commands(release, Path(directory))


def compute_scan_error(directory: Path) -> float:
    """Return the mean depth error in mm, after scaling by the median ratio to the scan."""
    normals, mask, camera, expected = _load_scan(directory)
    depth = integrate(normals, mask, camera)[mask]
    return float(np.abs(depth * np.median(expected / depth) - expected).mean())


def _load_scan(directory: Path) -> tuple[Array, Array, Array, Array]:
    mask = read_mask(directory / "mask.png")
    with np.load(directory / "depth_gt.npz") as file:
        expected = file["depth_gt"][mask]
    return (
        read_normals(directory / "normal_map.png"),
        mask,
        np.loadtxt(directory / "K.txt"),
        expected,
    )


def _measure_scans() -> Iterator[Row]:
    errors = []
    for name, baseline in BILATERAL.items():
        errors.append(compute_scan_error(DATA / "depth" / name))
        yield Row(f"{name}: depth error", errors[-1], "mm", note=f"bilateral {baseline:.2f}")
        normals, mask, camera, _ = _load_scan(DATA / "depth" / name)
        yield Row(f"{name}: CPU time", cpu_seconds(partial(integrate, normals, mask, camera)), "s")
    yield Row("scans: mean depth error", float(np.mean(errors)), "mm", maximum=0.44)


def _measure_rendered() -> Iterator[Row]:
    errors = []
    for name in MESHES:
        mesh, _ = repair_mesh(read_mesh(DATA / "meshes" / name))
        for rotation in ROTATIONS_DEG:
            view = project_mesh(
                shapes.fit_to_frame(shapes.rotate_mesh(mesh, np.radians(rotation))), 300
            )
            residual = (integrate(view.normals, view.mask) - view.depth)[view.mask]
            errors.append(np.abs(residual - np.median(residual)).mean())
    name = f"{len(errors)} unseen views of meshes, 300 px: mean depth error"
    yield Row(name, float(np.mean(errors)), "px")


def measure_error_weighting() -> Iterator[Row]:
    """Compare the depth of photometric stereo with that of the scanned normals."""
    errors = []
    for name in ("bear", "cat", "reading"):
        directory = DATA / f"photos/diligent_{name}"
        table, normals = pd.read_csv(directory / "lights.csv"), np.load(directory / "normals.npy")
        mask = read_mask(directory / "mask.png") & (normals[..., 2] > 0)
        images = [
            sf.read_photograph(directory / n, directory / "mask.png").image for n in table.file
        ]
        surface = sf.photometric_stereo(images, mask, table[["lx", "ly", "lz"]].to_numpy())
        depths = np.array([surface.depth, integrate(surface.normals, mask)])
        residuals = (depths - integrate(normals, mask))[:, mask]
        errors.append(np.abs(residuals - np.median(residuals, axis=1, keepdims=True)).mean(axis=1))
    weighted, unweighted = np.mean(errors, axis=0)
    note = f"{unweighted:.1f} without the expected error"
    yield Row("photometric stereo on 3 objects: mean depth error", weighted, "px", note=note)


def measure_commands(release: Path, directory: Path) -> Iterator[Row]:
    """Run `integrate` on a small map and `reconstruct` on 12 megapixels, with both libraries."""

    def compare(run_count: int, *arguments: str | Path) -> Array:
        """Return the minimum CPU seconds and gigabytes (2, 2), here and in the release."""
        libraries = {"current": ROOT / "workflow/lib", "release": release}
        runs = [
            [
                _run_command(path, *arguments, "--out", directory / arguments[0] / name)
                for name, path in libraries.items()
            ]
            for _ in range(run_count)
        ]
        return np.min(runs, axis=0)

    np.save(directory / "domes.npy", _make_overlapping_domes(160))
    (seconds, _), (release_seconds, _) = compare(4, "integrate", directory / "domes.npy")
    name, note = "`integrate`, 160 px: time against the release", f"{seconds:.2f} s"
    yield Row(name, seconds / release_seconds, "×", 1.15, note=note)

    sample, photograph = ROOT / "data/photos/sample.png", directory / "large.jpg"
    with Image.open(sample) as image:
        levels = np.pad(np.asarray(image.resize((3000, 3000))), ((0, 0), (500, 500)))
    noise = np.random.default_rng(0).standard_normal((*levels.shape, 1), np.float32)
    colors = levels[..., None] * np.array([1, 0.9, 0.8], np.float32) + 1.5 * noise
    Image.fromarray(colors.clip(0, 255).astype(np.uint8)).save(photograph, quality=92)
    current, previous = compare(2, "reconstruct", photograph)  # The first run may compile.
    for name, unit, value, baseline in zip(
        ("time", "memory"), ("s", "GB"), current, previous, strict=True
    ):
        note = f"{value:.2f} {unit}, from {baseline:.2f}"
        yield Row(
            f"`reconstruct`, 12 megapixels: {name} against the release",
            value / baseline,
            "×",
            0.5,
            note=note,
        )


def _run_command(library: Path, *arguments: str | Path) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(library), "PYTHONDONTWRITEBYTECODE": ""}
    command = [
        sys.executable,
        "-c",
        USAGE_SCRIPT,
        sys.executable,
        "-m",
        "shadeflow",
        *map(str, arguments),
    ]
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def _measure_scaling() -> Iterator[Row]:
    sizes = (130, 411, 1300)
    tasks = [partial(integrate, _make_overlapping_domes(size)) for size in sizes]
    seconds, megabytes = [cpu_seconds(task, 2) for task in tasks], list(map(peak_mb, tasks))
    for n, size in enumerate(sizes[:-1]):
        name = f"10× the pixels of {size} px"
        note = f"{seconds[n + 1]:.2f} s"
        yield Row(f"{name}: time", seconds[n + 1] / seconds[n], "×", 13, note=note)
        note = f"{megabytes[n + 1]:.0f} MB"
        yield Row(f"{name}: memory", megabytes[n + 1] / megabytes[n], "×", 13, note=note)


def _make_overlapping_domes(size: int) -> Array:
    x, y = np.meshgrid(np.linspace(-1, 1, size), np.linspace(1, -1, size))
    back, front = (
        np.dstack([u, y, np.sqrt(np.maximum(radius**2 - u**2 - y**2, 0))])
        for u, radius in ((x, 1), (x - 0.4, 0.5))
    )
    return np.where(front[..., 2:] > 0, front, back).astype(np.float32)
