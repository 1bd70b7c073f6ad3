"""Train the prior's network on stored views, resuming from a checkpoint. It needs PyTorch."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
import torch
from command_line import run_main
from muon import Muon
from network import Network, read_network
from torch import Tensor
from training_examples import make_example
from typer import Option

from shadeflow.core.errors import InputError
from shadeflow.core.hashing import hash_file, hash_files, hash_package, hash_value
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.atomic import atomic_path
from shadeflow.pipeline.config.load import Layer, load_config
from shadeflow.reconstruction.prior.inputs import compute_features
from shadeflow.reconstruction.prior.network import WEIGHTS_PATH

CHECKPOINT_INTERVAL_SECONDS = 60.0
_TRAINING_MODULES = ("train_prior", "training_examples", "network", "muon")
_WARM_UP_STEPS = 30
# The initial fraction of the steps, in which interreflection is weak.
_WEAK_BOUNCE_FRACTION = 0.45


class TrainingOptions(NamedTuple):
    """The training keys of the config's `prior`."""

    seed: int
    steps: int
    batch: int
    rate: float

    @property
    def constant_steps(self) -> int:
        """The number of steps before the learning rate decays."""
        return int(0.3 * self.steps)

    def compute_rate_factor(self, step: int) -> float:
        """Return the learning rate's schedule: linear warm-up, a plateau, and decay to zero."""
        remaining = (self.steps - step) / (self.steps - self.constant_steps)
        return min((step + 1) / _WARM_UP_STEPS, 1, remaining**1.5)


class TrainingState:
    """A network, its optimizers, and the record of its training so far."""

    def __init__(self, network: Network, rate: float) -> None:
        self.network = network
        cast(Any, network).to(memory_format=torch.channels_last)  # no stub has this overload
        named = dict(network.named_parameters())
        kernel_names = [
            name for name, p in named.items() if p.ndim == 4 and not name.startswith("head")
        ]
        self.optimizers = [
            Muon([named.pop(name) for name in kernel_names], rate),
            torch.optim.Adam(named.values(), rate / 5, (0.9, 0.98)),
        ]
        self.rates = [rate, rate / 5]
        self.errors: list[float] = []  # in degrees, one for each step
        self.cpu_seconds = 0.0

    def step(self, batch: Sequence[Tensor], rate_factor: float) -> None:
        """Take one optimizer step at `rate_factor` times the base learning rate."""
        inputs, *targets = batch
        total, error = compute_loss(self.network(inputs), *targets)
        if not total.isfinite():
            raise InputError("the training has diverged. Lower `prior.rate`.")
        self.network.zero_grad()
        total.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        for optimizer, rate in zip(self.optimizers, self.rates, strict=True):
            optimizer.param_groups[0]["lr"] = rate * rate_factor
            optimizer.step()
        self.errors.append(error)

    def get_checkpoint(self) -> dict[str, Any]:
        """Return the state from which training resumes bit for bit."""
        return {
            "widths": self.network.widths,
            "weights": self.network.state_dict(),
            "optimizers": [optimizer.state_dict() for optimizer in self.optimizers],
            "errors": self.errors,
            "cpu_seconds": self.cpu_seconds,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Restore a checkpoint."""
        self.network.load_state_dict(state["weights"])
        for optimizer, saved in zip(self.optimizers, state["optimizers"], strict=True):
            optimizer.load_state_dict(saved)
        self.errors, self.cpu_seconds = state["errors"], state["cpu_seconds"]


def train_network(
    network: Network,
    shards: Sequence[Array],
    options: TrainingOptions,
    checkpoints: Path,
    log: Callable[[str], object] = print,
) -> TrainingState:
    """Train on arrays of views (N, 7, S, S), from the furthest checkpoint of the same run.

    The plateau does not depend on `steps`, so a longer run resumes from that of a shorter one.
    """
    state, name = TrainingState(network, options.rate), _hash_run(network, shards, options)
    constant_path, decay_path = (
        checkpoints / f"{name}-{end}.pt" for end in ("constant", options.steps)
    )
    for path, max_step in ((decay_path, options.steps), (constant_path, options.constant_steps)):
        if path.is_file() and len((saved := load_state(path))["errors"]) <= max_step:
            state.restore(saved)
            log(f"Resuming after step {len(state.errors):,}.")
            break
    views = [view for shard in shards for view in shard]
    saved_at, saved_step, cpu_start = time.monotonic(), len(state.errors), time.process_time()
    for step in range(saved_step, options.steps):
        state.step(_make_batch(views, options, step), options.compute_rate_factor(step))
        completed, elapsed = step + 1, time.monotonic() - saved_at
        if elapsed > CHECKPOINT_INTERVAL_SECONDS or completed in (
            options.constant_steps,
            options.steps,
        ):
            state.cpu_seconds += time.process_time() - cpu_start
            save_state(
                constant_path if completed <= options.constant_steps else decay_path,
                state.get_checkpoint(),
            )
            minutes = (options.steps - completed) * elapsed / (completed - saved_step) / 60
            error = np.mean(state.errors[saved_step:])
            log(f"Step {completed:,} of {options.steps:,}: {error:.1f}°, {minutes:.0f} min left.")
            saved_at, saved_step, cpu_start = time.monotonic(), completed, time.process_time()
    return state


def compute_loss(
    maps: Tensor, normals: Tensor, gain: Tensor, coverage: Tensor
) -> tuple[Tensor, float]:
    """Return the training loss, and the normals' mean error in degrees.

    A negative log likelihood is minimal where the exponential of its map is the expected error.
    """
    predicted, *others = maps.contiguous().split([3, 1, 1, 1], 1)
    predicted_gain, log_error, log_gain_error = (channel.squeeze(1) for channel in others)
    predicted = predicted * (predicted.square().sum(1, keepdim=True) + 1e-6).rsqrt()
    error = ((predicted - normals).square().sum(1) + 1e-4).sqrt()
    gain_error = (predicted_gain - gain).abs() + 0.01
    pixel_loss = (
        error + 0.2 * gain_error + 0.03 * _compute_negative_log_likelihood(error, log_error)
    )
    pixel_loss = pixel_loss + 0.015 * _compute_negative_log_likelihood(gain_error, log_gain_error)
    area = coverage.sum((1, 2), keepdim=True)
    # Down-weight views that fill the frame, which have many pixels but little information.
    weights = coverage / (area + area.mean())
    weights /= weights.sum()
    return (weights * pixel_loss).sum(), float((weights * error.detach()).sum().rad2deg())


def save_state(path: Path, state: dict[str, Any]) -> None:
    """Write a checkpoint atomically."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        torch.save(state, file)


def load_state(path: Path) -> dict[str, Any]:
    """Read a checkpoint."""
    with path.open("rb") as file:
        try:
            return torch.load(file, weights_only=True)
        except Exception as error:  # a damaged pickle can raise anything
            raise InputError(f"{path} is damaged. Delete it and run again.") from error


def _compute_negative_log_likelihood(error: Tensor, log_expected: Tensor) -> Tensor:
    return error.detach() * torch.exp(-log_expected.clamp(min=-6)) + log_expected.clamp(min=-6)


def _make_batch(views: Sequence[Array], options: TrainingOptions, step: int) -> list[Tensor]:
    rng = create_rng(options.seed, "batch", str(step))
    indices = rng.integers(len(views), size=options.batch)
    weak_bounce = step < _WEAK_BOUNCE_FRACTION * options.steps
    examples = [make_example(views[k], rng, weak_bounce) for k in indices]
    rows = [
        (compute_features(e.network_input), e.normals, e.gain, e.network_input.coverage)
        for e in examples
    ]
    inputs, *targets = (torch.from_numpy(np.stack(column)) for column in zip(*rows, strict=True))
    return [inputs.contiguous(memory_format=torch.channels_last), *targets]


def _hash_run(network: Network, shards: Sequence[Array], options: TrainingOptions) -> str:
    """Hash a run's code, initial weights, options other than `steps`, and a sample of its views."""
    directory = Path(__file__).parent
    code = [hash_file(directory / f"{name}.py") for name in _TRAINING_MODULES]
    code.append(hash_files(directory.glob("renderer/*.py"), directory))
    code.append(hash_package("reconstruction.prior"))
    weights = [float(tensor.detach().double().sum()) for tensor in network.parameters()]
    views = [(shard.shape, float(shard[-1].sum(dtype=float))) for shard in shards]
    return hash_value([code, options._replace(steps=0), weights, views])[:12]


def main(
    output: Path,
    views: list[Path],
    config_file: Annotated[Path, Option("--config")],
    threads: int = 1,
) -> None:
    """Train on VIEWS as the config's `prior` specifies, and write the final state to OUTPUT."""
    prior = load_config([Layer.read(config_file)]).prior
    options = TrainingOptions(prior.seed, prior.steps, prior.batch, prior.rate)
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)
    start = WEIGHTS_PATH if prior.start == "shipped" else prior.start
    network = read_network(Path(start)) if start else Network(prior.widths)
    shards = [np.load(path, mmap_mode="r") for path in views]
    state = train_network(network, shards, options, output.parent / "checkpoints")
    save_state(output, state.get_checkpoint())


if __name__ == "__main__":
    run_main(main)
