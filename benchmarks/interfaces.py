"""Every command and public function, on a small input and a ten times larger one, with baselines.

A baseline is the nearest function of another library, or else reading or copying the input.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
import pandas as pd
import trimesh
from scipy import ndimage, stats
from scipy.fft import dctn

import shadeflow as sf
from benchmarks.harness import ROOT, Row, release_library
from benchmarks.support.captures import encode_srgb, make_dome, make_pebble, save_capture
from benchmarks.support.surfaces import make_torus_mesh
from shadeflow.core.typing import Array

SEED = 7007
MAX_RELEASE_RATIO = 1.15
COMMAND_RUN_COUNT = 2
# A function is called repeatedly until it has taken this long.
MIN_TOTAL_SECONDS = 0.1
PATCH = sf.Patch(slant=0.5, tilt=2.1, k1=0.9, k2=-0.6, phi=0.3, f=0.2, g=0.7, h=-0.4, i=0.5)


class Inputs(NamedTuple):
    """At scale 1: 160² pixels, 8,000 vertices and 20,000 array rows. Files are in `directory`."""

    scale: int
    directory: Path
    normals: Array
    heights: Array
    mask: Array
    lights: Array
    images: Array
    mesh: trimesh.Trimesh


class Case(NamedTuple):
    """A call to time, and the name and call of its baseline."""

    name: str
    work: Callable[[], object]
    baseline_name: str
    baseline: Callable[[], object]


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as directory:
        small, large = (make_inputs(scale, Path(directory, str(scale))) for scale in (1, 10))
        yield from measure_functions(small, large)
        with release_library() as release:
            yield from measure_commands(small, large, release)


def make_inputs(scale: int, directory: Path) -> Inputs:
    """Return the inputs with `scale` times the pixels, vertices and rows, and write their files."""
    normals, heights, mask, _ = make_pebble(SEED, round(160 * scale**0.5))
    lights = make_dome(SEED, 8)
    images = 0.7 * np.moveaxis(normals @ lights.T, -1, 0).clip(min=0)
    images = np.abs(images + np.random.default_rng(SEED).normal(0, 0.002, images.shape) * mask)
    counts = round(125 * scale**0.5), round(64 * scale**0.5)
    mesh = trimesh.Trimesh(*make_torus_mesh(*counts, jitter=0.2), process=False)
    save_capture(directory / "capture", images, lights)
    encode_srgb(np.dstack([images[0]] * 3) * [1, 0.8, 0.6]).save(directory / "image.png")
    iio.imwrite(directory / "normals.png", np.rint(127.5 * (normals + 1)).astype(np.uint8))
    for suffix in ("obj", "ply", "stl", "off", "glb"):
        mesh.export(directory / f"mesh.{suffix}")
    return Inputs(scale, directory, normals, heights, mask, lights, images, mesh)


def measure_functions(small: Inputs, large: Inputs) -> Iterator[Row]:
    """Yield the time of each function on the large input, relative to its baseline."""
    for list_cases in (_list_image_cases, _list_mesh_cases, _list_array_cases):
        for small_case, case in zip(list_cases(small), list_cases(large), strict=True):
            small_case.work()  # The first call imports and compiles.
            small_case.baseline()
            calls = small_case.work, case.work, case.baseline
            small_seconds, seconds, baseline = map(_time_function, calls)
            note = f"{1e3 * small_seconds:.1f} ms and {1e3 * seconds:.1f} ms"
            yield Row(f"{case.name} / {case.baseline_name}", seconds / baseline, "×", note=note)


def _time_function(function: Callable[[], object]) -> float:
    """Return the minimum CPU time of one or more calls."""
    times: list[float] = []
    while sum(times) < MIN_TOTAL_SECONDS:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def _list_image_cases(inputs: Inputs) -> Iterator[Case]:
    scale, directory, normals, heights, mask, lights, images, _ = inputs
    image, light, path = images[0], lights[0], directory / "image.png"
    read = "imageio's read", partial(iio.imread, path)
    copy = "a copy", normals.copy
    poisson = "a Poisson solve by DCT", lambda: dctn(dctn(heights))
    orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
    yield Case("read_photograph", partial(sf.read_photograph, path), *read)
    yield Case("read_photograph, no mask", partial(sf.read_photograph, path, "none"), *read)
    yield Case("reconstruct", partial(sf.reconstruct, image, mask), *read)
    paper = partial(sf.reconstruct, image, mask, light, albedo=0.7, method="gradient")
    yield Case("reconstruct, gradient", paper, *read)
    yield Case(
        "photometric_stereo",
        partial(sf.photometric_stereo, images, mask, lights),
        "NumPy's lstsq",
        partial(np.linalg.lstsq, lights, images[:, mask]),
    )
    yield Case("integrate", partial(sf.integrate, normals, mask), *poisson)
    yield Case("inflate", partial(sf.inflate, mask), *poisson)
    yield Case("make_solid", partial(sf.make_solid, heights, mask), *copy)
    yield Case("shade", partial(sf.shade, normals, light), *copy)
    yield Case("angular_error", partial(sf.angular_error, normals, normals[::-1], mask), *copy)
    yield Case(
        "measure",
        partial(sf.measure, image, mask),
        "SciPy's Gaussian filters",
        lambda: [ndimage.gaussian_filter(image, 2, order, truncate=3) for order in orders],
    )
    check = partial(sf.check_term, _compute_flatness, sf.Scene(image, mask, light))
    yield Case("check_term", check, *copy)
    center = (len(mask) // 2,) * 2
    yield Case("local_shapes", partial(sf.local_shapes, image, center, mask), *read)
    yield Case("render_patch", partial(sf.render_patch, PATCH, light, len(mask)), *copy)
    yield Case("taylor_image", partial(sf.taylor_image, PATCH, light, 3, len(mask)), *copy)
    rng = np.random.default_rng(SEED)
    keys = [range(6 * scale), range(5), ["up", "down"], ["gradient", "intensity"]]
    index = pd.MultiIndex.from_product(keys, names=["shape", "light", "perturbation", "setting"])
    table = pd.DataFrame({"mean_error_deg": rng.uniform(5, 20, len(index))}, index).reset_index()
    yield Case(
        "judge",
        partial(sf.judge, table.astype({"shape": str, "light": str}), "gradient", "intensity"),
        "SciPy's bootstrap",
        partial(stats.bootstrap, [rng.random(6 * scale)], np.mean),
    )


def _compute_flatness(normals: Array, scene: sf.Scene) -> tuple[float, Array]:
    """Return a custom energy term and its gradient."""
    tangential = normals * [1, 1, 0] * scene.mask[..., None]
    return float((tangential**2).sum()), 2 * tangential


def _list_mesh_cases(inputs: Inputs) -> Iterator[Case]:
    import igl  # of the extra `bench`

    mesh, directory = inputs.mesh, inputs.directory
    for path in sorted(directory.glob("mesh.*")):
        load = partial(trimesh.load_mesh, path, process=False)
        yield Case(f"read_mesh, {path.suffix}", partial(sf.read_mesh, path), "trimesh", load)
    for path in (directory / f"copy.{suffix}" for suffix in ("ply", "stl", "glb")):
        write = partial(sf.write_mesh, path, (mesh.vertices, mesh.faces))
        export = partial(_export_mesh, mesh, path)
        yield Case(f"write_mesh, {path.suffix}", write, "trimesh", export)
    libigl = "libigl", partial(igl.principal_curvature, mesh.vertices, mesh.faces)
    for method in ("jet", "rusinkiewicz"):
        estimate = partial(sf.mesh_curvature, mesh, method=method)
        yield Case(f"mesh_curvature, {method}", estimate, *libigl)
    normals = "libigl's normals", partial(igl.per_vertex_normals, mesh.vertices, mesh.faces)
    yield Case("render_mesh", partial(sf.render_mesh, mesh, len(inputs.mask)), *normals)
    for make_shape in (sf.make_blob, sf.make_ridged):
        yield Case(
            make_shape.__name__,
            partial(_call_with_seeds, make_shape, inputs.scale),
            "trimesh's icosphere",
            partial(_call_with_seeds, lambda _: trimesh.creation.icosphere(5), inputs.scale),
        )


def _export_mesh(mesh: trimesh.Trimesh, path: Path) -> None:
    """Export a new mesh, which has no cached normals."""
    trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).export(path)


def _call_with_seeds(function: Callable[[int], object], count: int) -> list[object]:
    return [function(SEED + index) for index in range(count)]


def _list_array_cases(inputs: Inputs) -> Iterator[Case]:
    rng, count = np.random.default_rng(SEED), 20_000 * inputs.scale
    patches = sf.Patch(rng.uniform(0, 1.2, count), *rng.uniform(-2, 2, (8, count)))
    uniform, gaussian = sf.UniformLights(), sf.GaussianLights([0.2, 0.1, 0.6], 0.2)
    lights = uniform.sample(count, rng)
    jet, jets = sf.image_derivatives(PATCH, lights), sf.image_derivatives(patches, lights)
    gradient, vech = jet.gradient, jet.vech
    densities: dict[str, Callable[[], object]] = {
        "gradient_density": partial(sf.gradient_density, PATCH, gradient, uniform),
        "hessian_density": partial(sf.hessian_density, PATCH, vech, gaussian),
        "joint_density": partial(sf.joint_density, PATCH, gradient, vech, gaussian, 0.1),
        "joint_density, unit lights": partial(
            sf.joint_density, PATCH, gradient, vech, uniform, 0.1
        ),
        "gradient_density_on_support": partial(
            sf.gradient_density_on_support, PATCH, gradient, uniform
        ),
        "hessian_density_on_support": partial(sf.hessian_density_on_support, PATCH, vech, uniform),
        "joint_density_on_support": partial(
            sf.joint_density_on_support, PATCH, gradient, vech, uniform
        ),
        "curvature_likelihood": partial(
            sf.curvature_likelihood, [0.1, 0.2], patches.k1, patches.k2, patches.phi, gaussian
        ),
    }
    pdf = partial(stats.multivariate_normal.pdf, vech, np.zeros(3))
    for name, work in densities.items():
        yield Case(name, work, "SciPy's normal pdf", pdf)
    measured = jets.intensity, jets.gradient
    algebra: list[tuple[Any, ...]] = [
        (sf.image_derivatives, patches, lights),
        (sf.recover_light, patches, *measured),
        (sf.recover_light_from_hessian, patches, jets.vech),
        (sf.shading_residual, patches, *measured, jets.vech),
        (sf.height_derivatives, patches),
        (sf.patch_from_height, *sf.height_derivatives(patches)),
        (sf.four_fold_family, patches),
        (sf.rank_one_case, patches),
        (sf.metamers, PATCH, inputs.lights[0], count // 10),
    ]
    solve = partial(np.linalg.solve, rng.random((count, 3, 3)), lights[..., None])
    for function, *arguments in algebra:
        yield Case(function.__name__, partial(function, *arguments), "NumPy's 3×3 solve", solve)


def measure_commands(small: Inputs, large: Inputs, release: Path) -> Iterator[Row]:
    """Yield each command's time on the small input, relative to the release's."""
    library = ROOT / "workflow/lib"
    for name, (arguments, read) in _list_commands(small).items():
        # The versions alternate. The minimum excludes a first run that fills the caches.
        times = [
            [_time_python(arguments, small.directory, path) for path in (library, release)]
            for _ in range(COMMAND_RUN_COUNT)
        ]
        seconds, release_seconds = np.min(times, axis=0)
        note = f"{seconds:.2f} s"
        if (large_arguments := _list_commands(large)[name][0]) != arguments or read:
            note += f" and {_time_python(large_arguments, large.directory, library):.2f} s"
        if read:
            note += f"; reading {_time_python(['-c', read], large.directory, library):.2f} s"
        yield Row(
            f"{name} / the release", seconds / release_seconds, "×", MAX_RELEASE_RATIO, note=note
        )


def _list_commands(inputs: Inputs) -> dict[str, tuple[list[str], str]]:
    """Return Python's arguments for each command, and a program that only reads its input."""
    read_images = "import glob, imageio.v3 as iio; [*map(iio.imread, glob.glob({!r}))]".format
    read_mesh = "import trimesh; trimesh.load_mesh({!r}, process=False)".format
    center = len(inputs.mask) // 2
    commands = {
        "--help": ("", ""),
        "init": ("{out}", ""),
        "reconstruct": ("image.png --out {out}", read_images("image.png")),
        "photometric": ("capture --out {out}", read_images("capture/*.jpg")),
        "integrate": ("normals.png --out {out}", read_images("normals.png")),
        "patch": (f"image.png --at {center},{center} --out {{out}}", read_images("image.png")),
        "stimuli": (f"--metamers {4 * inputs.scale} --out {{out}}", ""),
        "curvature": ("mesh.obj --out {out}", read_mesh("mesh.obj")),
        "run": ("--dry-run --directory {out}", ""),
    }
    return {"import shadeflow": (["-c", "import shadeflow"], "")} | {
        f"shadeflow {name}": (["-m", "shadeflow", name, *arguments.split()], read)
        for name, (arguments, read) in commands.items()
    }


def _time_python(arguments: Sequence[str], directory: Path, library: Path) -> float:
    """Return the CPU time of one Python process. `{out}` becomes a new directory."""
    environment = os.environ | {"PYTHONPATH": str(library), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as output_directory:
        command = [sys.executable, *(a.replace("{out}", output_directory) for a in arguments)]
        start = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, cwd=directory, env=environment, capture_output=True, check=True)
        end = resource.getrusage(resource.RUSAGE_CHILDREN)
    return end.ru_utime + end.ru_stime - start.ru_utime - start.ru_stime
