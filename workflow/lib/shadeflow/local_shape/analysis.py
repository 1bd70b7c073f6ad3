"""The posterior over an entire photograph and at selected points, and its tables and summary."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from shadeflow import __version__
from shadeflow.core.diagnostics import Diagnostic, HasDiagnostics, make_assumption, make_warning
from shadeflow.core.text import format_shareable_path
from shadeflow.io.summaries import write_json
from shadeflow.io.tables import write_table
from shadeflow.local_shape import summaries
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.prior import PatchPrior
from shadeflow.local_shape.shapes import LocalShapes, infer_local_shapes, validate_light_or_law
from shadeflow.local_shape.stimuli import tabulate_patches

type Point = tuple[int, int]  # x and y in pixels from the top left

SAMPLE_COUNT = 4000


@dataclass(frozen=True, eq=False)
class ImageAnalysis(HasDiagnostics):
    """The posterior on a grid over an image, and its samples at selected points."""

    observed: ObservedImage
    light: list[float] | None
    maps: summaries.Maps
    points: dict[Point, LocalShapes]


def analyze_image(
    observed: ObservedImage, light: list[float] | None, points: Iterable[Point]
) -> ImageAnalysis:
    """Return the maps of `observed`, and what `local_shapes` returns at each of `points`."""
    law, shapes = validate_light_or_law(light), {}
    for x, y in points:
        observed.validate_point(y, x, as_xy=True)
        rng = np.random.default_rng(0)
        shapes[x, y] = infer_local_shapes(observed, y, x, law, PatchPrior(), SAMPLE_COUNT, rng)
    maps = summaries.compute_posterior_maps(observed, law)
    analysis = ImageAnalysis(observed, light, maps, shapes)
    return replace(analysis, diagnostics=tuple(_list_diagnostics(analysis)))


def write_analysis(directory: Path, analysis: ImageAnalysis, image_path: Path) -> None:
    """Write maps.csv, a table of samples per point, and summary.json."""
    maps, observed = analysis.maps, analysis.observed
    grid = {"x": maps.points[:, 1], "y": maps.points[:, 0], "flow_deg": np.degrees(maps.flow)}
    write_table(directory / "maps.csv", pd.DataFrame(grid | _get_statistics(maps.posterior)))
    for point, shapes in analysis.points.items():
        table = tabulate_patches(shapes.patches, weight=shapes.weights)
        table[["nx", "ny", "nz"]] = shapes.patches.normal()
        table[["lx", "ly", "lz"]] = shapes.lights
        table["albedo"] = shapes.albedos
        write_table(directory / f"{format_point_name(point)}.csv", table)
    summary = {
        "shadeflow_version": __version__,
        "image": format_shareable_path(image_path),
        "scale": observed.scale,
        "lighting": observed.lighting,
        "light": analysis.light,
        "albedo": observed.brightest,
        "noise": observed.pixel_noise,
        "points": [
            {"name": format_point_name((x, y)), "x": x, "y": y} | _get_statistics(shapes)
            for (x, y), shapes in analysis.points.items()
        ],
        "assumptions": analysis.assumptions,
        "warnings": analysis.warnings,
    }
    write_json(directory / "summary.json", summary)


def format_point_name(point: Point) -> str:
    """Return the stem of a point's output files."""
    return f"point-{point[0]}-{point[1]}"


def _get_statistics(posterior: summaries.PosteriorSummary | LocalShapes) -> dict[str, object]:
    return {
        "flat_direction_deg": np.degrees(posterior.flat_direction),
        "sureness": posterior.sureness,
        "saddle_chance": posterior.saddle_chance,
        "effective_count": posterior.effective_count,
    }


def _list_diagnostics(analysis: ImageAnalysis) -> Iterator[Diagnostic]:
    observed, effective_counts = analysis.observed, analysis.maps.posterior.effective_count
    yield make_assumption("lambertian", "The surface is assumed matte, with uniform albedo.")
    yield make_assumption("scale", f"Patches are measured at a scale of {observed.scale:g} pixels.")
    if analysis.light is None:
        yield make_assumption("unknown_light", "The light is unknown; `light` narrows the normals.")
    if observed.albedo is None:
        yield make_assumption("albedo", "The brightest region is assumed to face the light.")
    if (fraction := np.mean(effective_counts < summaries.MIN_EFFECTIVE_COUNT / 2)) > 0.25:
        yield make_warning(
            "low_effective_count",
            f"{fraction:.0%} of the maps' points are unlike smooth matte shading, and have a low"
            " effective sample size. A larger `scale` suppresses texture and paint.",
        )
    for (x, y), shapes in analysis.points.items():
        for record in shapes.diagnostics:
            yield make_warning(record.code, f"At {x},{y}: {record.message}")
