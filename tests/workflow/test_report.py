"""The quick study's report, copied alone into an empty directory, in a browser with no network."""

import base64
import io
import re
import shutil
import zipfile

import numpy as np
import pytest
from PIL import Image

from benchmarks.support.browser import CHROMIUM, launch_chromium

PHONE, DESKTOP = {"width": 390, "height": 800}, {"width": 1200, "height": 800}


@pytest.fixture(scope="module")
def browser_page(finished, tmp_path_factory):
    """The page, and the requests and errors that it has made."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    report_copy = tmp_path_factory.mktemp("report") / "report.html"
    shutil.copy(finished.results / "report.html", report_copy)
    with launch_chromium() as browser:
        page, events = browser.new_page(offline=True, has_touch=True), []
        page.on("request", lambda r: r.url.startswith("data:") or events.append(r.url))
        page.on("pageerror", lambda error: events.append(error))
        page.goto(report_copy.as_uri())
        page.evaluate(
            "document.querySelectorAll('details').forEach(element => element.open = true)"
        )
        yield page, events
        assert events == [report_copy.as_uri()]


@pytest.fixture
def page(browser_page):
    browser_page[0].set_viewport_size(DESKTOP)
    return browser_page[0]


def test_it_opens_with_the_paper_the_finding_and_the_main_figure(page):
    assert page.locator("h1").inner_text().startswith("What's In A Patch, I: Tensors")
    assert "Zucker (2017), arXiv:1705.05885" in page.locator("header").inner_text()
    first = page.locator("section").first
    assert "No solve converged" in first.locator(".trial").inner_text()
    assert "reached the cap" in first.locator(".cautions").inner_text()
    assert first.locator(".verdicts li").count() == 8
    assert "D²n is off by" in first.locator("li:has(.rejected)").inner_text()
    names = [figure.get_attribute("id") for figure in first.locator("figure").all()]
    assert names == ["weight_map", "printed_error"]


def test_each_claim_has_its_figure_beside_its_verdict(page, finished):
    rows = (finished.results / "tables/claims.csv").read_text().splitlines()[1:]
    claims = page.locator(".claim").all()
    assert len(claims) == len(rows) == 5
    for claim, row in zip(claims, rows, strict=True):
        name, *_, verdict = row.split(",")[:5]
        assert claim.locator("h3 .verdict").inner_text() == verdict
        assert claim.locator("figure").get_attribute("id") == f"claim_{name}"


def test_it_states_its_scope_and_calls_the_sample_a_rendering(page):
    scope = page.locator("#scope").inner_text()
    assert "1 synthetic blob and 1 mesh" in scope and "selected" not in scope
    assert "1 of the 2 shapes" in scope
    assert "a rendering" in page.locator("#photo-sample figcaption").inner_text()
    assert "density of the gradient" in page.locator("#finding li:has(.agrees)").first.inner_text()


def test_every_figure_is_drawn_once_with_a_caption(page, finished):
    figures = page.evaluate(
        """[...document.querySelectorAll("figure")].map(figure => [
            figure.id, figure.querySelector("img").naturalWidth,
            figure.querySelector("figcaption").innerText])"""
    )
    names = [path.stem for path in finished.results.glob("figures/*.png")]
    names += [f"photo-{path.name}" for path in finished.results.glob("photos/*")]
    assert sorted(name for name, *_ in figures) == sorted(names)
    assert all(width > 900 and len(caption) > 25 for _, width, caption in figures)
    assert [text for *_, text in figures if re.search(r"[a-z]\.[a-z_]{3}|[{}]", text)] == []


def test_every_link_points_into_the_page_or_saves_a_whole_file(page, finished):
    links = page.evaluate("[...document.links].map(a => [a.getAttribute('href'), a.download])")
    saved = {}
    for target, name in links:
        if target.startswith("#"):
            assert page.locator(target).count() == 1
        else:
            saved[name] = base64.b64decode(re.fullmatch(r"data:[\w/-]+;base64,(.*)", target)[1])
    patterns = ("tables/*", "figures/*.pdf", "provenance.json", "config.resolved.yaml")
    files = {path.name: path for glob in patterns for path in finished.results.glob(glob)}
    files |= {
        f"{path.name}.png": path / "preview.png" for path in finished.results.glob("photos/*")
    }
    for name in [name for name in saved if name.endswith(".zip")]:
        saved[name[:-4]] = zipfile.ZipFile(io.BytesIO(saved.pop(name))).read(name[:-4])
    assert saved.keys() == files.keys()
    assert [name for name, path in files.items() if saved[name] != path.read_bytes()] == []


@pytest.mark.parametrize("path", ["tables/claims.tex", "figures/error_bars.pdf"])
def test_a_click_saves_a_file(page, finished, path):
    name = path.partition("/")[2]
    with page.expect_download() as saving:
        page.click(f'a[download="{name}"]')
    assert saving.value.suggested_filename == name
    assert saving.value.path().read_bytes() == (finished.results / path).read_bytes()


def test_names_stay_text(page):
    cells = page.locator("tbody th").all_inner_texts()
    assert {"<b>$x_$ & 'é' `id`", "007", "=50% {a}_#1"} <= set(cells)
    assert page.locator("b").count() == 0


def test_on_a_phone_it_fits_and_tables_keep_their_row_names_in_view(page):
    page.set_viewport_size(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    scrolled = page.evaluate(
        """[...document.querySelectorAll(".scroll:has(tbody th)")].map(table => {
            table.scrollLeft = 1e6;
            const name = table.querySelector("tbody th").getBoundingClientRect();
            return [table.scrollLeft, name.left, name.right];
        })"""
    )
    assert sum(distance > 100 for distance, *_ in scrolled) > 10
    assert all(left >= 0 and right < PHONE["width"] / 2 for _, left, right in scrolled)


def test_on_a_phone_every_figure_can_be_enlarged(page):
    page.set_viewport_size(PHONE)
    widths = page.evaluate(
        """[...document.querySelectorAll("figure")].map(figure => {
            figure.querySelector("button").click();
            const [dialog, image] = document.querySelectorAll("dialog[open], dialog[open] img");
            const width = image.src === figure.querySelector("img").src && dialog.scrollWidth;
            dialog.close();
            return width;
        })"""
    )
    # A figure is 7 inches wide, and its smallest label has 7 points.
    assert min(widths) * 7 / (7 * 72) >= 12


@pytest.mark.parametrize("device", ["tap", "click", "keyboard"])
def test_a_figure_opens_and_closes_twice(page, device):
    page.set_viewport_size(PHONE)
    for button in page.locator(".enlarge").all()[:2]:
        button.press("Enter") if device == "keyboard" else getattr(button, device)()
        assert page.locator("dialog img").bounding_box()["width"] > 2 * PHONE["width"]
        close = page.locator("dialog button")
        page.keyboard.press("Escape") if device == "keyboard" else getattr(close, device)()
        assert page.locator("dialog").is_hidden()


def test_page_down_scrolls_the_enlarged_figure_and_not_the_page(page):
    for name, is_tall in (("specification_curve", True), ("claim_gradients-lower-error", False)):
        page.click(f"#{name} button")
        page.screenshot()  # Chromium ignores a scroll key until it has painted the dialog.
        page_offset = page.evaluate("scrollY")
        page.keyboard.press("PageDown", delay=200)
        if is_tall:
            page.wait_for_function("document.querySelector('dialog').scrollTop > 100")
        assert page.evaluate("scrollY") == page_offset
        page.keyboard.press("Escape")


def test_on_a_phone_an_enlarged_claim_opens_on_its_data(page):
    page.set_viewport_size(PHONE)
    page.tap("#claim_gradients-lower-error button")
    pixels = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)
    page.keyboard.press("Escape")
    assert (pixels[..., 0] - pixels[..., 2] > 100).sum() > 20  # The markers of `gradient` are red.


def test_on_a_phone_the_wrong_light_column_is_on_screen(page):
    page.set_viewport_size(PHONE)
    page.evaluate("document.querySelectorAll('.scroll').forEach(table => table.scrollLeft = 0)")
    box = page.locator(".errors th", has_text="Wrong light").first.bounding_box()
    assert box["x"] + box["width"] <= PHONE["width"]


def test_text_outside_tables_is_short(page):
    word_count = page.evaluate(
        """() => {
            const body = document.body.cloneNode(true);
            body.querySelectorAll("table, script").forEach(element => element.remove());
            return body.textContent.match(/\\S+/g).length;
        }"""
    )
    assert 1000 < word_count <= 2400
