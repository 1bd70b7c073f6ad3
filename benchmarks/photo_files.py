"""Segmentation accuracy, listing of large directories, and reading a 12-megapixel photograph."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.harness import DATA, ROOT, Row, cpu_seconds, no_data, peak_mb
from benchmarks.support.reliefs import GENERATORS, REPORT_SEEDS, make_relief
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.typing import Array
from shadeflow.io.encodings import linear_to_srgb
from shadeflow.pipeline.photos.manifest import list_photos
from shadeflow.preprocessing.masks import read_mask
from shadeflow.preprocessing.photograph import read_photograph
from shadeflow.reconstruction.reconstruct import reconstruct_photograph

SAMPLE = ROOT / "data/photos/sample.png"

# A child's peak memory starts at its parent's, so a small intermediate process measures it.
USAGE_SCRIPT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9)
"""


def measure() -> Iterator[Row]:
    yield from measure_silhouettes()
    with tempfile.TemporaryDirectory() as directory:
        yield from measure_relief_masks(Path(directory))
        yield from measure_gradient_backgrounds(Path(directory))
        yield from measure_listings(Path(directory))
        yield from measure_large_jpeg(Path(directory))


def measure_silhouettes() -> Iterator[Row]:
    if not DATA.is_dir():
        yield no_data("silhouettes")
    for directory in sorted(DATA.glob("photos/*")):
        reference = read_mask(directory / "mask.png")
        masks = (read_photograph(path).mask for path in directory.glob("[0-9]*.png"))
        ious = [compute_iou(mask, reference) for mask in masks]
        spread = f"{min(ious):.2f} to {max(ious):.2f}"
        yield Row(
            f"silhouette of {directory.name}, median IoU", float(np.median(ious)), note=spread
        )


def measure_relief_masks(scratch: Path) -> Iterator[Row]:
    for kind in GENERATORS:
        ious = []
        for seed in REPORT_SEEDS[:40]:
            relief = make_relief(kind, seed)
            Image.fromarray(relief.image).save(scratch / "a.png")
            ious.append(compute_iou(read_photograph(scratch / "a.png").mask, relief.mask))
        note = f"minimum {min(ious):.2f}; {np.sum(np.less(ious, 0.95))} of {len(ious)} below 0.95"
        yield Row(f"mask of a generated {kind}, median IoU", float(np.median(ious)), note=note)


def compute_iou(mask: Array | None, reference: Array) -> float:
    return float(
        reference.mean() if mask is None else (mask & reference).sum() / (mask | reference).sum()
    )


def measure_gradient_backgrounds(scratch: Path) -> Iterator[Row]:
    """Each matte object under its fourth light, as an 8-bit file on a blue gradient."""
    for directory in sorted(DATA.glob("photos/harvard_*")):
        name = (directory / "lights.csv").read_text(encoding="utf-8").split()[4].partition(",")[0]
        photo = read_photograph(directory / name, directory / "mask.png")
        mask, reference = (
            read_mask(directory / "mask.png"),
            np.load(directory / "normals.npy").astype(float),
        )
        background = np.linspace(0.25, 1, len(mask))[:, None, None] * [0.2, 0.35, 0.6]
        image = np.where(mask[..., None], photo.image[..., None], background)
        Image.fromarray(np.rint(255 * linear_to_srgb(image)).astype("u1")).save(scratch / "a.png")
        segmented = read_photograph(scratch / "a.png")
        error_with_mask, error_without_mask = (
            compute_angle_deg(
                reconstruct_photograph(photograph).normals[mask], reference[mask]
            ).mean()
            for photograph in (photo, segmented)
        )
        label = f"{directory.name} on a gradient, error added by segmentation"
        yield Row(
            label,
            error_without_mask - error_with_mask,
            "°",
            3,
            note=f"IoU {compute_iou(segmented.mask, mask):.3f}",
        )


def measure_listings(scratch: Path) -> Iterator[Row]:
    small_seconds, large_seconds = (
        time_listing(scratch / str(count), count) for count in (1000, 10_000)
    )
    for kind in large_seconds:
        label = f"listing a {kind} of 10,000 photographs, against 1,000"
        yield Row(
            label,
            large_seconds[kind] / small_seconds[kind],
            "×",
            maximum=13,
            note=f"{large_seconds[kind]:.2f} s",
        )


def time_listing(directory: Path, count: int) -> dict[str, float]:
    directory.mkdir()
    rows = [(f"{number}.jpg", f"{number}-mask.png") for number in range(count)]
    for name in (name for row in rows for name in row):
        (directory / name).touch()
    manifest = directory / "photos.csv"
    manifest.write_text("\n".join(map(",".join, [("image", "mask"), *rows])), encoding="utf-8")
    return {
        "directory": cpu_seconds(lambda: list_photos(directory), repeats=2),
        "manifest": cpu_seconds(lambda: list_photos(manifest), repeats=2),
    }


def measure_large_jpeg(scratch: Path) -> Iterator[Row]:
    photo = scratch / "large.jpg"
    with Image.open(SAMPLE) as sample:
        sample.resize((4000, 3000), Image.Resampling.BICUBIC).convert("RGB").save(photo, quality=92)
    label = "12-megapixel JPEG"
    yield Row(f"{label}, reading: CPU time", cpu_seconds(lambda: read_photograph(photo)), "s")
    yield Row(f"{label}, reading: peak memory", peak_mb(lambda: read_photograph(photo)), "MB")
