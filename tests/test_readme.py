"""The figures that the README repeats are those of the default study. `make test-study` runs it."""

import re
from pathlib import Path

import pytest

from shadeflow.io.tables import read_table
from shadeflow.pipeline.experiment.formatting import convert_effect

ROOT = Path(__file__).resolve().parents[1]
RANGE_KEYS = "min_effect", "max_effect"
NUMBER = r"\d+(?:\.\d+)?"


def is_stated(phrase, text):
    """Another kind of CPU rounds differently, and may move each figure's last digit by one."""
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, phrase)))
    digits = [int(number.replace(".", "")) for number in re.findall(NUMBER, phrase)]
    return any(
        [int(number.replace(".", "")) for number in match.groups()] == pytest.approx(digits, abs=1)
        for match in re.finditer(pattern, text)
    )


def format_number(effect, unit):
    text = f"{effect:z.1f}°" if unit == "degrees" else f"{convert_effect(effect, unit):z.0f}%"
    return text.replace("-", "−")


def list_expected_phrases(results):
    claims, ranges, solvers = (
        read_table(results / f"tables/{name}.csv").set_index("claim")
        for name in ("claims", "robustness", "claims_by_solver")
    )
    lead = "gradients-lower-error"
    unscaled = solvers.query("is_unscaled").loc[lead, "effect"]
    low, high = (format_number(ranges.loc[lead, key], "degrees") for key in RANGE_KEYS)
    phrases = [
        f"ranges from {low} to {high}",
        f"{claims.loc[lead, 'effect']:.1f}° at our default, and {unscaled:.1f}° with",
    ]
    for name, claim in claims.iterrows():
        effect = format_number(claim.effect, claim.unit)
        low, high = (format_number(ranges.loc[name, key], claim.unit) for key in RANGE_KEYS)
        phrases.append(f"| {claim.verdict}: {effect} | {low} to {high} |")
    return phrases


@pytest.mark.study
def test_readme_has_the_figures_of_the_default_study():
    text = (ROOT / "README.md").read_text("utf-8")
    phrases = list_expected_phrases(ROOT / "results")
    assert [phrase for phrase in phrases if not is_stated(phrase, text)] == []
