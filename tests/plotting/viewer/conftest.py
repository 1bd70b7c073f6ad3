import pytest

import shadeflow as sf
from benchmarks.support.browser import CHROMIUM, launch_chromium
from shadeflow.plotting.viewer.curvature import render_curvature_page
from tests.plotting.viewer.driver import NAME, TORUS, Viewer


@pytest.fixture(scope="package")
def tab():
    """One tab for all tests, since opening one takes longer than most of them."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    with launch_chromium() as browser:
        yield browser.new_page(offline=True, has_touch=True)


@pytest.fixture
def open_viewer(tab, tmp_path):
    """Open a page, which must raise no error and make no network request."""
    errors = []
    listeners = {
        "pageerror": lambda error: errors.append(error),
        "request": lambda request: request.url.startswith("http") and errors.append(request.url),
    }
    for listener in listeners.items():
        tab.on(*listener)

    def open_page(html, width=710, height=400):
        (tmp_path / "viewer.html").write_text(html, encoding="utf-8")
        tab.set_viewport_size({"width": width, "height": height})
        tab.goto((tmp_path / "viewer.html").as_uri())
        return Viewer(tab)

    yield open_page
    for listener in listeners.items():
        tab.remove_listener(*listener)
    assert not errors


@pytest.fixture(scope="package")
def curvature():
    return sf.mesh_curvature(TORUS.vertices, TORUS.faces)


@pytest.fixture
def torus(open_viewer, curvature):
    return open_viewer(render_curvature_page(NAME, TORUS, curvature))
