"""The surface viewer, in a real browser."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from shadeflow.integration.camera import make_centered_camera
from shadeflow.integration.height_field import HeightField
from shadeflow.plotting.viewer.surface import render_photograph_page, render_surface_page
from tests.plotting.viewer.driver import CENTER, NAME

LEFT, RIGHT, TOP = (100, 200), (300, 200), (200, 70)
ALBEDO = np.array([200, 100, 20])


def render_dome_page(size=41):
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j]
    normals = np.dstack([x, y, np.sqrt(np.maximum(1 - x**2 - y**2, 0))])
    field = HeightField(normals, normals[..., 2] > 0, size / 2 * normals[..., 2])
    photograph = SimpleNamespace(colour=np.where(y[..., None] > 0.5, [0, 0.5, 0], [0.5, 0, 0]))
    result = SimpleNamespace(light=[-0.8, 0, 0.6], expected_error=np.where(x > 0, 40.0, 0))
    return render_photograph_page(NAME, field, photograph, result, np.full((size, size, 3), ALBEDO))


def make_flat_field(mask, depth=0, camera=None):
    return HeightField(np.tile([0, 0, 1.0], (*mask.shape, 1)), mask, depth + 0.0 * mask, camera)


def test_modes_show_photograph_albedo_normals_and_error(open_viewer):
    viewer, captures = open_viewer(render_dome_page()), {}
    page = viewer.page
    assert (page.title(), page.inner_text("h1")) == (f"Surface of {NAME}", NAME)
    for mode in ("shading", "photograph", "albedo", "error", "normals"):
        page.select_option("#mode", mode)
        captures[mode] = viewer.capture_image()
        assert ("degrees" in page.inner_text("#legend")) == (mode == "error")
    assert_allclose(captures["albedo"][LEFT], ALBEDO, atol=3)
    assert captures["shading"][LEFT][0] > captures["shading"][RIGHT][0] + 100
    assert_allclose(
        [captures["photograph"][position] for position in (TOP, LEFT)],
        255 * np.eye(3)[1::-1],
        atol=9,
    )
    assert_allclose(captures["normals"][CENTER], [128, 128, 255], atol=4)
    assert min(captures["normals"][RIGHT][0], captures["normals"][TOP][1]) > 180
    assert (captures["error"][LEFT].argmax(), captures["error"][RIGHT].argmax()) == (2, 0)
    page.fill("#tilt", "0")
    assert_allclose(viewer.capture_image()[RIGHT], captures["shading"][LEFT], atol=3)


def test_light_change_relights_albedo(open_viewer):
    viewer = open_viewer(render_dome_page())
    viewer.page.select_option("#mode", "albedo")
    viewer.operate_control("keyboard", "#tilt", "ArrowLeft")
    slant, tilt = (np.radians(int(viewer.page.input_value(name))) for name in ("#slant", "#tilt"))
    lit, dark = (LEFT, RIGHT) if np.cos(tilt) < 0 else (RIGHT, LEFT)
    image = viewer.capture_image()
    assert_allclose(image[CENTER], ALBEDO * (0.03 + np.cos(slant)) ** (1 / 2.2), atol=4)
    assert image[lit][0] > image[dark][0] + 100


def test_relighting_resolves_detail_finer_than_mesh(open_viewer):
    field = make_flat_field(np.ones((601, 601), bool))
    field.normals[:, ::2], field.normals[:, 1::2] = [0.6, 0, 0.8], [-0.6, 0, 0.8]
    viewer = open_viewer(render_surface_page(NAME, field))
    viewer.page.fill("#tilt", "0")
    viewer.page.mouse.move(*CENTER)
    viewer.page.mouse.wheel(0, -1500)
    groove = 2 * np.exp(3) * (200 / 1.05) / np.hypot(300, 300)
    is_lit = viewer.capture_image()[:, 200, 0] > 170
    assert np.count_nonzero(np.diff(is_lit)) == pytest.approx(2 * 400 / groove, abs=2)


@pytest.mark.parametrize("focal", [None, 300])
def test_discontinuity_is_closed_initially_and_opens_on_rotation(open_viewer, focal):
    mask = np.ones((301, 301), bool)
    depth = np.pad(np.full((101, 101), 260.0), 100, constant_values=300)
    viewer = open_viewer(
        render_surface_page(
            NAME, make_flat_field(mask, depth, make_centered_camera(focal, mask.shape))
        )
    )
    assert ndimage.label(~viewer.capture_mask())[1] == 1
    viewer.rotate("mouse")
    assert ndimage.label(~viewer.capture_mask())[1] == 2


def test_coarse_mesh_keeps_mask_boundary_and_holes(open_viewer):
    y, x = np.mgrid[-500:501, -500:501]
    mask = (np.hypot(x, y) <= 500) & (np.hypot(x - 2, y - 2) > 1.5)
    viewer = open_viewer(render_surface_page(NAME, make_flat_field(mask)))
    assert viewer.capture_mask().sum() == pytest.approx(np.pi * (200 / 1.05) ** 2, rel=0.005)
    viewer.page.mouse.move(*CENTER)
    viewer.page.mouse.wheel(0, -1650)
    pixel = np.exp(3.3) * (200 / 1.05) / 500
    assert (~viewer.capture_mask()).sum() == pytest.approx(9 * pixel**2, rel=0.2)


def test_page_without_faces_opens_with_available_controls(open_viewer):
    page = open_viewer(render_surface_page(NAME, make_flat_field(np.ones((1, 5), bool)))).page
    assert page.locator("#mode option").all_inner_texts() == ["Relit shape", "Normals"]
    assert page.locator("#reset-light").count() == 0


def test_sample_sized_page_is_below_one_megabyte():
    assert len(render_dome_page(160).encode()) < 1e6


def test_button_restores_image_light(open_viewer):
    viewer = open_viewer(render_dome_page())
    initial = viewer.capture_image()
    viewer.page.fill("#slant", "10")
    viewer.page.fill("#tilt", "0")
    viewer.page.select_option("#mode", "normals")
    viewer.operate_control("touch", "#reset-light")
    assert viewer.page.locator("output").all_inner_texts() == ["53°", "180°"]
    assert_allclose(viewer.capture_image(), initial)
