"""The accuracy and speed of the patch's derivatives and densities."""

import cProfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.stats import multivariate_normal

import shadeflow as sf
from benchmarks.harness import Row, cpu_seconds
from shadeflow.theory.cubic import compute_numerical_response

MILLION = 1_000_000
PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
GAUSSIAN = sf.GaussianLights([0.1, 0.4, 0.7], [[0.25, 0.05, 0], [0.05, 0.16, 0], [0, 0, 0.09]])
LAWS = {
    "uniform": sf.UniformLights(),
    "Gaussian": GAUSSIAN,
    "ball": sf.BallLights(),
    "von Mises–Fisher": sf.VonMisesFisherLights([0, 1, 1], 4),
}


def measure() -> Iterator[Row]:
    yield from _measure_exactness()
    yield from _measure_density_speed()
    yield from _measure_vectorization()


def _sample_patches(count: int) -> sf.Patch:
    rng = np.random.default_rng(0)
    return sf.Patch(np.radians(np.linspace(0, 75, count)), *rng.standard_normal((8, count)))


def _measure_exactness() -> Iterator[Row]:
    patches = _sample_patches(300)
    numerical = np.dsplit(
        np.array([compute_numerical_response(patches[k]) for k in range(300)]), [2]
    )
    closed_forms = {"Dn": patches.dn(), "D²n": patches.d2n_vech()}
    for (name, exact), estimate in zip(closed_forms.items(), numerical, strict=True):
        error = (np.abs(exact - estimate).max(axis=(1, 2)) / np.abs(exact).max(axis=(1, 2))).max()
        name = f"{name} against numerical differentiation, to 75° of slant"
        yield Row(name, error, maximum=1e-10, note="largest relative error of 300 patches")


def _measure_density_speed() -> Iterator[Row]:
    quantities: dict[str, tuple[Callable[..., object], np.ndarray, list[str]]] = {
        "gradient": (sf.gradient_density, PATCH.dn(), list(LAWS)),
        "Hessian": (sf.hessian_density, PATCH.d2n_vech(), ["Gaussian", "ball"]),
    }
    for quantity, (density, response, laws) in quantities.items():
        mean, cov = GAUSSIAN.mean @ response, response.T @ GAUSSIAN.cov @ response
        points = GAUSSIAN.sample(MILLION, seed=0) @ response
        scipy_seconds = cpu_seconds(partial(multivariate_normal.pdf, points, mean, cov))
        for law, noise in [*((law, 0.0) for law in laws), ("Gaussian", 0.1)]:
            density_seconds = cpu_seconds(partial(density, PATCH, points, LAWS[law], noise))
            name = f"10⁶ {quantity} densities, {law}{' with noise' if noise else ''} / SciPy's pdf"
            yield Row(name, density_seconds / scipy_seconds, "×", maximum=3)
        seconds = cpu_seconds(partial(density, PATCH, points[:20_000], LAWS["uniform"], 0.1))
        name = f"one {quantity} density, uniform with noise"
        yield Row(name, seconds / 20_000 * 1e6, "µs", note="by quadrature")


def _measure_vectorization() -> Iterator[Row]:
    def compute_derivatives(patch: sf.Patch) -> object:
        return patch.dn(), patch.d2n()

    def count_python_calls(patch: sf.Patch) -> int:
        with cProfile.Profile() as profile:
            compute_derivatives(patch)
        return sum(entry.callcount for entry in profile.getstats())

    large_batch, small_batch = _sample_patches(MILLION), _sample_patches(10)
    batch_seconds = cpu_seconds(partial(compute_derivatives, large_batch), repeats=1)
    loop_seconds = (
        cpu_seconds(lambda: [compute_derivatives(PATCH) for _ in range(200)]) / 200 * MILLION
    )
    calls = count_python_calls(large_batch) / count_python_calls(small_batch)
    yield Row("Dn and D²n: Python calls for 10⁶ patches / for 10", calls, "×", maximum=1)
    name = "Dn and D²n of 10⁶ patches: one by one / in one call"
    yield Row(name, loop_seconds / batch_seconds, "×", note=f"{batch_seconds:.2f} s in one call")
