"""The trained network and the constants of `auto`, which `make prior` produces."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.reconstruction.prior.inputs import CHANNEL_COUNT

_FIX = "Install shadeflow again, or copy there the weights.onnx that `make prior` writes."

WEIGHTS_PATH = Path(__file__).with_name("shipped.onnx")
CONSTANTS_PATH = Path(__file__).with_name("shipped.json")


def run_network(weights: Path, features: Array) -> Array:
    """Return the maps (B, 6, H, W) of features (B, CHANNELS, H, W); see `Network`."""
    return load_session(weights).run(None, {"features": features})[0]


@cache
def load_session(weights: Path) -> Any:
    """Return the ONNX Runtime session of `weights`. The cache holds about 40 MB for it."""
    # Otherwise onnxruntime starts a thread that sends telemetry.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime  # The paper's methods do not need it.

    if not weights.is_file():
        raise InputError(f"{weights}, which holds the prior's weights, is missing. {_FIX}")
    options = onnxruntime.SessionOptions()
    # One thread fixes the order of the sums, so the result is independent of the core count.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level, options.enable_cpu_mem_arena = 4, False
    contents = weights.read_bytes()
    try:
        session = onnxruntime.InferenceSession(contents, options, ["CPUExecutionProvider"])
        inputs = [(item.name, item.shape[1]) for item in session.get_inputs()]
    except Exception:  # Its errors have no common base class.
        inputs = []
    if inputs != [("features", CHANNEL_COUNT)]:
        raise InputError(f"{weights}, which holds the prior's weights, is damaged. {_FIX}")
    return session
