"""Coins, slabs, terrain and asteroids from files, under default settings, on unseen seeds."""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image

import shadeflow as sf
from benchmarks.auto import OBJECTS
from benchmarks.harness import DATA, Row, cpu_seconds, no_data
from benchmarks.support.reliefs import REPORT_SEEDS, Relief, make_relief
from benchmarks.support.scenes import load_photograph, make_blob_case
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import CONVEXITY_FLIP, VIEW_DIRECTION
from shadeflow.core.seeds import create_rng
from shadeflow.preprocessing.photograph import read_photograph
from shadeflow.reconstruction.auto.border import classify_border
from shadeflow.reconstruction.reconstruct import reconstruct_photograph

SEEDS = REPORT_SEEDS[100:112]
MAX_ERRORS_DEG = {
    "coin": 7,
    "slab": 7,
    "letterbox": 7,
    "text_strip": 7,
    "terrain": 8,
    "collar": 8,
    "asteroid": 14,
}
# These are lit from any azimuth, so they are scored by the better of the two interpretations.
AMBIGUOUS_KINDS = ("terrain", "collar")


def measure() -> Iterator[Row]:
    for kind, max_error in MAX_ERRORS_DEG.items():
        reliefs = [make_relief(kind, seed) for seed in SEEDS]
        scores = np.array([score_relief(item, kind in AMBIGUOUS_KINDS) for item in reliefs])
        error, expected, baseline = scores.mean(axis=0)
        note = f"worst {scores[:, 0].max():.1f}°, expected {expected:.1f}°, a plane {baseline:.1f}°"
        yield Row(f"{kind}, {len(SEEDS)} images", error, "°", maximum=max_error, note=note)
        yield Row("  expected over actual error", expected / error, "×", minimum=0.5, maximum=2)
    yield from _measure_albedo_cost()
    if not DATA.is_dir():
        yield no_data("photographed objects classified as cuts")
        return
    cases = (load_photograph(*row) for row in product(OBJECTS, range(8)))
    cut_count = sum(classify_border(case.image, case.mask) == "cut" for case in cases)
    yield Row("photographs of seven objects classified as cuts, of 56", cut_count, maximum=0)


def score_relief(relief: Relief, allow_inversion: bool = False) -> tuple[float, float, float]:
    """Return the mean error, the mean expected error and the error of a plane, in degrees.

    The mask is detected. A pixel of the true mask that it misses has an error of 90°.
    """
    with tempfile.TemporaryDirectory() as directory:
        Image.fromarray(relief.image).save(path := Path(directory, "input.png"))
        result = reconstruct_photograph(read_photograph(path))
    normals, truth = result.normals[relief.mask], relief.normals[relief.mask]
    interpretations = [normals, normals * CONVEXITY_FLIP] if allow_inversion else [normals]
    error = min(
        np.where(result.mask[relief.mask], compute_angle_deg(item, truth), 90).mean()
        for item in interpretations
    )
    expected = np.nanmean(np.asarray(result.expected_error))
    return float(error), float(expected), float(compute_angle_deg(VIEW_DIRECTION, truth).mean())


def _measure_albedo_cost() -> Iterator[Row]:
    cases = [make_blob_case(create_rng(seed, "unseen")) for seed in range(3)]
    for method in ("intensity", "gradient"):
        solve = partial(sf.reconstruct, method=method, restarts=0)
        known, estimated = (
            sum(cpu_seconds(partial(solve, *case[:4], albedo)) for case in cases)
            for albedo in (1.0, None)
        )
        note = f"{1000 * known / len(cases):.0f} ms with the albedo"
        yield Row(f"{method}, time without the albedo", estimated / known, "×", 1.5, note=note)
