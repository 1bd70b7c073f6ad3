"""Ranges and conditions over a synthetic map of weights, whose effects are known."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.pipeline.experiment.robustness import (
    SOLVER_COLUMNS,
    describe_solvers,
    find_conditions,
    summarize_robustness,
)
from shadeflow.pipeline.experiment.verdicts import judge_sweep
from tests.pipeline.experiment.test_claims import make_solves

NAMES = [claim.name for claim in CLAIMS[:3]]


def judge_map(compute_lead):
    """Return the solvers of a map whose lead depends on the ratio. Ratio 1000 is inaccurate."""
    cells, tables = [], []
    for weight, boundary in product([1, 0.1], [0.3, 3, 100]):
        columns, ratio = {"weight": weight, "boundary": boundary}, boundary / weight
        cells.append({"columns": columns, "image_weight": weight, "scales": {"boundary": boundary}})
        solves = make_solves({"intensity": 20, "gradient": 20 - compute_lead(ratio)})
        is_true_light = solves["perturbation"] == "none"
        solves.loc[is_true_light, "mean_error_deg"] = 6.9 if ratio > 500 else 6.7
        is_noisy = (solves["setting"] == "gradient") & ~is_true_light
        solves.loc[is_noisy, "mean_error_deg"] += solves["shape"] - 2
        tables.append(solves.assign(**columns))
    solves = pd.concat(tables)
    verdicts = judge_sweep(solves, list(columns), CLAIMS[:3], np.arange(6) == 4)
    return describe_solvers(solves, verdicts, cells).assign(sweep="weight_map")


def test_range_covers_only_accurate_solvers():
    solvers = judge_map(lambda ratio: 0.5 + 3 * np.log10(max(ratio, 3) / 3))
    lead, _, untested = summarize_robustness(solvers, NAMES).itertuples()
    assert (lead.cell_count, lead.reproduced_count, untested.cell_count) == (5, 2, 0)
    assert (lead.min_effect, lead.max_effect) == pytest.approx((0.5, 5.07), abs=0.2)
    smaller = solvers[solvers["is_smaller"]]
    assert list(smaller["boundary_ratio"]) == [0.3, 3, 3]
    assert set(smaller["verdict"]) == {"inconclusive"}


@pytest.mark.parametrize(
    ("low", "high", "extent"),
    [
        (10, 1e4, "from 30 to 100, the highest among accurate solvers"),
        (1, 50, "from 3 to 30"),
        (0, 1e4, "from 0.3 to 100, the whole range of accurate solvers"),
        (2, 4, "3"),
    ],
)
def test_condition_is_the_range_of_ratios_that_reproduce(low, high, extent):
    conditions = find_conditions(judge_map(lambda ratio: 7 * (low < ratio < high)), NAMES)
    assert conditions["condition"][0].endswith(f"image weight is {extent}")
    assert pd.isna(conditions["condition"][2])


def test_choices_that_fail_within_the_range_are_exceptions():
    solvers = judge_map(lambda ratio: 7 * (ratio > 10))
    failures = solvers.iloc[[0, 0]].assign(sweep="choices", solver=["below", "within"])
    solvers = pd.concat([solvers, failures.assign(boundary_ratio=[1, 50])], ignore_index=True)
    assert find_conditions(solvers, NAMES)["exceptions"][0] == "within"


def test_study_without_solver_sweeps_has_no_range():
    solvers = pd.DataFrame(columns=SOLVER_COLUMNS)
    assert not summarize_robustness(solvers, NAMES)["cell_count"].any()
    assert find_conditions(solvers, NAMES)["condition"].isna().all()
