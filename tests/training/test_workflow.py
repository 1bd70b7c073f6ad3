import numpy as np
import pytest

from shadeflow.pipeline.config.load import Layer, load_config
from tests.training.support import run_training

pytestmark = pytest.mark.workflow


def test_rules_write_views_and_script_configs_without_pytorch(tmp_path):
    names = ["views/0.npy", "views/mesh-0.npy", "config/calibrate.yaml", "config/train_prior.yaml"]
    paths = [f"results/prior/{name}" for name in names]
    run_training(tmp_path, *paths)
    figurine_views, mesh_views, calibration, training = (tmp_path / path for path in paths)
    assert np.load(figurine_views).shape == (4, 7, 128, 128)
    assert np.load(mesh_views).shape == (1, 7, 128, 128)
    assert load_config([Layer.read(calibration)]).calibration.shapes == 1
    assert load_config([Layer.read(training)]).prior.steps == 45


def test_constants_target_plans_each_fit(tmp_path):
    output = run_training(tmp_path, "constants", "--dry-run")
    for table in ("calibration", "robust_loss", "patch_prior", "photometric_constants"):
        assert f"results/tables/{table}.csv" in output
    assert "train_prior" not in output
