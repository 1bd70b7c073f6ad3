"""Configs, solves and scores that each released format version wrote still open."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import shadeflow as sf
from shadeflow.io.tables import read_table, write_table
from shadeflow.pipeline.config.load import Layer, load_config
from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.pipeline.experiment.statistics import summarize_errors
from shadeflow.pipeline.experiment.tables import read_curves, read_energy_fractions, read_errors
from shadeflow.pipeline.experiment.verdicts import (
    judge_claims,
    judge_specifications,
    select_stated_specifications,
)
from shadeflow.pipeline.migrations import describe_config_migration
from tests.scripts.support import run_script

V1, V2, V3, V4 = RELEASES = [Path(__file__).parent / f"v{version}" for version in (1, 2, 3, 4)]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def list_files(release, directory, batch):
    return sorted(release.glob(f"{directory}/{batch}/*/*.npz"))


def assert_matches_release(table, release, name, tmp_path):
    """Check a table against the one that the release wrote, and return it as read from its file."""
    write_table(tmp_path / name, table)
    new, old = read_table(tmp_path / name), read_table(release / "tables" / name)
    if name == "summary.csv":
        # The releases let the interval of an error go below zero.
        old = old.assign(ci_low=old["ci_low"].clip(lower=0))
    both = (t[list(old)].sort_values(list(old), ignore_index=True) for t in (new, old))
    pd.testing.assert_frame_equal(*both, atol=1e-4)
    return new


def contains(actual, expected):
    if isinstance(expected, dict):
        return all(contains(actual[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(actual) == len(expected) and all(map(contains, actual, expected, strict=False))
    return actual == expected


@each_release
@pytest.mark.parametrize("name", ["init.yaml", "resolved.yaml", "small.yaml"])
def test_a_config_keeps_every_value(release, name):
    config = load_config([Layer.read(release / name)])
    expected = yaml.safe_load((release / name).read_text())
    studies = expected.pop("studies", {})
    expected["solver"].pop("continuation", None)
    if "sweeps" in expected and name == "init.yaml":
        # This file nests some dotted keys, which resolved.yaml has in their normal form.
        assert expected.pop("sweeps").keys() <= config.sweeps.keys()
    assert contains(config.resolved(), expected)
    if studies:
        assert config.sweeps["noise"].vary["noise"] == studies["noise_levels"]
        assert config.sweeps["light_error"].vary["perturbation_deg"] == studies["light_errors_deg"]
        assert config.sweeps["flat_start"].shapes == studies["shapes"]
    if name != "small.yaml":
        assert config.solver.image_weight == (0.01 if release == V4 else 1)


def test_dropped_continuation_gets_a_note():
    notes = [describe_config_migration(Layer.read(path / "init.yaml").content) for path in (V1, V4)]
    assert "`solver.continuation` was dropped" in " ".join(notes[0])
    assert notes[1] == []


def test_studies_migrate_to_sweeps_and_explicit_sweeps_take_precedence():
    studies = {"shapes": 5, "lights": 9, "noise_levels": [0.1], "gamma": [2], "choice_lights": 3}
    overrides = {"flat_start": None, "noise": {"shapes": 1}}
    content = {"studies": studies, "lights": {"count": 4}, "sweeps": overrides}
    sweeps = load_config([Layer(content)]).sweeps
    assert (sweeps["noise"].vary["noise"], sweeps["noise"].shapes) == ([0.1], 1)
    assert (sweeps["light_error"].shapes, len(sweeps["light_error"].lights)) == (5, 4)
    assert (sweeps["choices"].shapes, sweeps["choices"].lights) == (5, 3)
    assert sweeps["materials"].vary == {"appearance.gamma": [2]}
    assert sweeps["flat_start"] is None


@pytest.mark.parametrize(
    ("studies", "message"),
    [(3, "keys with values"), ({"shape": 1}, "Choose from shapes"), ({"gloss": "12"}, "a list")],
)
def test_invalid_studies_are_refused(studies, message):
    with pytest.raises(sf.InputError, match=message):
        load_config([Layer({"studies": studies})])


def test_sweeps_of_version_4_open_with_their_config():
    study = sf.load_study(V4)
    assert set(study.sweep("noise")["noise"]) == {0.01}
    assert set(study.verdicts("image_weight")["solver.image_weight"]) == {1, 0.01}
    assert study.config["image_size"] == 24


@each_release
def test_scores_give_the_same_tables(release, tmp_path):
    scores = list_files(release, "scores", "main")
    errors = assert_matches_release(
        read_errors(scores, "main"), release, "reconstructions.csv", tmp_path
    )
    later = errors[["stalled", "rotation_error_deg", "relief_error_deg"]]
    assert later.isna().all(axis=None) == (release in (V1, V2))
    assert_matches_release(read_curves(scores), release, "error_curves.csv", tmp_path)
    assert_matches_release(read_energy_fractions(scores), release, "energy_shares.csv", tmp_path)
    assert_matches_release(summarize_errors(errors), release, "summary.csv", tmp_path)
    claims, released = judge_claims(errors), read_table(release / "tables/claims.csv")
    assert claims["effect"][0] == pytest.approx(released["effect"][0], abs=1e-4)


def test_what_version_1_did_not_record_stays_empty(tmp_path):
    scores = list_files(V1, "scores", "main")
    errors = read_errors(scores, "main")
    assert errors[["converged", "iterations"]].isna().all(axis=None)
    assert judge_claims(errors)["verdict"][1] == "not tested"
    write_table(tmp_path / "none.csv", read_errors(scores, "choices"))
    assert judge_specifications(read_table(tmp_path / "none.csv"))["effect"].isna().all()


def test_the_side_studies_of_version_2_give_the_same_tables(tmp_path):
    scores = list_files(V2, "scores", "side")
    assert_matches_release(read_errors(scores, "noise"), V2, "study_noise.csv", tmp_path)
    choices = assert_matches_release(
        read_errors(scores, "choices"), V2, "study_choices.csv", tmp_path
    )
    released = read_table(V2 / "tables/claims_by_choice.csv")
    assert list(
        select_stated_specifications(judge_specifications(choices, claims=CLAIMS[:4]))["effect"]
    ) == pytest.approx(list(released["effect"]), abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("study", ["flat_start", "light_error", "noise", "choices", "materials"])
def test_the_side_studies_of_version_3_give_the_same_tables(study, tmp_path):
    scores = list_files(V3, "scores", "materials" if study == "materials" else "side")
    assert_matches_release(read_errors(scores, study), V3, f"study_{study}.csv", tmp_path)


@each_release
def test_solves_are_scored_again_without_solving(release, tmp_path):
    for solves in list_files(release, "solves", "main"):
        view = release / "scenes" / solves.parent.name / "view.npz"
        run_script("score_solves", view, solves, tmp_path / "scores/main" / solves.parent.name)
    errors = read_errors(list_files(tmp_path, "scores", "main"), "main")
    table = assert_matches_release(errors, release, "reconstructions.csv", tmp_path)
    assert table[["rotation_error_deg", "relief_error_deg"]].notna().all(axis=None)


@each_release
def test_a_study_opens_from_python_and_its_normals_give_its_errors(release):
    study = sf.load_study(release)
    assert len(study.claims) >= 3
    assert study.table["rotation_error_deg"].isna().all() == (release in (V1, V2))
    for row in study.table.iloc[::3].itertuples():
        keys = row.shape, row.light, row.perturbation
        scene, truth = study.scene(*keys), study.truth(row.shape)
        error = sf.angular_error(study.normals(*keys, row.setting), truth, scene.mask)
        assert np.nanmean(error) == pytest.approx(row.mean_error_deg, abs=1e-3)
        true_light = study.scene(row.shape, row.light).light
        assert sf.angular_error(scene.light, true_light) == pytest.approx(row.light_error_deg)
        np.testing.assert_allclose(
            scene.image, sf.shade(truth, true_light, scene.lighting), atol=1e-6
        )
    with pytest.raises(sf.InputError, match="no setting 'mine'"):
        study.normals(*keys, "mine")
    with pytest.raises(sf.InputError, match="holds no"):
        sf.load_study(release / "scenes")
