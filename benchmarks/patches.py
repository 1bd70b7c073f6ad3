"""The posterior at single points: on unseen blobs, on photographs, and its speed."""

import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

import shadeflow as sf
from benchmarks.harness import DATA, Row, cpu_seconds, no_data
from benchmarks.support.scenes import Case, load_photograph, make_blob_case
from shadeflow.core.seeds import create_rng
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.scores import sample_points, score_points
from shadeflow.local_shape.shapes import prepare_image
from shadeflow.local_shape.summaries import compute_posterior_maps
from shadeflow.pipeline.experiment.statistics import summarize_patches
from shadeflow.rendering.lights import make_light_arc

MATTE = ("harvard_cat", "harvard_frog", "harvard_pig")
MARGIN = 12


def measure() -> Iterator[Row]:
    blobs = []
    for k in range(49):
        case, light = make_blob_case(create_rng(k, "unseen"), 256), make_light_arc(7)[k % 7]
        image = sf.shade(case.normals, light, "hemispheric")
        blobs.append(case._replace(image=image, light=light, lighting="hemispheric"))
    yield from _measure_accuracy("unseen blobs", blobs, 2, 1.0, targets=(0.85, 0.95))
    noise = create_rng(0, "noise").normal(0, 0.005, (256, 256))
    quantized = [
        c._replace(image=np.rint(255 * (0.9 * c.image + noise)).clip(0) / 255) for c in blobs
    ]
    yield from _measure_accuracy(
        "in 8 bits with noise, at a scale of 4", quantized, 4, 0.9, targets=(0.8, 0.97)
    )
    yield from _measure_point_cost(blobs)

    large = make_blob_case(create_rng(0, "bench"), 1000)
    arguments = large.image, large.mask, large.lighting, None, None
    maps = cpu_seconds(
        lambda: compute_posterior_maps(prepare_image(*arguments), sf.UniformLights()), 1
    )
    ratio = maps / cpu_seconds(partial(sf.reconstruct, large.image, large.mask), 1)
    yield Row(
        "the maps of a megapixel, against `reconstruct`", ratio, "×", 1.5, note=f"{maps:.1f} s"
    )
    if not DATA.is_dir():
        yield no_data("matte photographs")
        return
    photographs = [load_photograph(name, row) for name in MATTE for row in (0, 3, 6)]
    yield from _measure_accuracy("matte photographs, at a scale of 4", photographs, 4, None)


def _measure_accuracy(
    name: str,
    cases: Sequence[Case],
    scale: float,
    albedo: float | None,
    targets: tuple[float, float] | None = None,
) -> Iterator[Row]:
    rng = create_rng(0, "points")
    tables: list[pd.DataFrame] = []
    for case in cases:
        observed = ObservedImage(case.image, case.mask, case.lighting, scale, albedo)
        inner = observed.readable & (ndimage.distance_transform_edt(case.mask) >= MARGIN)
        points = sample_points(inner, 40, rng)
        tables += score_points(observed, case.light, case.normals, points, 4000, rng)
    summary = summarize_patches(pd.concat(tables)).set_index(["assumed_light", "points"])
    low, high = targets or (None, None)
    for light in ("known", "unknown"):
        overall, confident = summary.loc[light, "all"], summary.loc[light, "surest quarter"]
        note = f"the isophote has {overall['isophote_error_deg']:.1f}°"
        limit = targets and (20 if light == "known" else overall["isophote_error_deg"])
        yield Row(f"{name}, light {light}", overall["flat_error_deg"], "°", limit, note=note)
        yield Row("  in the surest quarter", confident["flat_error_deg"], "°", targets and 8)
        yield Row("  the 90% interval holds the truth", overall["holds_90"], "", high, low)
        yield Row("  error of the mean normal", overall["normal_error_deg"], "°")


def _measure_point_cost(cases: Sequence[Case]) -> Iterator[Row]:
    counts, seconds = [], []
    for case in cases:
        for row, column in sample_points(
            ndimage.distance_transform_edt(case.mask) >= MARGIN, 10, create_rng(0)
        ):
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):
                shapes = sf.local_shapes(
                    case.image, (row, column), case.mask, None, case.lighting, 1
                )
            seconds.append(time.process_time() - start)
            counts.append(shapes.effective_count)
    yield Row(
        "effective sample size of 4,000, light unknown", float(np.median(counts)), minimum=300
    )
    yield Row("one point", 1e3 * float(np.median(seconds)), "ms", maximum=30)
