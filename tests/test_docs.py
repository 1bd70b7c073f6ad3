"""The manual holds: its links, its examples, its gallery and its length."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import shadeflow as sf

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.M | re.S)


def read_page(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(read_page(page))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in EXAMPLE.findall(read_page(page)):
        exec(compile(example, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", read_page(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", sf.__all__)
def test_a_public_name_describes_each_argument_and_has_an_example_that_runs(
    name, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to(ROOT / "tests/release/v2")
    subject = getattr(sf, name)
    if inspect.isfunction(subject):
        # The log of a density refers to that density for its arguments.
        described = getattr(sf, name.removeprefix("log_"))
        assert described is subject or f"`{described.__name__}`" in subject.__doc__
        arguments = inspect.signature(subject).parameters
        assert [
            argument for argument in arguments if f" {argument}:" not in described.__doc__
        ] == []
    example = doctest.DocTestParser().get_doctest(
        subject.__doc__, {"np": np, "sf": sf}, name, "", 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/gallery/*.py")), ids=lambda path: path.stem
)
def test_a_gallery_script_is_short_and_shows_a_figure(script, monkeypatch):
    plt.switch_backend("agg")
    figures = []
    monkeypatch.setattr(plt, "show", lambda: figures.append(plt.gcf()))
    runpy.run_path(str(script))
    [figure] = figures
    figure.canvas.draw()
    assert np.asarray(figure.canvas.buffer_rgba())[..., :3].std() > 10
    plt.close(figure)
    assert len(read_page(script).splitlines()) <= 30
    assert "shadeflow." not in read_page(script)
