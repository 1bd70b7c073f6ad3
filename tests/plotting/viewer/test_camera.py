"""Rotation, panning and zooming, checked against screenshots from a real browser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shadeflow.plotting.viewer.curvature import render_curvature_page
from tests.plotting.viewer.driver import CENTER, DEVICES, NAME, OUTER, TORUS, UNIT

INITIAL_BOUNDS = 200 + 1.4 * UNIT * np.array([-1, -1, 1, 1])


def zoom_bounds(bounds, position, factor):
    return np.tile(position, 2) + factor * (bounds - np.tile(position, 2))


@pytest.mark.parametrize("device", DEVICES)
def test_rotation_survives_controls_and_reset_restores_view(torus, device):
    initial = torus.capture_mask()
    for control, key in (("#isophotes", "Space"), ("#tilt", "ArrowLeft")):
        torus.rotate(device)
        torus.operate_control(device, control, key)
        half_width = (np.cos(np.pi / 4) + 0.4) * UNIT
        assert_allclose(torus.measure_bounds()[::2], [200 - half_width, 200 + half_width], atol=2)
        torus.operate_control(device, "#reset")
        assert_array_equal(torus.capture_mask(), initial)
    assert torus.page.input_value("#vertex") == ""
    torus.pick(device, (360, 200))
    assert_allclose(TORUS.vertices[torus.get_picked_index()], [160 / UNIT, 0, 0.36], atol=0.06)


@pytest.mark.parametrize("device", DEVICES)
def test_pick_accounts_for_rotation(torus, device):
    torus.rotate(device)
    torus.pick(device, (240, 80))
    x, y, z = TORUS.vertices[torus.get_picked_index()]
    projected = np.array([(x + z) / np.sqrt(2), y]) * UNIT
    assert_allclose(projected, [40, 120], atol=10)
    assert z > x
    marker = np.argwhere((torus.capture_image() == [255, 238, 0]).all(axis=-1)).mean(axis=0)
    assert_allclose(marker, CENTER if device == "keyboard" else (240, 80), atol=10)


def test_pan_matches_input_distance(torus):
    torus.press(*"----")
    small = zoom_bounds(INITIAL_BOUNDS, CENTER, 1.2**-4)
    torus.drag(CENTER, (213, 200), "right")
    assert_allclose(torus.measure_bounds() - small, [13, 0] * 2, atol=1)
    torus.swipe([(150, 200), (150, 170)], [(250, 200), (250, 170)])
    assert_allclose(torus.measure_bounds() - small, [13, -30] * 2, atol=1)
    torus.press("Shift+ArrowLeft", "Shift+ArrowDown")
    assert_allclose(torus.measure_bounds() - small, [-27, 10] * 2, atol=1)
    torus.press("0")
    assert_allclose(torus.measure_bounds(), INITIAL_BOUNDS, atol=1)


def test_wheel_zooms_about_pointer_proportionally(torus):
    torus.page.mouse.move(*OUTER)
    for _ in range(5):
        torus.page.mouse.wheel(0, 8)
    assert_allclose(
        torus.measure_bounds(), zoom_bounds(INITIAL_BOUNDS, OUTER, np.exp(-0.08)), atol=1
    )
    torus.page.mouse.wheel(0, 360)
    assert_allclose(
        torus.measure_bounds(), zoom_bounds(INITIAL_BOUNDS, OUTER, np.exp(-0.8)), atol=1
    )


def test_pinch_zooms_without_rotating_or_picking(torus):
    torus.swipe([(220, 100), (260, 125)], [(380, 200), (340, 175)])
    assert_allclose(torus.measure_bounds(), zoom_bounds(INITIAL_BOUNDS, (300, 150), 0.5), atol=1)
    assert torus.page.input_value("#vertex") == ""


def test_zoomed_rotation_pivots_about_surface(torus):
    torus.pick("keyboard", (360, 200))
    detail = torus.get_picked_index()
    torus.press(*"++++++", *["ArrowUp"] * 3, "Enter")
    assert torus.get_picked_index() == detail


@pytest.mark.parametrize("device", ["mouse", "touch"])
def test_arrow_keys_rotate_after_pointer_uses_control(torus, device):
    page = torus.page
    for control in ("#reset", "#tilt", "#pinned"):
        torus.operate_control(device, control)
        tilt = page.input_value("#tilt")
        torus.press("ArrowRight")
        assert page.input_value("#tilt") == tilt
    # The native menu consumes key events before the page receives them.
    torus.operate_control(device, "#mode")
    torus.press("ArrowDown", "Enter")
    page.wait_for_function("document.activeElement.id === 'plot'")
    torus.press("ArrowRight")
    assert page.input_value("#mode") == "mean"
    assert torus.measure_bounds()[2] == pytest.approx(200 + (np.cos(np.pi / 3) + 0.4) * UNIT, abs=2)


def test_keyboard_focus_stays_on_control_until_escape(torus):
    page = torus.page
    assert not page.is_visible("#return")
    torus.press("Tab", "Tab", "ArrowDown", "ArrowDown")
    assert page.input_value("#mode") == "k1"
    assert_allclose(torus.measure_bounds(), INITIAL_BOUNDS, atol=1)
    assert page.is_visible("#return")
    assert "Esc" in page.inner_text("#return")
    torus.press("Escape", "ArrowDown", "ArrowDown")
    assert page.is_visible("#keys")
    assert page.input_value("#mode") == "k1"
    assert torus.measure_bounds()[3] == pytest.approx(200 + (np.cos(np.pi / 6) + 0.4) * UNIT, abs=2)


def test_model_refits_after_resize(torus):
    torus.page.set_viewport_size({"width": 300, "height": 800})
    assert_allclose(torus.measure_bounds(), INITIAL_BOUNDS * 300 / 400 + [0, 50] * 2, atol=1.5)
    torus.page.set_viewport_size({"width": 710, "height": 400})
    assert_allclose(torus.measure_bounds(), INITIAL_BOUNDS, atol=1)


def test_model_redraws_after_context_restoration(torus):
    page, initial = torus.page, torus.capture_image()
    extension = page.evaluate_handle(
        "canvas.getContext('webgl2').getExtension('WEBGL_lose_context')"
    )
    extension.evaluate("extension => extension.loseContext()")
    page.wait_for_selector("#message:has-text('graphics memory')")
    extension.evaluate("extension => extension.restoreContext()")
    page.wait_for_selector("#message:empty", state="attached")
    assert_array_equal(torus.capture_image(), initial)


def test_missing_webgl_shows_message_and_values(open_viewer, curvature):
    stub = "<script>HTMLCanvasElement.prototype.getContext = () => null</script>"
    viewer = open_viewer(
        render_curvature_page(NAME, TORUS, curvature).replace("<body>", f"<body>{stub}")
    )
    assert viewer.page.is_visible("#message")
    assert "no WebGL 2" in viewer.page.inner_text("#message")
    viewer.page.fill("#vertex", "5")
    assert float(viewer.read_values()["κ1"]) == pytest.approx(curvature.k1[5], rel=1e-3)
