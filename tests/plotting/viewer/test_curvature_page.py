"""The colors, lines and values of the curvature viewer, in a real browser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import shadeflow as sf
from shadeflow.mesh.curvature.estimate import estimate_curvature
from shadeflow.mesh.mesh import Mesh
from shadeflow.mesh.repair import repair_mesh
from shadeflow.plotting.viewer.curvature import render_curvature_page
from tests.plotting.viewer.driver import CENTER, INNER, NAME, OUTER, TORUS


def test_each_mode_has_distinct_colors_and_legend(torus, curvature):
    page, captures = torus.page, {}
    assert (page.title(), page.inner_text("h1")) == (f"Curvature of {NAME}", NAME)
    for mode in ("sign", "mean", "k1", "k2", "cylindricity", "third", "shading"):
        page.select_option("#mode", mode)
        captures[mode] = torus.capture_image(), page.inner_text("#legend")
    assert len({pixels.tobytes() for pixels, _ in captures.values()}) == len(captures)
    sign, third = captures["sign"][0], captures["third"][0]
    assert sign[OUTER][0] > 2 * sign[OUTER][2]
    assert sign[INNER][2] > 2 * sign[INNER][0]
    assert third[INNER][1] > 2 * third[INNER][0]
    assert "saddle" in captures["sign"][1]
    assert f"{np.percentile(curvature.third_size, 95):.3g}" in captures["third"][1]


def test_k2_has_separate_range_and_marks_clipped_end(torus):
    """κ1 is 2.5 everywhere, and κ2 runs from −1/0.6 inside to 1/1.4 outside."""
    torus.page.select_option("#mode", "k2")
    low, _, high = torus.page.locator(".ticks span").all_inner_texts()
    assert 1.4 < float(high) < 1 / 0.6
    assert low == f"≤ -{high}"
    assert "lie beyond the scale" in torus.page.inner_text("#legend")
    red, _, blue = torus.capture_image()[284, 200]
    assert blue > 3 * red


def test_light_moves_shading_but_not_pinned_isophotes(torus):
    page = torus.page
    page.select_option("#mode", "shading")
    page.fill("#slant", "90")
    page.fill("#tilt", "0")
    page.check("#pinned")
    page.uncheck("#isophotes")
    from_right = torus.capture_image()
    page.fill("#tilt", "180")
    from_left = torus.capture_image()
    page.check("#isophotes")
    page.fill("#tilt", "90")
    with_both = torus.capture_image()

    def get_gray_level(pixels):
        return np.median(pixels[360:380, 180:220, 2])

    def find_orange(pixels):
        return pixels[..., 0] - pixels[..., 2] > 100

    assert get_gray_level(from_right) > get_gray_level(from_left) + 80
    assert (
        (find_orange(from_right) & find_orange(from_left)).sum()
        > 0.8 * find_orange(from_right).sum()
        > 300
    )
    assert (with_both[..., 2] - with_both[..., 0] > 40).sum() > 1000
    assert (from_left[..., 2] - from_left[..., 0] > 40).sum() == 0


def test_vertex_indices_match_file_before_repair(open_viewer):
    """The file has 7 unused vertices, then the torus's, and then a duplicate of its first."""
    vertices = np.vstack([np.full((7, 3), np.nan), TORUS.vertices, TORUS.vertices[:1]])
    faces = TORUS.faces + 7
    faces[tuple(np.argwhere(faces == 7)[0])] = 1447
    mesh, expected = repair_mesh(Mesh(vertices, faces))[0], sf.mesh_curvature(vertices, faces)
    viewer = open_viewer(render_curvature_page(NAME, mesh, estimate_curvature(mesh)))
    viewer.page.mouse.click(*OUTER)
    clicked = viewer.get_picked_index()
    assert_allclose(vertices[clicked], [1.25, 0, 0.31], atol=0.06)
    viewer.page.mouse.click(*CENTER)
    assert viewer.get_picked_index() == clicked
    for v in (clicked, 777, 1447):
        viewer.page.fill("#vertex", str(v))
        values = viewer.read_values()
        actual = [float(values[name]) for name in ("κ1", "κ2", *"fghi")]
        assert_allclose(actual, [expected.k1[v], expected.k2[v], *expected.third[v]], rtol=1e-3)
        assert_allclose(np.array(values["Position"].split(","), float), vertices[v], atol=1e-3)
    for text, message in {"3": "no face uses it", "1448": "from 0 to 1447"}.items():
        viewer.page.fill("#vertex", text)
        assert message in viewer.page.inner_text("#values")


@pytest.mark.parametrize("device", ["touch", "keyboard"])
def test_phone_shows_values_reset_legend_and_model(open_viewer, curvature, device):
    viewer = open_viewer(render_curvature_page(NAME, TORUS, curvature), 390, 664)
    viewer.pick(device, (320, 200))
    table, model = (
        viewer.page.locator(selector).bounding_box() for selector in ("#values", "#plot")
    )
    assert "κ1" in viewer.read_values()
    for selector in ("#reset", "#legend"):
        expect(viewer.page.locator(selector)).to_be_in_viewport(ratio=1)
    expect(viewer.page.locator("#values")).to_be_in_viewport(ratio=1)
    assert 0 == model["y"] < model["height"] < table["y"] < table["y"] + table["height"] <= 664


def test_decimation_and_missing_values_are_reported(open_viewer):
    triangle = [[-0.2, -0.2, 0], [0.2, -0.2, 0], [0, 0.2, 0]]
    mesh = Mesh(np.vstack([TORUS.vertices, triangle]), np.vstack([TORUS.faces, [1440, 1441, 1442]]))
    viewer = open_viewer(
        render_curvature_page(NAME, mesh, sf.mesh_curvature(mesh.vertices, mesh.faces), 1500)
    )
    red, green, blue = viewer.capture_image()[CENTER]
    assert blue > red > green
    assert "no value" in viewer.page.inner_text("#legend")
    assert "are drawn. Not estimated: 3." in viewer.page.inner_text("#counts")
    viewer.page.fill("#vertex", "1441")
    assert viewer.read_values()["κ1"] == "no value"
    assert viewer.read_values()["Position"] == "0.200, -0.200, 0.000"


def test_table_highlights_colored_value(torus, curvature):
    torus.page.fill("#vertex", "5")
    k1, k2 = curvature.k1[5], curvature.k2[5]
    expected_values = {
        "sign": k1 * k2,
        "mean": (k1 + k2) / 2,
        "k1": k1,
        "k2": k2,
        "cylindricity": 1 - abs(k2 / k1),
        "third": np.abs(curvature.third[5]).max(),
    }
    for mode, expected in expected_values.items():
        torus.page.select_option("#mode", mode)
        actual = torus.page.locator("#values [aria-current=true] td").inner_text()
        assert float(actual) == pytest.approx(expected, rel=1e-3)


def test_pinned_isophotes_are_thinned_only_at_low_zoom(torus):
    def count_lines(checkbox):
        """Count the isophotes that `checkbox` adds on the x axis, where they are resolved."""
        before = torus.capture_image()
        torus.page.check(checkbox)
        is_line = np.abs(torus.capture_image() - before)[295:375, 200].max(axis=1) > 25
        torus.page.uncheck(checkbox)
        return np.count_nonzero(np.diff(is_line.astype(int)) == 1)

    torus.page.select_option("#mode", "third")
    torus.page.fill("#slant", "90")
    torus.page.fill("#tilt", "0")
    torus.page.uncheck("#isophotes")
    assert 0 < count_lines("#pinned") <= 0.7 * count_lines("#isophotes")
    torus.press("Escape", *["Shift+ArrowLeft"] * 3, *"+" * 7)
    assert count_lines("#pinned") == count_lines("#isophotes") > 2
