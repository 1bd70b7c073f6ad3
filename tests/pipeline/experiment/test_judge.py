"""`sf.judge` and the other public parts of the experiment agree with the workflow."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shadeflow as sf
from shadeflow.pipeline.experiment.claims import CLAIMS

ROOT = Path(__file__).resolve().parents[3]
STUDY = sf.load_study(ROOT / "tests/release/v3")


@pytest.mark.parametrize("claim", CLAIMS[:4], ids=lambda claim: claim.name)
def test_verdict_matches_saved_study(claim):
    saved = STUDY.claims.set_index("claim").loc[claim.name]
    if saved["verdict"] == "not tested":
        with pytest.raises(sf.InputError, match=r"better|worse"):
            sf.judge(STUDY.table, claim.better, claim.worse, claim.measure)
        return
    row = sf.judge(STUDY.table, claim.better, claim.worse, claim.measure)
    columns = ["effect", "ci_low", "ci_high"]
    assert_allclose(row[columns].astype(float), saved[columns].astype(float), atol=1e-3)
    assert row["verdict"] == saved["verdict"]


def test_minimal_table_gives_paired_t_interval():
    old, new = np.random.default_rng(0).normal([[12], [9]], 1, (2, 6))
    table = pd.concat(
        pd.DataFrame({"shape": range(6), "setting": name, "median_error_deg": errors})
        for name, errors in {"old": old, "new": new}.items()
    )
    row = sf.judge(table, "new", "old", "median_error_deg")
    assert_allclose([row.ci_low, row.ci_high], stats.ttest_rel(old, new).confidence_interval())
    assert row.verdict == "reproduced"
    assert sf.judge(table, "old", "new", "median_error_deg").verdict == "not reproduced"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            STUDY.table.drop(columns=["shape", "mean_error_deg"]),
            "no column shape or mean_error_deg",
        ),
        (STUDY.table.drop(columns="perturbation"), "Add their perturbation"),
        (pd.concat([STUDY.table] * 2), "one cell at a time"),
        (STUDY.table.assign(mean_error_deg="low"), "mean_error_deg must hold finite numbers"),
        (STUDY.table.query("perturbation == 'none'"), "assumed_light='true'"),
        (STUDY.table.query("setting != 'gradient'"), "better .*'gradient'"),
        (STUDY.table.assign(mean_error_deg=np.inf), "mean_error_deg must hold finite numbers"),
        (STUDY.table.assign(converged="yes"), "converged must hold finite numbers"),
        (STUDY.table.replace({"perturbation": {"none": ""}}), "perturbation must hold 'none'"),
        (STUDY.table.replace({"perturbation": {"none": None}}), "perturbation must hold 'none'"),
        (pd.concat([STUDY.table, STUDY.table["light"]], axis=1), "several columns named 'light'"),
        (STUDY, "such as study.table"),
    ],
)
def test_invalid_table_is_rejected_with_a_fix(table, message):
    with pytest.raises(sf.InputError, match=message):
        sf.judge(table, "gradient", "intensity")


def test_perturbed_light_and_baseline_match_saved_study():
    true, wrong = (STUDY.scene("helmet", "light1", name) for name in ("none", "cw"))
    saved = np.load(STUDY.folder / "solves/main/helmet/gradient.npz")
    perturbed = sf.perturb_light(list(3 * true.light), "cw", np.pi / 8)
    assert_allclose(perturbed, saved["told"][saved["perturbation"] == "cw"][0], atol=1e-12)
    baseline = STUDY.normals("helmet", "light1", "none", "silhouette")
    assert_allclose(sf.inflate(255 * wrong.mask.astype(np.uint8)), baseline, atol=1e-3)


def test_study_html_lists_the_verdicts():
    assert STUDY._repr_html_().count("<tr>") == len(STUDY.claims)
    assert CLAIMS[0].name in STUDY._repr_html_()


PAIRS = pd.DataFrame({"shape": [*"aabbccdd"], "setting": ["old", "new"] * 4})


@pytest.mark.parametrize(
    ("gain", "spread", "min_effect", "expected"),
    [
        (0.3, 0.01, None, "negligible"),
        (-0.3, 0.01, None, "negligible"),
        (0.3, 0.01, 0.1, "reproduced"),
        (-0.3, 0.01, 0.1, "not reproduced"),
        (0.3, 1, None, "inconclusive"),
        (3, 0.1, 4, "negligible"),
    ],
)
def test_min_effect_separates_negligible_effects(gain, spread, min_effect, expected):
    gains = gain + spread * np.array([-1, -0.5, 0.5, 1])
    table = PAIRS.assign(mean_error_deg=np.column_stack([10 + gains, [10] * 4]).ravel())
    assert sf.judge(table, "new", "old", min_effect=min_effect).verdict == expected


def test_min_effect_of_steps_is_in_percent():
    table = PAIRS.assign(iterations=[100, 98, 200, 196, 300, 294, 400, 392])
    assert sf.judge(table, "new", "old", "iterations").verdict == "negligible"
    row = sf.judge(table, "new", "old", "iterations", min_effect=1)
    assert (row.verdict, row.effect_percent) == ("reproduced", pytest.approx(2))


@pytest.mark.parametrize("min_effect", [-1, np.nan, np.inf, "1"])
def test_invalid_min_effect_is_rejected(min_effect):
    with pytest.raises(sf.InputError, match="min_effect must be"):
        sf.judge(STUDY.table, "gradient", "intensity", min_effect=min_effect)


def test_missing_values_are_excluded_with_a_caution():
    table = PAIRS.assign(mean_error_deg=[9, 7, 12, 9, 8, 5.5, 6, np.nan])
    for incomplete in (table, table[:-1]):
        row = sf.judge(incomplete, "new", "old")
        assert (row.effect, row.shapes) == (2.5, 3)
        assert row.caution == "1 of its 4 cases lack a value"
    assert sf.judge(table[:-2], "new", "old").caution == ""


@pytest.mark.parametrize("placeholder", [np.nan, 0.0])
def test_uninformative_mean_error_does_not_merge_shapes(placeholder):
    table = PAIRS.assign(mean_error_deg=placeholder, median_error_deg=[9, 7, 12, 9, 8, 5, 6, 4])
    row = sf.judge(table, "new", "old", "median_error_deg")
    assert (row.effect, row.shapes) == (2.5, 4)


def test_capitalized_none_is_the_true_light():
    true_light = PAIRS.assign(perturbation="None", mean_error_deg=[1, 50] * 4)
    wrong_light = PAIRS.assign(perturbation="cw", mean_error_deg=[9, 7, 12, 9, 8, 5, 6, 4])
    assert sf.judge(pd.concat([true_light, wrong_light]), "new", "old").effect == 2.5
