"""Photometric stereo on DiLiGenT and on generated captures, and its cost on a large one."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import shadeflow as sf
from benchmarks.harness import DATA, ROOT, Row, no_data, release_library
from benchmarks.support import captures
from benchmarks.support.scenes import Case, load_photograph
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.summaries import read_json
from shadeflow.photometric.ball import Ball
from shadeflow.photometric.files.capture import read_capture
from shadeflow.photometric.files.discovery import find_capture_files
from shadeflow.photometric.result import MeasuredSurface
from shadeflow.photometric.solver import solve_capture

OBJECTS = ("ball", "bear", "cat", "reading")
_SURFACES: Any = ((captures.make_relief, (112, 112)), (captures.make_pebble, 112))


def measure() -> Iterator[Row]:
    if DATA.is_dir():
        yield from measure_accuracy()
    else:
        yield no_data("the DiLiGenT objects")
    yield from measure_generated()
    yield from measure_cost()


def measure_accuracy() -> Iterator[Row]:
    objects = [[load_photograph(f"diligent_{name}", row) for row in range(8)] for name in OBJECTS]
    for known, target in ((True, 5.5), (False, 7.0)):
        errors, expected = np.transpose([_compute_errors(cases, known) for cases in objects])
        note = f"{', '.join(f'{error:.1f}°' for error in errors)}; expected {expected.mean():.1f}°"
        yield Row(
            f"8 images, lights {'given' if known else 'unknown'}",
            errors.mean(),
            "°",
            target,
            note=note,
        )
    single_results = [
        [sf.reconstruct(case.image, case.mask) for case in cases[:4]] for cases in objects
    ]
    for count in (2, 3, 4):
        means = [
            cases[0].compute_error(np.sum([result.normals for result in results[:count]], axis=0))
            for cases, results in zip(objects, single_results, strict=True)
        ]
        for known in (True, False):
            error = np.mean([_compute_errors(cases[:count], known)[0] for cases in objects])
            name = (
                f"{count} images, lights {'given' if known else 'unknown'}, against `auto`'s mean"
            )
            yield Row(name, float(error), "°", float(np.mean(means)))


def _compute_errors(cases: Sequence[Case], known: bool) -> tuple[float, float]:
    lights = [case.light for case in cases] if known else None
    result = sf.photometric_stereo([case.image for case in cases], cases[0].mask, lights)
    return cases[0].compute_error(result.normals), float(np.nanmean(result.expected_error))


def measure_generated() -> Iterator[Row]:
    """Reliefs and deep objects under twelve lights, as JPEG files, on seeds that no test uses."""
    surfaces = [kind(seed, size) for seed in range(500, 504) for kind, size in _SURFACES]
    ratios, warning_count = [], 0
    families: dict[str, list[dict[str, Any]]] = {
        "far lights": [{}],
        "lights 1 to 5 widths away": [{"distance": 1}, {"distance": 2.5}, {"distance": 5}],
        "ambient light of a third, fitted": [{"ambient": 0.3}],
    }
    for name, options in families.items():
        errors, distances = [], []
        for (seed, surface), option in product(enumerate(surfaces), options):
            lights = captures.make_dome(500 + seed)
            images = captures.render_capture(surface, lights, gloss=0.2 * (seed % 4 > 1), **option)
            result = _solve_files(images * 0.5, surface, lights)
            errors.append(surface.compute_error(result.normals))
            distances.append(abs(result.lamp_distance / option.get("distance", 1) - 1))
            warning_count += bool(result.warnings) and "ambient" not in option
            ratios += [] if result.warnings else [errors[-1] / np.nanmean(result.expected_error)]
        yield Row(f"generated, {name}", np.mean(errors), "°", 2, note=f"at most {max(errors):.1f}°")
        if "distance" in option:
            yield Row("  the largest error of their distance", 100 * max(distances), "%", 10)
    note = f"at least {min(ratios):.2f}"
    yield Row(
        "  with no warning, the largest error over the expected one", max(ratios), "×", 2, note=note
    )
    yield Row("  warnings in a dark room", warning_count, "", 0)

    worst, rng = [], create_rng(0, "capture")
    for seed in range(500, 520):
        lights = captures.make_dome(seed, 12, (15, 65))
        ball = Ball(rng.uniform(16, 48), rng.uniform(16, 48), 12)
        with tempfile.TemporaryDirectory() as name:
            captures.save_capture(
                Path(name), captures.render_capture(captures.make_relief(seed), lights, ball=ball)
            )
            capture, _ = read_capture(find_capture_files([Path(name)]), ball=Ball(*np.rint(ball)))
        worst.append(sf.angular_error(np.asarray(capture.metadata.lights), lights).max())
    yield Row("the worst light from a ball of 24 pixels, of 240", max(worst), "°", 3)


def _solve_files(images: Array, surface: captures.Surface, lights: Array) -> MeasuredSurface:
    with tempfile.TemporaryDirectory() as name:
        captures.save_capture(Path(name), images, lights)
        Image.fromarray(surface.mask).save(Path(name, "mask.png"))
        capture, _ = read_capture(find_capture_files([Path(name, "dome.lp")]))
    return solve_capture(capture)


def write_large_capture(directory: Path, size: int, distance: float) -> None:
    """Write 48 JPEG files with a camera's noise, half filled by an object."""
    lights, rng = captures.make_dome(9, 48, (10, 50)), create_rng(0, "capture")
    directory.mkdir(exist_ok=True)
    images = captures.render_capture(captures.make_pebble(9, 500), lights, distance, noise=0)
    for index, gray in enumerate(images):
        image = captures.encode_srgb(gray[..., None] * [0.8, 0.6, 0.4])
        large = image.resize((size, size), Image.Resampling.BILINEAR)
        noisy = np.asarray(large) + 2 * rng.standard_normal((size, size, 1), np.float32)
        image = Image.fromarray(noisy.clip(0, 255).astype(np.uint8))
        image.save(directory / f"{index}.jpg", quality=92)


def measure_cost() -> Iterator[Row]:
    """The lights are not given, and the files name no encoding, so all of that is fitted."""
    seconds, gigabytes, summary = _time_large_capture(ROOT / "workflow/lib", 2)
    with release_library() as release:
        released, *_ = _time_large_capture(release, 1e6)
    name = "48 images of 12 megapixels, against the release with far lights"
    distance = summary["lamp_distance"]
    note = (
        f"{seconds:.0f} s against {released:.0f} s; lights found {distance:.2f} widths away, of 2"
    )
    yield Row(name, seconds / released, "×", 1, note=note)
    yield Row("  their memory", gigabytes, "GB", 3)


def _time_large_capture(library: Path, distance: float) -> tuple[float, float, dict[str, Any]]:
    """Return the command's CPU time, its peak memory in GB and its summary, once it is compiled."""
    environment = os.environ | {"PYTHONPATH": str(library)}
    for size in (500, 3464):
        with tempfile.TemporaryDirectory() as name:
            write_large_capture(Path(name), size, distance)
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            command = [
                sys.executable,
                "-m",
                "shadeflow",
                "photometric",
                name,
                "--out",
                f"{name}/out",
            ]
            subprocess.run(command, check=True, capture_output=True, env=environment)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            summary = read_json(Path(name, "out/summary.json"))
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, after.ru_maxrss / 1e6, summary
