"""The paper's energy on inexact images: the automatic blur, and the robust loss."""

import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy.io import savemat

import shadeflow as sf
from benchmarks.harness import DATA, Row, no_data, peak_mb
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.typing import Array
from shadeflow.io.image_writers import write_png
from shadeflow.pipeline.experiment.capture_files import list_capture_files
from shadeflow.pipeline.experiment.captures import read_capture
from shadeflow.reconstruction.paper.options import PAPER_IMAGE_WEIGHT
from shadeflow.rendering.choices import Lighting
from shadeflow.rendering.view import View


def measure() -> Iterator[Row]:
    yield from _measure_degraded_blobs("hemispheric", [0, 1, 1])
    yield from _measure_degraded_blobs("point", [0.3, 0.5, 0.8])
    yield from _measure_photographs()
    yield _measure_diligent_memory()


def _measure_degraded_blobs(lighting: Lighting, light: list[float]) -> Iterator[Row]:
    views = [sf.render_mesh(sf.make_blob(seed), 256) for seed in range(8)]
    rng = np.random.default_rng(0)

    def compute_error(image: Array, view: View) -> float:
        result = sf.reconstruct(image, view.mask, light, lighting, 1, "gradient")
        return float(np.nanmean(sf.angular_error(result.normals, view.normals, view.mask)))

    for name, degrade, target in (
        ("exact", np.asarray, None),
        ("from 8 bits", lambda image: np.rint(255 * image) / 255, 1.2),
        ("with noise of 0.005", lambda image: image + rng.normal(0, 0.005, image.shape), 1.5),
    ):
        errors = [compute_error(degrade(sf.shade(v.normals, light, lighting)), v) for v in views]
        note = f"the median blob has {np.median(errors):.2f}°"
        yield Row(
            f"gradient on eight blobs, {lighting}, {name}",
            float(np.mean(errors)),
            "°",
            target,
            note=note,
        )


def _measure_photographs() -> Iterator[Row]:
    if not DATA.is_dir():
        yield no_data("the seven objects")
        return
    directories = sorted((DATA / "photos").iterdir())
    views = [
        read_capture(list_capture_files(directory, 7), 128, "opengl") for directory in directories
    ]
    for method, target in (("intensity", 19), ("gradient", 23)):
        seconds, errors = {"squares": 0.0, "robust": 0.0}, []
        for view, light, loss in product(views, range(7), seconds):
            inputs = view["pictures"][light], view["mask"], view["lights"][light]
            solver = {"loss": loss, "image_weight": PAPER_IMAGE_WEIGHT, "restarts": 0}
            start = time.process_time()
            result = sf.reconstruct(*inputs, "point", view["albedo"], method, solver=solver)
            seconds[loss] += time.process_time() - start
            errors.append(
                np.nanmean(sf.angular_error(result.normals, view["normals"], view["mask"]))
            )
        squares, robust = np.reshape(errors, (-1, 2)).mean(axis=0)
        note = f"{squares:.1f}° with squares"
        yield Row(f"the seven objects: robust {method}", robust, "°", target, note=note)
        yield Row("  its time, against squares", seconds["robust"] / seconds["squares"], "×", 1.5)


def _measure_diligent_memory() -> Row:
    """Measure the memory of reading a sphere in DiLiGenT's layout, at 612 × 512 pixels."""
    y, x = (np.indices((512, 612)) - 250) / 200
    normals = np.dstack([x, -y, np.sqrt(np.abs(1 - x**2 - y**2))]) * (x**2 + y**2 < 1)[..., None]
    lights = normalize_vectors(
        np.random.default_rng(0).uniform([-0.7, -0.7, 1], [0.7, 0.7, 1], (96, 3))
    )
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        for index, light in enumerate(lights):
            levels = np.dstack([30_000 * sf.shade(normals, light)] * 3).astype(np.uint16)
            write_png(directory / f"{index + 1:03}.png", levels)
        write_png(directory / "mask.png", np.uint8(255) * normals.any(axis=-1))
        savemat(directory / "Normal_gt.mat", {"Normal_gt": normals})
        np.savetxt(directory / "light_directions.txt", lights)
        peak = peak_mb(lambda: read_capture(list_capture_files(directory, 7), 128, "opengl"))
    return Row("arrays held in reading 7 of DiLiGenT's 96 images", peak, "MB", maximum=300)
