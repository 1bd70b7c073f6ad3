"""The sentences of the report and of the terminal's summary, against generated tables."""

import numpy as np
import pandas as pd
import pytest

from shadeflow.io.tables import write_table
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.claims import CLAIMS, MEASURES, Claim
from shadeflow.pipeline.experiment.formatting import format_effect
from shadeflow.pipeline.experiment.robustness import find_conditions, summarize_robustness
from shadeflow.pipeline.experiment.verdicts import (
    judge_cells,
    judge_claims,
    judge_specifications,
    judge_sweep,
)
from shadeflow.pipeline.report.results import Results
from shadeflow.pipeline.report.verdicts import (
    describe_accuracy,
    describe_cautions,
    describe_densities,
    describe_reversals,
    describe_verdict,
    format_verdict_lines,
    list_findings,
)
from tests.pipeline.experiment.test_claims import SETTING_ERRORS, make_aligned_solves, make_solves

WEAK = {"intensity": 19, "gradient": 12, "silhouette": 16}


@pytest.fixture
def make_results(tmp_path):
    def write_tables(sweeps=(), config=(), **tables):
        for name, table in tables.items():
            write_table(tmp_path / f"{name}.csv", table)
        return Results(tmp_path, dict(sweeps), Config().resolved() | dict(config))

    return write_tables


def make_cell(errors, true=5, **columns):
    solves = make_solves(errors).assign(light_error_deg=22.5, creased=False, kind="blob", **columns)
    wrong_error = solves["mean_error_deg"] - 10 * solves["shape"]
    return solves.assign(mean_error_deg=wrong_error.where(solves["perturbation"] != "none", true))


def make_sweep_results(make_results, main, name, cells, keys, **config):
    table = pd.concat(cells).query("light == 'a'")
    verdicts = judge_sweep(table, keys, CLAIMS, np.arange(len(cells)) == 0)
    tables = {f"study_{name}": table, f"verdicts_{name}": verdicts}
    return make_results(
        {name: keys}, config, claims=judge_claims(main), reconstructions=main, **tables
    )


@pytest.mark.parametrize(
    ("effects", "measure", "expected"),
    [
        ((7.12, 6.1, 8.14), "mean_error_deg", ("7.1° less error", "6.1° to 8.1°")),
        ((-0.2, -0.9, 0.3), "mean_error_deg", ("0.20° more error", "−0.30° to 0.9°")),
        ((1, -1, 2), "iterations", ("50% fewer steps", "−100% to 75%")),
        ((-1, -2, 1), "settling_steps", ("100% more steps", "−50% to 300%")),
        ((0.25, np.nan, np.nan), "converged", ("25% of the solves gained", "")),
    ],
)
def test_effect_and_interval_have_same_sign(effects, measure, expected):
    assert format_effect(*effects, MEASURES[measure]) == expected


def make_solvers():
    """Return a map whose lead is 1°, 4°, 7° and 10° at ratios 1 to 1000, and an unscaled row."""
    rows = []
    for weight, boundary in [(1, 1), (1, 10), (1, 100), (0.1, 1), (0.1, 10), (0.1, 100), (0.5, 1)]:
        ratio, is_unscaled = boundary / weight, weight == 0.5
        lead, error = 1 + 3 * np.log10(ratio // 10 * 10 or 1), 4 + np.log10(ratio)
        is_held, half_width = lead > 2, 2
        rows.append(
            {"claim": CLAIMS[0].name, "source": "paper", "unit": "degrees", "effect": lead}
            | {"ci_low": lead - half_width, "ci_high": lead + half_width, "is_smaller": lead < 5}
            | {"verdict": "reproduced" if is_held else "inconclusive", "solver": f"ratio {ratio}"}
            | {"image_weight": weight, "boundary_scale": boundary, "boundary_ratio": ratio}
            | {"true_light_error_deg": error, "is_accurate": error <= 6.8}
            | {"sweep": "choices" if is_unscaled else "weight_map", "is_unscaled": is_unscaled}
            | {"is_default": (weight, boundary) == (0.1, 10)}
        )
    return pd.DataFrame(rows)


def make_solver_tables(solvers):
    names = [claim.name for claim in CLAIMS]
    return {
        "claims_by_solver": solvers,
        "robustness": summarize_robustness(solvers, names),
        "claim_conditions": find_conditions(solvers, names),
    }


def test_verdict_states_condition_range_and_unscaled_effect(make_results):
    main = make_cell(WEAK)
    tables = {"claims": judge_claims(main), "reconstructions": main}
    lines = format_verdict_lines(make_results(**tables, **make_solver_tables(make_solvers())))
    assert lines[0].startswith("reproduced") and ": 7.0° less error (95% interval" in lines[0]
    condition, extent, unscaled = (line.strip() for line in lines[1:4])
    assert condition.startswith("It holds where the ratio") and "from 10 to 100" in condition
    assert extent.startswith(
        "Over 6 solvers at least as accurate as the paper's: 1.0° to 7.0° less"
    )
    assert unscaled.endswith("unscaled: 1.0° less error (−1.0° to 3.0°), smaller effect.")

    inaccurate = make_solver_tables(make_solvers().assign(is_accurate=False))
    lines = format_verdict_lines(make_results(**tables, **inaccurate))
    assert lines[1].strip() == "No solver that was tried is as accurate as the paper's."


@pytest.mark.parametrize(
    ("error", "expected"), [(3, "more accurate than"), (5, "as accurate as"), (9, "less accurate")]
)
def test_paper_accuracy_is_claimed_only_within_its_range(make_results, error, expected):
    [text] = describe_accuracy(make_results(reconstructions=make_cell(WEAK, error)))
    assert text.startswith(f"On blobs, this solver is {expected}") and f" {error}.0° under" in text


@pytest.mark.parametrize(
    ("shape_count", "expected"),
    [
        (1, "4.0° less error on 0; one shape gives no interval"),
        (2, "4.0° less error on 0 and 2.0° more error on 1; on average 1.0° less error (95%"),
        (4, "0.00° less error (95%"),
    ],
)
def test_few_shapes_lead_with_each_effect(make_results, shape_count, expected):
    solves = make_cell(WEAK).query("shape < @shape_count")
    gains = solves["shape"].map({0: 4, 1: -2, 2: -3, 3: 1}) * (solves["setting"] == "gradient")
    solves = solves.assign(mean_error_deg=20.0 - gains)
    by_shape = judge_cells(solves, ["shape"], CLAIMS)
    results = make_results(claims=judge_claims(solves), claims_by_shape=by_shape)
    lead, _, cylindricity, *_ = (describe_verdict(results, x) for x in results.read_rows("claims"))
    assert lead.evidence.startswith(expected)
    assert cylindricity.verdict == "not tested"
    assert cylindricity.evidence == "the study has no setting named gradient-cylindricity"


def test_interval_below_default_effect_is_reported_as_smaller(make_results):
    main, noisy = make_cell(WEAK, noise=0), make_cell(WEAK, noise=0.1)
    noisy["mean_error_deg"] += (noisy["setting"] == "gradient") * (4 + noisy["shape"])
    results = make_sweep_results(make_results, main, "noise", [main, noisy], ["noise"])
    findings = list_findings(results, results.read_rows("claims")[0])
    assert findings == [("Sweep “noise”", "It is smaller with noise of 0.1.")]


def test_findings_list_reversing_metrics_and_choices(make_results):
    main = make_aligned_solves()
    default = main.assign(choice="default")
    slower = default.assign(choice="no preconditioner", iterations=1024 / default["iterations"])
    choices = pd.concat([default, slower])
    tables = {
        "specifications": judge_specifications(choices, main),
        "verdicts_choices": judge_sweep(choices, ["choice"], CLAIMS, [True, False]),
    }
    results = make_results({"choices": ["choice"]}, claims=judge_claims(main), **tables)
    error, steps, _, silhouette, _ = (
        [text for _, text in list_findings(results, row)] for row in results.read_rows("claims")
    )
    assert error[0].startswith("After rotation, 6.0° less error: reproduced; after bas-relief")
    assert steps[-1] == "It fails with no preconditioner."
    assert "more error: not reproduced" in silhouette[0]


def test_sweep_lists_reversals_and_marks_robust_loss(make_results):
    keys, main = ["solver.blur", "solver.loss"], make_cell(WEAK)
    cells = [
        make_cell(WEAK, **{"solver.blur": "auto", "solver.loss": "squares"}),
        make_cell(WEAK | {"gradient": 30}, **{"solver.blur": 0, "solver.loss": "robust"}),
    ]
    results = make_sweep_results(make_results, main, "custom", cells, keys)
    claim, robust = results.read_rows("claims")[0], "the robust loss (not from the paper)"
    assert describe_reversals(results, claim) == f"But it fails with no blur and {robust}."
    [(topic, text)] = list_findings(results, claim)
    assert topic == "Sweep “custom”" and robust in text

    fixed = {"custom": {"set": {"solver.loss": "robust"}}}
    results = make_sweep_results(make_results, main, "custom", cells, keys[:1], sweeps=fixed)
    assert describe_reversals(results, claim) == f"But it fails with no blur under {robust}."
    [(topic, text)] = list_findings(results, claim)
    assert topic == f"Sweep “custom” under {robust}" and robust not in text
    both = f"But it holds with automatic blur under {robust}; it fails with no blur under {robust}."
    assert describe_reversals(results, {**claim, "verdict": "inconclusive"}) == both
    robust_results = make_results(config={"solver": {"image_weight": 1, "loss": "robust"}})
    assert format_verdict_lines(robust_results)[-1] == f"These verdicts are under {robust}."


def test_verdicts_are_split_by_kind(make_results):
    blobs, objects = make_cell(WEAK), make_cell(WEAK | {"gradient": 25}).assign(kind="photographs")
    main = pd.concat([blobs, objects.assign(shape=objects["shape"] + 5)])
    kinds = pd.concat([judge_claims(rows).assign(kind=kind) for kind, rows in main.groupby("kind")])
    results = make_results(claims=judge_claims(main), claims_by_kind=kinds, reconstructions=main)
    blobs, objects = (line.strip() for line in format_verdict_lines(results)[1:3])
    assert blobs.startswith("On blobs: 7.0° less error") and blobs.endswith("), reproduced.")
    assert objects.startswith("On photographed objects: 6.0° more error")
    assert objects.endswith("not reproduced.")


def test_paper_gradient_density_has_separate_verdict(make_results):
    rows = [
        ("gradient", 0, "exact", "agrees"),
        ("gradient", 0.1, "exact", "rejected"),
        ("hessian", 0, "exact", "agrees"),
        ("hessian", 0, "printed", "rejected"),
    ]
    table = pd.DataFrame(rows, columns=["quantity", "noise", "formula", "verdict"])
    errors = pd.DataFrame({"fault": ["both", "sign", "both"], "median_error": [0.9, 0.1, 0.6]})
    verdicts = describe_densities(make_results(densities=table, printed_error=errors))
    assert [verdict[1:3] for verdict in verdicts.values()] == [
        ("agrees", "1 of 1 cases agree"),
        ("rejected", "0 of 1 cases agree; its D²n is off by 60% to 90% (median, by slant)"),
        ("rejected", "1 of 2 cases agree"),
    ]


def test_unconverged_solves_are_counted_and_custom_claim_is_literal(make_results):
    solves = make_solves(SETTING_ERRORS).assign(creased=False, stalled=False, kind="blob")
    solves.loc[solves["light"] == "a", "converged"] = False
    solves.loc[:1, "stalled"] = True
    custom_claim = Claim("custom", "=half wins", "gradient", "intensity", "iterations", "user")
    results = make_results(claims=judge_claims(solves, [custom_claim]), reconstructions=solves)
    statement, verdict, evidence, _ = describe_verdict(results, results.read_rows("claims")[0])
    assert (statement, verdict) == ("=half wins (your claim)", "reproduced")
    assert evidence.startswith("75% fewer steps")
    assert evidence.endswith("; but 50% of its solves did not converge")
    _, caution = describe_cautions(results)
    assert "Of 120 solves" in caution and "2 stalled" in caution and "58 reached the cap" in caution
