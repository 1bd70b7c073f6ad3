import calibrate_integration
import fit_constants
import fit_patch_prior
import fit_photometric
import fit_robust_loss
import numpy as np
import pandas as pd
import pytest
import render_held_out
from renderer.layers import BACKGROUND_DEPTH
from training_examples import make_example

import shadeflow as sf
from shadeflow.core.fitted_constants import read_constants
from shadeflow.core.seeds import create_rng
from shadeflow.integration.steps import DEFAULT_MODEL
from shadeflow.pipeline.prior_evaluation.scores import load_labeled_images
from shadeflow.reconstruction.prior.network import WEIGHTS_PATH


def test_fit_prior_recovers_generating_parameters():
    prior = sf.PatchPrior(0.5, 1.2, 0.4, 3, 1.5, 0.3)
    patches = [prior.sample(2000, 40), prior.sample(2000, 90, seed=1)]
    assert vars(fit_patch_prior.fit_prior(patches, [40, 90])) == pytest.approx(
        vars(prior), rel=0.12
    )


def test_fit_patch_prior_reproduces_default_prior(tmp_path):
    fit_patch_prior.main(tmp_path / "prior.csv")
    fitted = pd.read_csv(tmp_path / "prior.csv").iloc[0].to_dict()
    assert fitted == pytest.approx(vars(sf.PatchPrior()), rel=0.02)


def test_integration_search_corrects_excessive_stiffness(tmp_path, monkeypatch):
    monkeypatch.setattr(calibrate_integration, "START", DEFAULT_MODEL._replace(firmness=3))
    monkeypatch.setattr(calibrate_integration, "FACTORS", [10])
    calibrate_integration.main(tmp_path / "table.csv", view_count=2, size=96)
    initial, fitted = pd.read_csv(tmp_path / "table.csv").itertuples()
    assert fitted.firmness < initial.firmness
    assert fitted.error_px < 0.9 * initial.error_px


def test_auto_search_corrects_excessive_prior_weight(tmp_path, monkeypatch):
    start = fit_constants.START._replace(exact=fit_constants.START.exact._replace(prior=0.1))
    monkeypatch.setattr(fit_constants, "START", start)
    monkeypatch.setattr(fit_constants, "_SEARCHED_FIELDS", ["prior"])
    fit_constants.main(WEIGHTS_PATH, tmp_path / "constants.json", 1, [100])
    assert read_constants(tmp_path / "constants.json")["exact"]["prior"] < 0.1


def test_photometric_search_yields_accurate_constants(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_photometric, "_SIZE", 64)
    fit_photometric.main(tmp_path / "table.csv", capture_count=1)
    errors = pd.read_csv(tmp_path / "table.csv")["error_deg"]
    assert len(errors) == 2 and errors.max() < 15


def test_shipped_held_out_images_are_reproduced(tmp_path):
    render_held_out.main(tmp_path / "images.npz", image_count=1)
    (actual,), shipped = load_labeled_images(tmp_path / "images.npz"), load_labeled_images()
    assert (len(shipped), shipped[0].appearance) == (20, actual.appearance)
    assert np.abs(shipped[0].color - actual.color).mean() < 1e-3
    assert np.abs(shipped[0].normals - actual.normals).mean() < 1e-3


def test_robust_loss_search_does_not_increase_error(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_robust_loss, "_SIZE", 24)
    monkeypatch.setattr(fit_robust_loss, "_FACTORS", [4])
    blobs = fit_robust_loss.render_noisy_blobs(1)
    photograph = fit_robust_loss.simulate_photograph(0)
    rows = list(fit_robust_loss.fit_loss_constants(blobs, [photograph]))
    first, last = (row["error_deg"] for row in rows if row["fitted"] == "shadow")
    assert last <= first


def test_training_examples_vary_and_are_lit_from_the_top():
    y, x = np.mgrid[40:-40:-1, -40:40]
    coverage, z = x**2 + y**2 < 36**2, np.sqrt(np.maximum(37**2 - x**2 - y**2, 0))
    front, back = np.where(coverage, z, BACKGROUND_DEPTH), np.full(z.shape, BACKGROUND_DEPTH)
    sphere = np.float32([*np.array([x, y, z]) * coverage / 37, coverage, front, back, 0 * z])
    examples = [make_example(sphere, create_rng(index, "test")) for index in range(60)]
    assert {example.appearance for example in examples} == {"ideal", "matte", "glossy", "painted"}
    assert all(np.isfinite(example.gain).all() for example in examples)
    images = [example.network_input[0][1] * coverage for example in examples]
    mean = np.mean([image / image.sum() for image in images], axis=0)
    assert (mean * y).sum() > 5 * abs((mean * x).sum())
