"""The report's page, rendered from generated tables and figures."""

import base64
import json
import re
from types import SimpleNamespace

import jinja2
import numpy as np
import pandas as pd
import pytest
import yaml
from docutils.core import publish_parts
from PIL import Image

from shadeflow.io.tables import write_table
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.statistics import summarize_errors
from shadeflow.pipeline.experiment.verdicts import judge_claims
from shadeflow.pipeline.layout import ROOT
from shadeflow.pipeline.report.page import render_report
from tests.pipeline.report.test_verdicts import WEAK, make_cell

PRIVATE_DIRECTORY = "/home/alice/unpublished"


@pytest.fixture
def paths(tmp_path):
    """Write a study of blobs and photographs, with two equal figures."""
    blobs = make_cell(WEAK)
    solves = pd.concat([blobs, blobs.assign(kind="photographs", shape=blobs["shape"] + 5)])
    (tmp_path / "tables").mkdir()
    (tmp_path / "figures").mkdir()
    tables = {
        "reconstructions": solves,
        "claims": judge_claims(solves),
        "summary_by_kind": summarize_errors(solves, "kind"),
    }
    for name, table in tables.items():
        write_table(tmp_path / f"tables/{name}.csv", table)
    figures = [tmp_path / f"figures/{name}.png" for name in ("error_bars", "curvature_views")]
    for path in figures:
        Image.fromarray(
            np.random.default_rng(0).integers(256, size=(320, 320, 3), dtype=np.uint8)
        ).save(path)
        path.with_suffix(".pdf").write_bytes(bytes(100_000))
    config = {"shapes": [{"path": f"{PRIVATE_DIRECTORY}/bust.obj"}]}
    provenance = {
        "config": config,
        "inputs": {f"{PRIVATE_DIRECTORY}/bust.obj": "0" * 64},
        "versions": {"shadeflow": "1"},
        "cpu": {"model": "test"},
        "code": "0",
        "tables": {},
    }
    (tmp_path / "provenance.json").write_text(json.dumps(provenance))
    (tmp_path / "config.resolved.yaml").write_text(yaml.safe_dump(config))
    return figures


def test_page_and_downloads_contain_no_absolute_path(paths, tmp_path):
    html = render_report(tmp_path, Config(), paths)
    downloads = re.findall(r'base64,([^"]*)" download="(?:provenance|config)', html)
    texts = [html, *(base64.b64decode(content).decode() for content in downloads)]
    assert len(texts) == 3
    for text in texts:
        assert "bust.obj" in text
        assert PRIVATE_DIRECTORY not in text
        assert str(tmp_path) not in text


def test_scope_counts_each_kind_of_shape(paths, tmp_path):
    html = render_report(tmp_path, Config(), paths)
    assert "5 selected, synthetic blobs and 5 photographed objects" in html
    assert "one albedo" in html


def test_size_limit_lists_omitted_files_and_drops_empty_sections(paths, tmp_path):
    html = render_report(tmp_path, Config(), paths)
    assert 'id="phase-curvature"' in html
    image_bytes = len(re.search(r'<img src="(.*?)"', html)[1])
    html = render_report(tmp_path, Config(), paths, max_bytes=image_bytes + 10_000)
    omitted = re.findall(r"<li><code>figures/(.*?)</code>", html.partition('id="left-out"')[2])
    assert omitted == ["curvature_views.png", "error_bars.pdf"]
    assert re.findall(r'<figure id="(\w+)"', html) == ["error_bars"]
    assert "phase-curvature" not in html
    assert set(re.findall(r'href="#(.*?)"', html)) <= set(re.findall(r' id="(.*?)"', html))


def test_captions_render_with_only_snakemake_variables():
    snakemake, bodies = SimpleNamespace(output=["results/figures/study_noise.png"]), {}
    for path in (ROOT / "workflow/report").rglob("*.rst"):
        text = jinja2.Template(path.read_text(encoding="utf-8")).render(snakemake=snakemake)
        parts = publish_parts(text, writer="html", settings_overrides={"halt_level": 2})
        bodies[path.stem] = parts["body"]
    assert "Gaussian noise" in bodies["sweep"]
    assert all(len(body) > 30 for body in bodies.values())


def test_study_without_paper_settings_is_not_tested_with_reason(paths, tmp_path):
    solves = make_cell({"mine": 9}).query("shape == 0").assign(source="user")
    write_table(tmp_path / "tables/reconstructions.csv", solves)
    write_table(tmp_path / "tables/claims.csv", judge_claims(solves))
    write_table(tmp_path / "tables/summary_by_kind.csv", summarize_errors(solves, "kind"))
    opening = render_report(tmp_path, Config(), paths).partition('id="claims"')[0]
    assert re.findall(r'class="verdict (.*?)"', opening) == ["not-tested"] * 5
    assert "the study has no setting named gradient or intensity" in opening
    assert "accurate" not in opening
