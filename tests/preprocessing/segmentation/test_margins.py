"""Surfaces that fill the image, up to bars, a text strip or a no-data collar."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from benchmarks.support.reliefs import REPORT_SEEDS, make_relief
from shadeflow.io.encodings import srgb_to_linear
from shadeflow.preprocessing.photograph import read_photograph
from shadeflow.preprocessing.segmentation.silhouette import detect_silhouette


@pytest.mark.parametrize("seed", REPORT_SEEDS[:3])
@pytest.mark.parametrize("kind", ["letterbox", "text_strip", "collar"])
def test_margins_are_excluded_from_surface(kind, seed):
    relief = make_relief(kind, seed)
    silhouette = detect_silhouette(srgb_to_linear(relief.image / 255))
    assert np.mean(silhouette.mask != relief.mask) < 0.01


@pytest.mark.parametrize("seed", REPORT_SEEDS[:4])
def test_crater_is_not_object(seed):
    assert detect_silhouette(srgb_to_linear(make_relief("terrain", seed).image / 255)) is None


def test_cylinder_between_black_bands_is_not_cut():
    y = np.mgrid[-1.6:1.6:128j, :128][0]
    silhouette = detect_silhouette((abs(y) < 1) * (0.1 + 0.6 * np.sqrt(abs(1 - y**2))))
    assert np.mean(silhouette.mask != (abs(y) < 1)) < 0.04
    assert not silhouette.is_cut


def test_object_above_text_strip_is_segmented(tmp_path):
    relief = make_relief("text_strip", 0)
    strip = relief.image[~relief.mask.any(axis=1)]
    y, x = np.mgrid[-1.5 : 1.5 : 1j * strip.shape[1], -1.5 : 1.5 : 1j * strip.shape[1]]
    ball = np.hypot(y, x) < 1
    samples = np.where(ball, 150 + 90 * np.sqrt(abs(1 - x**2 - y**2)), 100).astype(np.uint8)
    Image.fromarray(np.vstack([samples, strip])).save(tmp_path / "micrograph.png")
    photograph = read_photograph(tmp_path / "micrograph.png")
    assert_array_equal(photograph.mask, np.pad(ball, ((0, len(strip)), (0, 0))))
    assert photograph.border == "auto"


@pytest.mark.parametrize(
    ("name", "mask_source", "border"),
    [
        ("letterbox", "margins", "cut"),
        ("infobar", "margins", "cut"),
        ("collar", "margins", "cut"),
        ("craters", "none found", "auto"),
        ("coin", "dark background", "auto"),
        ("grey", "light background", "auto"),
    ],
)
def test_reported_reliefs_are_segmented_without_warning(shared_data, name, mask_source, border):
    directory = shared_data / "reported/reliefs" / name
    photograph = read_photograph(directory / "input.png")
    mask = True if photograph.mask is None else photograph.mask
    assert np.mean(mask != np.load(directory / "truth.npz")["mask"]) < 0.01
    assert (photograph.mask_source, photograph.border) == (mask_source, border)
    assert photograph.warnings == ()
