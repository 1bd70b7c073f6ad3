"""Verdicts as Markdown and LaTeX."""

import shutil
import subprocess

import pytest

from shadeflow.pipeline.experiment.claims import CLAIMS, Claim
from shadeflow.pipeline.experiment.publication import publish_verdicts
from shadeflow.pipeline.experiment.verdicts import judge_claims
from tests.pipeline.experiment.test_claims import SETTING_ERRORS, make_solves


def test_claims_latex_compiles_and_fits_one_column(tmp_path):
    custom_claim = Claim(
        "custom", "[50%] of $x_1^2$ & {é}\n\\bye #~<>", "gradient", "auto", source="user"
    )
    solves = make_solves(SETTING_ERRORS).assign(light_slant_deg=45)
    publish_verdicts(tmp_path / "claims", judge_claims(solves, [*CLAIMS, custom_claim]), solves)
    markdown, text = ((tmp_path / f"claims.{suffix}").read_text() for suffix in ("md", "tex"))
    assert "at 45° slant" in markdown
    assert "| the study has no setting named auto | not tested |" in markdown
    assert r"75\% fewer steps [75\% to 75\%] & reproduced" in text
    assert text.count(r"$^\circ$") == 9
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    page = rf"\documentclass[twocolumn]{{article}}\begin{{document}}\noindent{text}\end{{document}}"
    (tmp_path / "paper.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    process = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
    )
    assert process.returncode == 0, process.stdout
    assert "Overfull" not in process.stdout
