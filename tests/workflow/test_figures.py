"""Every figure of the quick study, at the width of a page and at that of a column."""

import re
import shlex
import zlib

import pytest
from PIL import Image

from shadeflow.plotting.figures import save_figure
from tests.plotting.legibility import find_defects
from tests.scripts.support import run_script
from tests.workflow.studies import parse_jobs


def measure_pdf(path):
    """Return a PDF's width in inches, and the size in points of its smallest text."""
    content = path.read_bytes()
    width_in = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1]) / 72
    page = zlib.decompressobj().decompress(content.partition(b"stream\n")[2])
    return width_in, min(map(float, re.findall(rb"/F\d+ ([\d.]+) Tf", page)))


def test_saved_figures_have_the_default_width_and_no_text_under_7_points(finished):
    paths = list(finished.results.rglob("*.pdf"))
    assert len(paths) > 30
    for path in paths:
        width_in, min_font_size = measure_pdf(path)
        assert width_in == pytest.approx(7) and min_font_size >= 7, path
        with Image.open(path.with_suffix(".png")) as image:
            assert image.width / image.info["dpi"][0] == pytest.approx(7, abs=0.01)


def test_a_new_width_redraws_only_the_figures_and_each_fits_one_column(quick, monkeypatch):
    quick.edit("mine.yaml", "shapes:", "figures: {width_in: 3.3}\nshapes:")
    output = quick.run_snakemake(*quick.options, "--dry-run", "--printshellcmds")
    other_rules = {rule for rule, _ in parse_jobs(output) if not rule.startswith("plot_")}
    assert other_rules == {"record_provenance", "write_report", "study"}

    results = {}

    def check_figure(figure, png_path, *pdf_paths):
        # Saving every file again would double this test's time.
        save_figure(figure, *(pdf_paths if png_path.stem == "weight_map" else ()))
        results[png_path.absolute()] = (figure.get_figwidth(), find_defects(figure))

    monkeypatch.chdir(quick.directory)
    monkeypatch.setattr(f"{save_figure.__module__}.save_figure", check_figure)
    for name, arguments in re.findall(r"/(plot_\w+)\.py'? (.*) 2>&1", output):
        run_script(name, *shlex.split(arguments))
    expected = [path.with_suffix(".png") for path in quick.results.rglob("*.pdf")]
    assert results == dict.fromkeys([*expected, *quick.results.rglob("preview.png")], (3.3, []))
    assert measure_pdf(quick.results / "figures/weight_map.pdf") == pytest.approx((3.3, 7))
