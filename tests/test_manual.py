"""The built manual, in a real browser at a phone's width."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.support.browser import CHROMIUM, launch_chromium

DOCS = Path(__file__).resolve().parents[1] / "docs"
COMMAND = "shadeflow stimuli --metamers 100 --out stimuli --patch slant=30,k1=1 --tolerance 2"
# Two public names stand for all, whose pages would take several times as long to build.
BUILD = """
import sys, shadeflow
from sphinx.cmd.build import main
shadeflow.__all__ = ["local_shapes", "metamers"]
sys.exit(main(sys.argv[1:]))
"""
# The left edge of each line on the screen, and how many lines each option is spread over.
LAYOUT = """code => {
    const walk = document.createTreeWalker(code, NodeFilter.SHOW_TEXT), starts = new Map();
    while (walk.nextNode()) {
        const range = new Range();
        range.selectNode(walk.currentNode);
        for (const { x, y } of range.getClientRects()) starts.has(y) || starts.set(y, x);
    }
    const tops = (flag) => new Set([...flag.getClientRects()].map(({ top }) => top));
    return [[...starts.values()], [...code.querySelectorAll(".flag")].map((f) => tops(f).size)];
}"""


@pytest.fixture(scope="module")
def open_page(tmp_path_factory):
    pytest.importorskip("sphinx", reason="`make docs` installs the manual's tools")
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    directory = tmp_path_factory.mktemp("manual")
    (directory / "pages/gallery").mkdir(parents=True)
    (directory / "pages/gallery/GALLERY_HEADER.rst").write_text("Gallery\n=======\n")
    (directory / "pages/index.md").write_text(f"# Start\n\n```sh\n{COMMAND}\nmake\n```\n")
    arguments = ["-q", "-c", DOCS, "-D", "exclude_patterns=gallery,*/config.md", "pages", "site"]
    subprocess.run([sys.executable, "-c", BUILD, *arguments], cwd=directory, check=True)
    with launch_chromium() as browser:
        page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
        yield lambda address: page.goto(f"{(directory / 'site').as_uri()}/{address}") and page


def test_a_search_for_a_name_as_the_manual_spells_it_leads_to_the_function(open_page):
    first = open_page("search.html?q=sf.local_shapes").locator("ul.search a").first
    assert first.get_attribute("href") == "generated/python.html#sf.local_shapes"


def test_the_commands_fit_the_page_with_their_choices_and_defaults(open_page):
    page = open_page("generated/commands.html")
    text = page.inner_text("#shadeflow-curvature")
    assert "shadeflow curvature MESH --out DIR [OPTIONS]" in text
    assert "--method jet|rusinkiewicz" in text
    assert "The default is jet." in text
    assert "│" not in page.inner_text("article")
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_long_command_is_indented_where_it_wraps_and_is_copied_as_one(open_page):
    code = open_page("index.html").locator("pre")
    (first, *wrapped, second), lines_of_options = code.evaluate(LAYOUT)
    assert min(wrapped) > first + 10 == second + 10
    assert lines_of_options == [1] * 4
    copied = code.evaluate("pre => (getSelection().selectAllChildren(pre), `${getSelection()}`)")
    assert copied.strip() == f"{COMMAND}\nmake"
