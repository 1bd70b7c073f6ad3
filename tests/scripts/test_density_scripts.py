import json

import numpy as np
import pytest

import shadeflow as sf
from shadeflow.core.text import slugify
from shadeflow.io.tables import read_table
from tests.scripts.support import run_script

PATCH = {"name": "=$saddle, 1", "slant_deg": 45, "k1": 1, "k2": -0.6, "g": -0.8, "h": 0.3}
LAWS = [{"name": "007", "kind": "gaussian"}, {"name": "sky", "kind": "uniform"}]
QUANTITIES = [
    {"quantity": "hessian", "formula": "printed"},
    {"quantity": "hessian"},
    {"quantity": "gradient"},
]


def make_table(directory, laws=LAWS, seed=0):
    config, table = directory / "config.json", directory / "densities.csv"
    densities = {"patches": [PATCH], "laws": laws, "quantities": QUANTITIES, "samples": 20_000}
    config.write_text(json.dumps({"densities": densities, "seed": seed}))
    run_script("sample_densities", directory, "--config", config)
    run_script("aggregate_densities", directory / f"{slugify(PATCH['name'])}.json", table)
    return table


def test_only_the_printed_formula_is_rejected_and_verification_passes(tmp_path):
    table = make_table(tmp_path)
    run_script("verify_densities", table, tmp_path / "verified.txt")
    assert read_table(table).verdict.tolist() == ["rejected", "agrees", "agrees"] * 2
    assert "All 4 exact cases" in (tmp_path / "verified.txt").read_text()


def test_a_case_depends_only_on_the_seed_and_its_name(tmp_path):
    rows = make_table(tmp_path).read_bytes().splitlines()
    assert make_table(tmp_path, LAWS[1:]).read_bytes().splitlines()[1:] == rows[4:]
    assert make_table(tmp_path, seed=1).read_bytes().splitlines() != rows


def test_a_wrong_exact_formula_fails_by_name_and_leaves_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(sf.Patch, "drift", lambda patch: np.zeros(2))
    table = make_table(tmp_path)
    message = r"rejects 2 of 4.*\n  =\$saddle, 1/007/hessian/exact: p ="
    with pytest.raises(SystemExit, match=message):
        run_script("verify_densities", table, tmp_path / "verified.txt")
    assert len(read_table(table)) == 6
    assert not (tmp_path / "verified.txt").exists()
