import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from renderer.figurines import make_figurine
from renderer.layers import render_views

from shadeflow.core.errors import InputError
from shadeflow.core.seeds import create_rng
from shadeflow.pipeline.config.prior import PriorTraining
from shadeflow.reconstruction.prior.inputs import CHANNEL_COUNT
from shadeflow.reconstruction.prior.network import WEIGHTS_PATH, run_network
from tests.training.support import run_training

torch = pytest.importorskip("torch", reason="the `train` extra is not installed")

import onnx  # noqa: E402
import train_prior  # noqa: E402
from muon import orthogonalize  # noqa: E402
from network import Network, read_network  # noqa: E402


@pytest.mark.workflow
def test_workflow_trains_and_exports_network(tmp_path):
    assert "Step 45 of 45" in run_training(tmp_path, "export_prior")
    state = train_prior.load_state(tmp_path / "results/prior/network.pt")
    assert np.mean(state["errors"][-10:]) < 0.8 * np.mean(state["errors"][:10])
    network, weights = Network(state["widths"]), tmp_path / "results/prior/weights.onnx"
    network.load_state_dict(state["weights"])
    features = torch.randn(1, CHANNEL_COUNT, 48, 80)
    with torch.no_grad():
        assert_allclose(run_network(weights, features.numpy()), network(features), atol=2e-3)
        assert_array_equal(read_network(weights)(features), network(features))


@pytest.fixture(scope="module")
def train():
    shard = render_views(make_figurine(create_rng(0, "test"), "blob"), 2, 32, create_rng(0, "test"))

    def run_steps(directory, step_count, log=lambda line: None):
        torch.manual_seed(0)
        options = train_prior.TrainingOptions(0, step_count, 1, 0.02)
        return train_prior.train_network(Network([4, 4, 4, 4]), [shard], options, directory, log)

    return run_steps


def test_resumed_training_equals_uninterrupted_training(train, tmp_path, monkeypatch):
    def interrupt(line):
        if line.startswith("Step 6 "):
            raise KeyboardInterrupt

    expected, messages = train(tmp_path / "uninterrupted", 8), []
    monkeypatch.setattr(train_prior, "CHECKPOINT_INTERVAL_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, 8, interrupt)
    assert train(tmp_path, 8, messages.append).errors == expected.errors
    assert messages[0] == "Resuming after step 6."


def test_longer_run_resumes_from_shorter_run(train, tmp_path):
    messages = []
    train(tmp_path, 7)
    assert train(tmp_path, 10, messages.append).errors == train(tmp_path / "clean", 10).errors
    assert messages[0] == "Resuming after step 2."


def test_corrupt_checkpoint_or_network_is_named_in_error(tmp_path):
    (path := tmp_path / "truncated.pt").write_bytes(b"PK\3\4 truncated")
    for read in (train_prior.load_state, read_network):
        with pytest.raises(InputError, match=r"truncated\.pt is damaged"):
            read(path)


@pytest.mark.parametrize("shape", [(12, 40), (40, 12)])
def test_orthogonalize_equalizes_singular_values(shape):
    matrix = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    core = left.T @ orthogonalize(torch.tensor(1e-6 * matrix)).numpy() @ right.T
    assert_allclose(core, np.eye(12), atol=0.4)
    assert_allclose(core, np.diag(np.diag(core)), atol=1e-3)


def test_shipped_weights_record_default_config():
    card = json.loads(onnx.load(WEIGHTS_PATH).metadata_props[0].value)
    assert card["config"].items() <= PriorTraining().model_dump(mode="json").items()
    assert card["config"]["steps"] == PriorTraining().steps
    assert read_network(WEIGHTS_PATH).widths == list(PriorTraining().widths)
    assert WEIGHTS_PATH.stat().st_size < 10e6
