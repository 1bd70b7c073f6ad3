import numpy as np
import pytest

import shadeflow as sf
from shadeflow.io.summaries import write_json
from shadeflow.io.tables import read_table
from shadeflow.theory.densities.check.cases import (
    compute_histogram,
    measure_convergence,
    select_figure_cases,
)
from tests.scripts.support import run_script

PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
GRADIENT, HESSIAN, PRINTED = select_figure_cases(PATCH, [{"name": "sky", "kind": "uniform"}])


def test_total_variation_converges_only_for_exact_formulas():
    def fit_slope(case):
        rows = [
            (row["samples"], row["total_variation"])
            for row in measure_convergence(case, PATCH, 10**5, 0)
        ]
        return np.polyfit(*np.log(rows).T, 1)[0]

    assert [fit_slope(GRADIENT), fit_slope(HESSIAN)] == pytest.approx([-0.5, -0.5], abs=0.06)
    assert fit_slope(PRINTED) > -0.15


def test_hessian_histogram_has_expected_covariance():
    _, corners, counts, _, _ = compute_histogram(HESSIAN, PATCH, 200_000, seed=0)
    centers = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
    b = PATCH.d2n_vech()[:, :2]
    assert np.cov(centers.T, fweights=counts.ravel()) == pytest.approx(b.T @ b, abs=0.04)


def test_rank_deficient_example_is_rejected():
    with pytest.raises(ValueError, match=r"densities\.example"):
        select_figure_cases(sf.Patch(k1=1, k2=1), [])


def test_verdict_applies_bonferroni_correction(tmp_path):
    cases = [{"p_value": p_value} for p_value in [2e-8, 5e-9, None, *[1] * 97]]
    write_json(tmp_path / "patch.json", {"cases": cases})
    run_script("aggregate_densities", tmp_path / "patch.json", tmp_path / "densities.csv")
    verdicts = read_table(tmp_path / "densities.csv").verdict
    assert verdicts[:3].tolist() == ["agrees", "rejected", "rejected"]
