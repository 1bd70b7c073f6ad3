"""Verdicts, specifications and summaries of synthetic tables with known effects."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp

from shadeflow.io.markup import format_latex_table, format_markdown_table
from shadeflow.io.tables import read_table, write_table
from shadeflow.pipeline.experiment.claims import CLAIMS, Claim
from shadeflow.pipeline.experiment.statistics import (
    compute_interval,
    format_summary,
    summarize_errors,
)
from shadeflow.pipeline.experiment.verdicts import (
    judge_claims,
    judge_specifications,
    select_stated_specifications,
)
from tests.scripts.support import run_script


def make_solves(errors, shape_count=5):
    """Return solves with each setting's `errors`, plus a large shape effect and small noise."""
    rng = np.random.default_rng(0)
    keys = product(range(shape_count), "ab", ["none", "cw", "ccw"], errors)
    solves = pd.DataFrame(keys, columns=["shape", "light", "perturbation", "setting"])
    wrong_light_errors = (
        solves["setting"].map(errors) + 10 * solves["shape"] + rng.normal(0, 0.2, len(solves))
    )
    solves["mean_error_deg"] = wrong_light_errors.where(solves["perturbation"] != "none", 1)
    solves = solves.assign(median_error_deg=1, source="paper")
    steps = solves["setting"].map({"intensity": 64}).fillna(16)
    solves["gaussian_curvature_change"] = -0.1 * (solves["setting"] == "gradient-cylindricity")
    return solves.assign(iterations=steps, converged=True, noise=0)


SETTING_ERRORS = {"intensity": 20, "gradient": 14, "gradient-cylindricity": 15, "silhouette": 17}


def test_verdicts_match_known_effects():
    claims = judge_claims(make_solves(SETTING_ERRORS))
    assert list(claims["verdict"]) == [*["reproduced"] * 2, "not reproduced", *["reproduced"] * 2]
    assert list(claims["effect"]) == pytest.approx([6, 2, -1, 3, 0.1], abs=0.2)
    assert list(claims["effect_percent"].dropna()) == pytest.approx([75, 10])
    assert list(claims["source"]) == ["paper"] * 3 + ["shadeflow", "paper"]


def test_missing_setting_or_single_shape_is_not_tested():
    claims = judge_claims(make_solves({"intensity": 14, "gradient": 14}))
    assert claims["verdict"][0] == "negligible"
    assert claims["verdict"][2] == "not tested"
    assert claims["reason"][2] == "the study has no setting named gradient-cylindricity"
    single_shape = judge_claims(make_solves({"intensity": 20, "gradient": 10}, shape_count=1))
    assert set(single_shape["verdict"]) == {"not tested"}
    assert single_shape["reason"][0] == "one shape gives no interval"
    assert single_shape["ci_low"].isna().all()
    assert single_shape["effect"][0] == pytest.approx(10, abs=0.5)


def test_significant_effect_below_minimum_is_negligible():
    solves = make_solves({"intensity": 14})
    improved = solves.assign(setting="gradient", mean_error_deg=solves["mean_error_deg"] - 0.001)
    [claim, *_] = judge_claims(pd.concat([solves, improved])).itertuples()
    assert claim.ci_low > 0
    assert claim.verdict == "negligible"


@pytest.mark.parametrize("noise", [0, 0.01])
def test_duplicate_shape_counts_once(noise):
    solves = make_solves(SETTING_ERRORS, shape_count=2).assign(noise=noise)
    solves.loc[solves["setting"] == "silhouette", "source"] = "baseline"
    duplicate = solves[solves["shape"] == 0].assign(shape=7)
    duplicate.loc[duplicate["source"] != "baseline", "mean_error_deg"] += noise
    for tabulate in (judge_claims, summarize_errors):
        pd.testing.assert_frame_equal(tabulate(pd.concat([solves, duplicate])), tabulate(solves))


def test_effects_are_split_by_shape_and_by_perturbation(tmp_path):
    solves = make_solves(SETTING_ERRORS, shape_count=2).assign(kind="blob", light_slant_deg=45)
    is_worse = (solves["shape"] == 1) & (solves["perturbation"] == "cw")
    solves.loc[is_worse & (solves["setting"] == "gradient"), "mean_error_deg"] += 16
    write_table(tmp_path / "solves.csv", solves)
    (tmp_path / "config.yaml").write_text("{}")
    run_script(
        "judge_claims", tmp_path / "solves.csv", tmp_path, "--config", tmp_path / "config.yaml"
    )
    by_shape, by_perturbation = (
        read_table(tmp_path / f"claims_by_{key}.csv")
        .query("claim == 'gradients-lower-error'")
        .set_index(key)["effect"]
        for key in ("shape", "perturbation")
    )
    assert dict(by_shape) == pytest.approx({"0": 6, "1": -2}, abs=0.5)
    assert dict(by_perturbation) == pytest.approx({"cw": -2, "ccw": 6}, abs=0.5)


def test_capped_pairs_are_excluded_from_step_claims():
    claims = judge_claims(make_solves(SETTING_ERRORS).assign(iterations=40, converged=False))
    assert (claims["verdict"][1], claims["pairs"][1]) == ("inconclusive", 0)


def make_aligned_solves():
    """After rotation, `gradient` falls behind the silhouette, and stays ahead of `intensity`."""
    solves = make_solves(SETTING_ERRORS).assign(
        relief_error_deg=lambda table: table["mean_error_deg"]
    )
    shift = 4 * (solves["setting"] == "silhouette")
    return solves.assign(rotation_error_deg=solves["mean_error_deg"] - shift)


def test_claims_are_judged_for_each_metric_and_choice():
    main = make_aligned_solves()
    defaults = main.assign(choice="default")
    slower = defaults.assign(choice="no preconditioner", iterations=1024 / defaults["iterations"])
    table = judge_specifications(pd.concat([defaults, slower]), main)
    assert len(table) == (3 + 2 + 3 + 3 + 1) * 3
    assert list(table.loc[~table["agrees"], "effect"]) == [-2]
    assert (
        list(select_stated_specifications(table)["choice"])
        == ["default"] * 5 + ["no preconditioner"] * 5
    )


def test_choice_inherits_default_rows_of_unaffected_settings():
    main = make_aligned_solves().assign(
        kind=lambda table: np.where(table["shape"] < 2, "blob", "ridged")
    )
    defaults = main[main["setting"] != "silhouette"].assign(choice="default")
    changed = defaults[defaults["setting"] == "gradient-cylindricity"].assign(choice="more")
    changed["mean_error_deg"] -= 3
    table = judge_specifications(pd.concat([defaults, changed]), main).query(
        "choice == 'more' and metric == 'raw'"
    )
    assert list(table.query("kind == 'all'")["effect"]) == pytest.approx([6, 2, 3], abs=0.2)
    assert list(table["shapes"]) == [5, 2, 3] * 3


def test_choice_counts_only_for_affected_claims():
    main = make_aligned_solves()
    choices = pd.concat([main.assign(choice=name) for name in ("default", "more", "idle")])
    table = judge_specifications(choices, affected={"more": ["gradient-cylindricity"], "idle": []})
    distinct_rows = table.query("not copy and choice != 'default'")
    assert set(zip(distinct_rows["claim"], distinct_rows["choice"], strict=True)) == {
        (CLAIMS[2].name, "more"),
        (CLAIMS[4].name, "more"),
    }
    assert len(select_stated_specifications(table)) == 3 * len(CLAIMS)


def test_frequent_failures_add_a_caution():
    solves = make_solves(SETTING_ERRORS).assign(creased=lambda rows: rows["setting"] == "intensity")
    solves["converged"] = (solves["setting"] != "gradient-cylindricity") | (solves["light"] == "a")
    claims = judge_claims(solves)
    assert list(claims["caution"]) == [
        *["50% of its solves have a false crease"] * 2,
        "25% of its solves did not converge",
        "",
        "25% of its solves did not converge",
    ]


def test_custom_claim_supports_any_measure_and_light():
    solves = make_aligned_solves()
    solves["converged"] = solves["setting"] != "intensity"
    entry = {"name": "mine", "better": "gradient", "worse": "intensity", "statement": None}
    claims = [
        Claim.from_config(entry | {"measure": measure, "assumed_light": light})
        for measure, light in (
            ("converged", "wrong"),
            ("relief_error_deg", "true"),
            ("iterations", "true"),
        )
    ]
    table = judge_claims(solves, claims)
    assert (list(table["effect"]), set(table["source"])) == ([1, 0, 2], {"user"})


def test_error_interval_is_clipped_at_zero():
    summary = summarize_errors(make_solves({"gradient": 1}, shape_count=2))
    [wrong] = summary[summary["assumed_light"] == "wrong"].itertuples()
    assert wrong.ci_low == 0 < wrong.mean_error_deg < wrong.ci_high


@pytest.mark.parametrize("shape_count", [2, 3, 4, 7, 36, 5000])
def test_interval_is_students_over_shape_means(shape_count):
    means = np.random.default_rng(0).normal(3, 1, shape_count)
    interval = compute_interval(pd.Series(means.repeat(50)), np.arange(shape_count).repeat(50))
    expected = tuple(ttest_1samp(means, 0).confidence_interval())
    assert interval[1:] == pytest.approx(expected, rel=1e-11)


def test_names_stay_text_in_every_format(tmp_path):
    names = ["=1+1", "007", "NA", "a_b & $c$ | <d>", "'@x"]
    summary = summarize_errors(make_solves(dict.fromkeys(names, 3)))
    write_table(tmp_path / "t.csv", summary)
    assert "\n'=1+1," in (tmp_path / "t.csv").read_text()
    assert list(read_table(tmp_path / "t.csv")["setting"].unique()) == names
    assert r"a\_b \& \$c\$ \textbar{} \textless{}d" in format_latex_table(
        format_summary(summary), ""
    )
    assert r"a\_b \& \$c\$ \| \<d\>" in format_markdown_table(format_summary(summary), "")
