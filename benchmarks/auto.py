"""The method `auto` with its defaults: accuracy, expected error, speed and scaling."""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from PIL import Image

import shadeflow as sf
from benchmarks.harness import DATA, Row, cpu_seconds, no_data, peak_mb
from benchmarks.support.scenes import (
    Case,
    load_case,
    load_photograph,
    make_blob_case,
    make_box_case,
)
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.encodings import linear_to_srgb, srgb_to_linear
from shadeflow.pipeline.experiment.scores import compute_crease_thresholds, has_false_crease
from shadeflow.rendering.lights import PERTURBATIONS, perturb_light, sample_cap

ROWS = (0, 3, 6)

# The maximum error in degrees: that of version 0.1.0 plus a margin, or a lower target.
OBJECTS = {
    "diligent_ball": 2.8,
    "diligent_bear": 7,
    "diligent_cat": 14,
    "diligent_reading": 25,
    "harvard_cat": 11.9,
    "harvard_frog": 17.3,
    "harvard_pig": 11.2,
}
CASES = {
    "sphere": 0.81,
    "blob1": 1.19,
    "blob2": 1.78,
    "blob3": 1.44,
    "blob1-noisy": 2.97,
    "blob1-point": 1.27,
    "blob1-512px": 1.11,
    "terrain": 2.42,
}


def measure() -> Iterator[Row]:
    yield from _measure_cost()
    yield from _measure_blobs(
        "12 unseen blobs", [make_blob_case(create_rng(k, "unseen")) for k in range(12)]
    )
    yield from _measure_conditions([make_blob_case(create_rng(k, "unseen")) for k in range(8)])
    boxes = [compute_errors(make_box_case(create_rng(k, "box")), None)[0] for k in range(8)]
    note = f"worst {max(boxes):.1f}°"
    yield Row("8 rounded boxes, light unknown", float(np.mean(boxes)), "°", maximum=6, note=note)
    if not DATA.is_dir():
        yield no_data("the benchmark cases and photographs")
        return
    yield from _measure_cases()
    yield from _measure_blobs("blob1 to blob3", [load_case(f"blob{k}") for k in (1, 2, 3)])
    yield from _measure_photographs()
    for name in OBJECTS:
        if name.startswith("harvard"):
            yield from _measure_degraded(name)


def solve_case(case: Case, light: Array | None = None, **options: Any) -> sf.Reconstruction:
    return sf.reconstruct(case.image, case.mask, light, case.lighting, **options)


def compute_errors(case: Case, light: Array | None, **options: Any) -> tuple[float, float]:
    """Return the mean error of the normals, and the error of the light."""
    result = solve_case(case, light, **options)
    return case.compute_error(result.normals), float(compute_angle_deg(result.light, case.light))


def compute_known_light_error(cases: Sequence[Case]) -> float:
    return float(np.mean([compute_errors(case, case.light)[0] for case in cases]))


def _measure_conditions(cases: Sequence[Case]) -> Iterator[Row]:
    def shade_soft(case: Case) -> Array:
        rng = create_rng(0, "soft light")
        lights = [sample_cap(rng, case.light, np.radians(45)) for _ in range(200)]
        return np.maximum(case.normals @ np.transpose(lights), 0).mean(axis=-1)

    def shade_point(case: Case) -> Array:
        return np.maximum(case.normals @ case.light, 0)

    def shade_three_lights(case: Case) -> Array:
        rng = create_rng(0, "lamps")
        return sf.shade(case.normals, [sample_cap(rng, case.light, 0.8) / 3 for _ in range(3)])

    for name, shaded, max_error in (
        ("a point light", shade_point, None),
        ("a soft light of 45°", shade_soft, 4),
        ("a tone curve of power 2", lambda case: shade_point(case) ** 2, None),
        ("three lights", shade_three_lights, None),
        (
            "colored spots",
            lambda case: _make_spotted_albedo(case, "blob") * shade_point(case)[..., None],
            None,
        ),
        ("clipping at 0.8", lambda case: np.minimum(shade_point(case), 0.8), None),
    ):
        results = [sf.reconstruct(shaded(case), case.mask) for case in cases]
        measurements = [
            case.compute_error(item.normals) for case, item in zip(cases, results, strict=True)
        ]
        expected = np.mean([np.nanmean(np.asarray(item.expected_error)) for item in results])
        note = f"expected {expected:.1f}°"
        yield Row(
            f"8 blobs under {name}",
            float(np.mean(measurements)),
            "°",
            maximum=max_error,
            note=note,
        )


def _measure_cost() -> Iterator[Row]:
    solves = [
        partial(solve_case, make_blob_case(create_rng(0, "bench"), size)) for size in (128, 405)
    ]
    times = [cpu_seconds(solve) for solve in solves]
    yield Row("CPU time at 128 px, light unknown", times[0], "s", maximum=0.75)
    yield Row("time at 10× the pixels", times[1] / times[0], "×", maximum=12)
    yield Row("memory at 10× the pixels", peak_mb(solves[1]) / peak_mb(solves[0]), "×", maximum=12)
    small, large = (
        compute_known_light_error([make_blob_case(create_rng(k, "unseen"), size) for k in range(6)])
        for size in (128, 405)
    )
    yield Row("change of the error at 10× the pixels, 6 blobs", large - small, "°", maximum=0)


def _measure_blobs(name: str, cases: Sequence[Case]) -> Iterator[Row]:
    yield Row(f"{name}, true light", compute_known_light_error(cases), "°", maximum=3)
    perturbed = [
        (c, perturb_light(c.light, way, np.radians(22.5)))
        for c, way in product(cases, PERTURBATIONS)
    ]
    runs = {
        "light wrong and refined": [
            compute_errors(case, light, refine_light=True) for case, light in perturbed
        ],
        "light unknown": [compute_errors(case, None) for case in cases],
    }
    for mode, measurements in runs.items():
        normals, light = np.mean(measurements, axis=0)
        yield Row(f"{name}, {mode}", normals, "°", maximum=5)
        yield Row(
            "  error of the light",
            light,
            "°",
            maximum=3,
            note=f"worst {np.max(measurements, 0)[1]:.1f}°",
        )


def _measure_cases() -> Iterator[Row]:
    creased = 0
    for name, max_error in CASES.items():
        case = load_case(name)
        normals = solve_case(case, case.light, albedo=1 if name == "terrain" else None).normals
        creased += has_false_crease(normals, compute_crease_thresholds(case.normals, case.mask))
        yield Row(f"{name}, light known", case.compute_error(normals), "°", maximum=max_error)
    yield Row("  of these, falsely creased", creased, maximum=0)
    lit_case = load_case("blob1-point")
    for kind in ("PNG", "JPEG"):
        loss = compute_known_light_error(
            [_quantize_to_file(lit_case, kind)]
        ) - compute_known_light_error([lit_case])
        yield Row(f"blob1-point as an 8-bit {kind} loses", loss, "°", maximum=1.5)


def _measure_photographs() -> Iterator[Row]:
    means, lights, expected, quarters = [], [], [], []
    for name, max_error in OBJECTS.items():
        for case in (load_photograph(name, row) for row in ROWS):
            result = solve_case(case)
            assert result.expected_error is not None
            error = compute_angle_deg(result.normals[case.mask], case.normals[case.mask])
            ranked = np.array_split(error[np.argsort(result.expected_error[case.mask])], 4)
            means.append(error.mean())
            lights.append(compute_angle_deg(result.light, case.light))
            expected.append(np.nanmean(np.asarray(result.expected_error)))
            quarters.append([ranked[0].mean(), ranked[-1].mean()])
        note = f"expected {np.mean(expected[-3:]):.1f}°, light off by {np.mean(lights[-3:]):.1f}°"
        yield Row(
            f"{name}, rows 0, 3 and 6", np.mean(means[-3:]), "°", maximum=max_error, note=note
        )
    yield Row("the seven objects, light unknown", float(np.mean(means)), "°", maximum=10.9)
    bias = 100 * abs(np.mean(expected) / np.mean(means) - 1)
    yield Row("  expected error is off by", float(bias), "%", maximum=20)
    best_quarter, worst_quarter = np.mean(quarters, axis=0)
    yield Row(
        "  error ratio of the extreme quartiles of expected error",
        best_quarter / worst_quarter,
        maximum=0.5,
    )
    yield Row(
        "  light known",
        compute_known_light_error([load_photograph(*row) for row in product(OBJECTS, ROWS)]),
        "°",
    )
    others = [load_photograph(*row) for row in product(OBJECTS, (1, 2, 4, 5, 7))]
    yield Row(
        "  their other five rows", float(np.mean([compute_errors(c, None)[0] for c in others])), "°"
    )


def _measure_degraded(name: str) -> Iterator[Row]:
    """Measure the error that three lights or colored spots add to row 3, in an 8-bit file."""
    case = load_photograph(name, 3)
    baseline, albedo = compute_errors(case, None)[0], _make_spotted_albedo(case, name)
    lights = np.sum([load_photograph(name, row).image for row in ROWS], axis=0)
    for label, image in (("three lights", lights), ("spots", albedo * case.image[..., None])):
        file = _quantize_to_file(case._replace(image=image / image.max()), "PNG")
        result = solve_case(file)
        error, expected = (
            file.compute_error(result.normals),
            np.nanmean(np.asarray(result.expected_error)),
        )
        note = f"{error:.1f}° in all, expected {expected:.1f}°"
        yield Row(f"{name}, error added by {label}", error - baseline, "°", maximum=3, note=note)


def _make_spotted_albedo(case: Case, name: str) -> Array:
    """Return an albedo (H, W, 3) with twelve colored spots."""
    albedo, rng = np.full((*case.mask.shape, 3), 0.9), create_rng(0, "spots", name)
    rows, columns = np.indices(case.mask.shape)
    for row, column in rng.choice(np.argwhere(case.mask), 12):
        spot = np.hypot(rows - row, columns - column) < 0.09 * np.sqrt(case.mask.sum())
        albedo[spot] = rng.permutation([0.8, 0.35, 0.1])
    return albedo


def _quantize_to_file(case: Case, kind: str) -> Case:
    """Return a case whose image went through an 8-bit sRGB file, at Pillow's default quality."""
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * linear_to_srgb(case.image)).astype(np.uint8)).save(file, kind)
    return case._replace(image=srgb_to_linear(np.asarray(Image.open(file)) / 255))
