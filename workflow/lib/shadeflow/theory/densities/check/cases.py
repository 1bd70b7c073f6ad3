"""The Monte Carlo cases of a study's table and figures, built from their config entries."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.theory.cubic import compute_numerical_response
from shadeflow.theory.densities import formulas, light_laws
from shadeflow.theory.densities.check import monte_carlo
from shadeflow.theory.densities.check.monte_carlo import COLUMNS, Agreement, Density, Grid, Quantity
from shadeflow.theory.patch import Formula, Patch

type Description = Mapping[str, Any]

LAWS: dict[str, type[light_laws.LightLaw]] = {
    "uniform": light_laws.UniformLights,
    "gaussian": light_laws.GaussianLights,
    "ball": light_laws.BallLights,
    "von-mises-fisher": light_laws.VonMisesFisherLights,
}
PILOT_SAMPLE_COUNT = 20_000
FIGURE_LAW_COUNT = 4
STANDARD_GAUSSIAN = {"name": "standard Gaussian", "kind": "gaussian"}


def make_patch(description: Description) -> Patch:
    """Return the patch with these parameters, its angles in degrees."""
    return Patch.from_degrees(**_get_arguments(description))


def make_law(description: Description) -> light_laws.LightLaw:
    """Return the law of this `kind`."""
    return LAWS[description["kind"]](**_get_arguments(description))


def select_density(
    patch: Patch, lights: light_laws.LightLaw, quantity: Quantity, noise: float, formula: Formula
) -> Density:
    """Return the public density of `quantity`; its `_on_support` variant if the law is singular."""
    name, options = f"{quantity}_density", {} if quantity == "gradient" else {"formula": formula}

    def evaluate(function: Callable[..., Array], measured: Array, **keywords: float) -> Array:
        derivatives = np.split(measured, [2], axis=-1) if quantity == "joint" else [measured]
        return function(patch, *derivatives, lights, **keywords, **options)

    density = partial(evaluate, getattr(formulas, name), noise=noise)
    try:
        density(np.zeros(5)[COLUMNS[quantity]])
    except formulas.SingularLawError:
        return partial(evaluate, getattr(formulas, f"{name}_on_support"))
    return density


def verify_densities(densities: Description, law: Description, seed: int) -> Iterator[Description]:
    """Yield a row of results under `law` for every patch and quantity of the config section.

    These cases use one sample of lights. Bonferroni's correction allows the dependence.
    """
    lights, rng, sample_count = make_law(law), create_rng(seed, law["name"]), densities["samples"]
    pilot = monte_carlo.sample_variates(lights, PILOT_SAMPLE_COUNT, rng, noisy=True)
    patches = {description["name"]: make_patch(description) for description in densities["patches"]}
    measured = {(entry["quantity"], entry["noise"]) for entry in densities["quantities"]}
    grids = {}
    for name, patch in patches.items():
        response = compute_numerical_response(patch)
        for quantity, noise in measured:
            columns = response[:, COLUMNS[quantity]]
            grids[name, quantity, noise] = Grid(columns, lights, noise, pilot)
    histograms = monte_carlo.count_jointly([*grids.values()], lights, sample_count, rng)
    counts = dict(zip(grids, histograms, strict=True))
    for name, entry in product(patches, densities["quantities"]):
        _, quantity, noise = key = name, entry["quantity"], entry["noise"]
        density = select_density(patches[name], lights, **entry)
        fit = Agreement(counts[key], grids[key].integrate_density(density, sample_count))
        label = f"{quantity}+noise={noise!r}" if noise else quantity
        case = "/".join([name, law["name"], label, entry["formula"]])
        yield {"case": case, "patch": name, "law": law["name"], **entry, **fit.summarize()}


class FigureCase(NamedTuple):
    """One case of the figures."""

    quantity: Quantity
    law: Description
    formula: Formula = "exact"

    def run(
        self, patch: Patch, sample_counts: Sequence[int], seed: int, bins: int
    ) -> tuple[Grid, list[Agreement]]:
        """Return the case's grid, and its test on independent samples of ascending sizes."""
        rng = create_rng(seed, "example", self.law["name"], self.quantity)
        lights = make_law(self.law)
        pilot = monte_carlo.sample_variates(lights, PILOT_SAMPLE_COUNT, rng, noisy=False)
        response = compute_numerical_response(patch)[:, COLUMNS[self.quantity]]
        grid = Grid(response, lights, 0.0, pilot, bins)
        density = select_density(patch, lights, self.quantity, 0.0, self.formula)
        probabilities = grid.integrate_density(density, sample_counts[-1])
        samples = [monte_carlo.count_jointly([grid], lights, n, rng)[0] for n in sample_counts]
        return grid, [Agreement(counts, probabilities) for counts in samples]


class Histogram(NamedTuple):
    """A case over its first two measured numbers: (Ix, Iy), or (Ixx, Ixy) summed over Iyy."""

    case: FigureCase
    corners: Array  # (n + 1, n + 1, 2)
    counts: Array  # (n, n)
    expected: Array  # (n, n)
    fit: Agreement


def select_figure_cases(patch: Patch, laws: Sequence[Description]) -> list[FigureCase]:
    """Return the gradient under the first laws, and both Hessian formulas under a Gaussian."""
    if patch.d2n_rank() < 3:
        raise InputError(
            "densities.example has a D²n of rank below 3, so its Hessian has no density to plot. "
            "Change its third-order terms."
        )
    gaussian = next((law for law in laws if law["kind"] == "gaussian"), STANDARD_GAUSSIAN)
    gradients = [FigureCase("gradient", law) for law in laws[:FIGURE_LAW_COUNT]]
    return [*gradients, FigureCase("hessian", gaussian), FigureCase("hessian", gaussian, "printed")]


def compute_histogram(case: FigureCase, patch: Patch, sample_count: int, seed: int) -> Histogram:
    """Return the sampled and the expected counts of a case, on as fine a grid as samples allow."""
    bins = int(np.clip(sample_count**0.25 * 1.25, 12, 40))
    grid, (fit,) = case.run(patch, [sample_count], seed, bins)
    positions = np.dstack([*np.indices((bins + 1, bins + 1, 1))[: len(grid.low)]])
    counts, probabilities = (values[:-1].reshape(bins, bins, -1).sum(axis=-1) for values in fit)
    corners = grid.locate_points(positions)[0][..., :2]
    return Histogram(case, corners, counts, sample_count * probabilities, fit)


def measure_convergence(
    case: FigureCase, patch: Patch, sample_count: int, seed: int
) -> list[dict[str, Any]]:
    """Return the distance of independent samples of growing size, on one coarse grid."""
    sizes = np.geomspace(min(1000, sample_count // 10), sample_count, 10).round().astype(int)
    names = {"quantity": case.quantity, "law": case.law["name"], "formula": case.formula}
    return [names | fit.summarize() for fit in case.run(patch, sizes.tolist(), seed, bins=10)[1]]


def _get_arguments(description: Description) -> dict[str, Any]:
    keys = description.keys() - {"name", "kind"}
    return {key: description[key] for key in keys if description[key] is not None}
