"""Test a density against a histogram of image derivatives under random lights.

The cells form a grid in a chart in which the support is a box. The chart depends on the response J
of the measurements ℓᵀJ and on a pilot sample, never on the density under test.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, gammainc

from shadeflow.core.typing import Array
from shadeflow.theory.densities.light_laws import LightLaw

type Quantity = Literal["gradient", "hessian", "joint"]
type Density = Callable[[Array], Array]

COLUMNS = {"gradient": slice(0, 2), "hessian": slice(2, 5), "joint": slice(0, 5)}
NUMERICAL_RANK_TOLERANCE = 1e-9
BLOCK_SIZE = 20_000  # samples or quadrature nodes
BIN_COUNTS = {1: 200, 2: 40, 3: 10}  # per axis, by the chart's dimension
MARGIN = 0.35  # of the grid around the pilot sample, as a fraction of its range
QUADRATURE_ORDERS = (2, 3, 4, 6, 9, 14, 21)
# Smaller expected counts are pooled, or Pearson's statistic would not follow χ² in the far tail.
MIN_EXPECTED_COUNT = 20


@dataclass
class Chart:
    """A map from coordinates within ±`limit` to components, which multiply `steps` (k, d).

    In this base class, the coordinates are the components.
    """

    steps: Array
    volume: Array  # of the density's measure, per unit volume of the components
    limit: ClassVar[float] = np.inf

    def to_coordinates(self, components: Array) -> Array:
        """Return the coordinates (n, ...) of `components` (k, ...)."""
        return components

    def to_components(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the components (k, ...), and the measure (...) per unit of `coordinates`."""
        return coordinates, self.volume


class BallChart(Chart):
    """tan(a/2), tan(b/2), tan(c/2) of the light (sin a, cos a sin b, cos a cos b sin c).

    The Jacobian vanishes at the boundary, and there cancels the infinite density of unit lights.
    Unlike the angles, their tangents need no trigonometric function per sample.
    """

    limit = 1.0

    def to_coordinates(self, components: Array) -> Array:
        tangents, radius = np.empty_like(components), 1.0
        for tangent, component in zip(tangents, components, strict=True):
            previous, radius = radius, np.sqrt(np.abs(radius**2 - component**2))
            np.divide(component, previous + radius, out=tangent)
        return tangents

    def to_components(self, coordinates: Array) -> tuple[Array, Array]:
        derivatives = 2 / (1 + coordinates**2)
        components, radii = coordinates * derivatives, np.cumprod(derivatives - 1, axis=0)
        components[1:] *= radii[:-1]
        return components, self.volume * (radii * derivatives).prod(axis=0)


class SphereChart(Chart):
    """tan(a/2) and tan(b/4) of the unit light ℓ = (sin a, cos a sin b, cos a cos b).

    `volume` is a matrix (3, m): a unit of the sphere's area has the measure |ℓᵀ`volume`|.
    """

    limit = 1.0

    def to_coordinates(self, components: Array) -> Array:
        x, y, z = components
        radius = np.sqrt(y * y + z * z)
        chord = np.sqrt(2 * radius * (radius + z)) + 1e-300  # 2 cos a cos(b/2)
        return np.array([x / (1 + radius), (y / (radius + z + chord)).clip(-1, 1)])

    def to_components(self, coordinates: Array) -> tuple[Array, Array]:
        a, b = 2 * np.arctan(coordinates[0]), 4 * np.arctan(coordinates[1])
        light = np.array([np.sin(a), np.cos(a) * np.sin(b), np.cos(a) * np.cos(b)])
        stretch = np.linalg.norm(np.tensordot(self.volume, light, (0, 0)), axis=0)
        return light, 8 * np.cos(a) * stretch / (1 + coordinates**2).prod(axis=0)


def select_chart(response: Array, lights: LightLaw, pilot: Array) -> Chart:
    """Return the chart for ℓᵀ`response` without noise: ∇I (3, 2), vech H (3, 3) or both (3, 5)."""
    # The joint density is per unit of ∇I and of the light's other components, in that order.
    is_joint = response.shape[1] == 5
    first_axes, singular_values = _find_observable_axes(response[:, :2] if is_joint else response)
    residual = response - first_axes @ first_axes.T @ response
    other_axes, _ = _find_observable_axes(residual, scale=np.linalg.svdvals(response)[0])
    steps, volume = np.hstack([first_axes, other_axes]).T @ response, singular_values.prod()

    if lights.unit_length and len(steps) == 3:
        # The cofactors of `steps` map the sphere's normal to the ellipsoid's area element.
        cofactors = np.cross(steps[[1, 2, 0], :3], steps[[2, 0, 1], :3])
        joint_volume = volume * np.eye(3)[:, len(singular_values) :]
        return SphereChart(steps, joint_volume if is_joint else cofactors)
    if lights.bounded:
        return BallChart(steps, volume)
    if len(steps) == response.shape[1]:
        steps, volume = np.eye(len(steps)), 1.0
    return whiten_chart(steps, volume, pilot)


def whiten_chart(steps: Array, volume: float, pilot: Array) -> Chart:
    """Return the chart on the span of `steps` in which `pilot` (N, d) has unit covariance.

    The whitening is triangular, so the first components depend on the first coordinates alone.
    """
    centered = (pilot - pilot.mean(axis=0)) @ np.linalg.pinv(steps)
    cholesky = np.linalg.qr(centered, mode="r") / np.sqrt(len(pilot))
    return Chart(cholesky @ steps, volume * np.abs(np.linalg.det(cholesky)))


def _find_observable_axes(response: Array, scale: float | None = None) -> tuple[Array, Array]:
    """Return the left singular vectors (3, r) and values (r,) that are numerically nonzero."""
    axes, singular_values, _ = np.linalg.svd(response, full_matrices=False)
    observable = singular_values > NUMERICAL_RANK_TOLERANCE * (scale or singular_values[0])
    return axes[:, observable], singular_values[observable]


class Grid:
    """Histogram cells that cover the measurements ℓᵀ`response` (3, d) plus `noise`.

    A measurement is linear in the variates of `sample_variates`, of which `pilot` is a sample.
    """

    def __init__(
        self, response: Array, lights: LightLaw, noise: float, pilot: Array, bins: int = 0
    ) -> None:
        dimension = response.shape[1]
        mixing = np.vstack([response, noise * np.eye(dimension)]) if noise else response
        measured = pilot[: len(mixing)].T @ mixing
        # Axes beyond the third hold only noise. The two-point Gauss–Hermite rule at ±`offset`
        # integrates them out. It is exact for that Gaussian, and wrong for another width or center.
        axes = np.linalg.svd(response).Vh if dimension > 3 else np.eye(dimension)
        self.offset = noise * axes[3:].sum(axis=0)
        if noise:
            volume = (noise * np.sqrt(2 * np.pi * np.e)) ** len(axes[3:])
            self.chart = whiten_chart(axes[:3], volume, measured)
        else:
            self.chart = select_chart(response, lights, measured)
        self.projection = np.linalg.pinv(self.chart.steps).T @ mixing.T
        coordinates = self.chart.to_coordinates(self.projection @ pilot[: len(mixing)])
        margin = MARGIN * np.ptp(coordinates, axis=1)
        self.low = np.maximum(coordinates.min(axis=1) - margin, -self.chart.limit)
        high = np.minimum(coordinates.max(axis=1) + margin, self.chart.limit)
        self.bins = bins or BIN_COUNTS[len(high)]
        self.width = (high - self.low) / self.bins
        self.is_occupied = self.count_samples(pilot)[:-1] > 0

    def count_samples(self, variates: Array) -> Array:
        """Return the cells' counts, flattened, followed by the count outside the grid."""
        indices = self.chart.to_coordinates(self.projection @ variates[: self.projection.shape[1]])
        # The grid gets a border of one cell. The factor keeps the upper limit in the last cell.
        indices -= self.low[:, None]
        indices *= (1 - 1e-15) / self.width[:, None]
        np.floor(indices.clip(-1, self.bins, out=indices), out=indices)
        shape = (self.bins + 2,) * len(indices)
        strides = (self.bins + 2.0) ** np.arange(len(indices))[::-1]
        flat_indices = (strides @ indices + strides.sum()).astype(int)
        counts = np.bincount(flat_indices, minlength=shape[0] ** len(shape)).reshape(shape)
        counts = counts[(slice(1, -1),) * len(shape)]
        return np.append(counts, len(flat_indices) - counts.sum())

    def locate_points(self, positions: Array) -> tuple[Array, Array]:
        """Return the measurements (..., d) at `positions` (..., n) in cells, and the Jacobian."""
        coordinates = np.moveaxis(self.low + self.width * positions, -1, 0)
        components, volume = self.chart.to_components(np.ascontiguousarray(coordinates))
        return np.tensordot(components, self.chart.steps, (0, 0)), volume * self.width.prod()

    def integrate_density(self, density: Density, sample_count: int) -> Array:
        """Return the probabilities of the cells of `count_samples`.

        A cell's Gauss–Legendre order increases until the last change is below 3% of the standard
        deviation of its frequency at `sample_count`. A cell without pilot samples starts from 0.
        """
        corners = np.argwhere(np.ones((self.bins,) * len(self.low)))
        masses, pending = np.where(self.is_occupied, np.inf, 0), np.arange(len(corners))
        for order in QUADRATURE_ORDERS:
            nodes, weights = np.polynomial.legendre.leggauss(order)
            indices = np.argwhere(np.ones((order,) * len(self.low)))
            nodes, weights = (nodes[indices] + 1) / 2, (weights[indices] / 2).prod(axis=1)
            offsets, previous = np.outer(np.resize([1, -1], len(nodes)), self.offset), masses.copy()
            for block in np.array_split(pending, len(pending) * len(nodes) // BLOCK_SIZE + 1):
                measurements, volumes = self.locate_points(corners[block, None] + nodes)
                values = density((measurements + offsets).reshape(-1, len(self.offset)))
                masses[block] = (values.reshape(-1, len(nodes)) * volumes) @ weights
            deviation = np.sqrt((masses + 0.01 / sample_count) / sample_count)
            if not len(pending := np.flatnonzero(np.abs(masses - previous) > 0.03 * deviation)):
                break
        return np.append(masses, max(1 - masses.sum(), 0))


def sample_variates(lights: LightLaw, count: int, rng: np.random.Generator, noisy: bool) -> Array:
    """Return lights (3, `count`). If `noisy`, five rows of unit noise follow the same lights."""
    noise = rng.spawn(1)[0].standard_normal((5 * noisy, count))
    return np.vstack([lights.sample(count, rng).T, noise])


def count_jointly(
    grids: Sequence[Grid], lights: LightLaw, sample_count: int, rng: np.random.Generator
) -> list[Array]:
    """Return the counts in `grids` of one sample of lights and noise."""
    noisy = any(grid.projection.shape[1] > 3 for grid in grids)
    counts = [np.zeros(len(grid.is_occupied) + 1, int) for grid in grids]
    for start in range(0, sample_count, BLOCK_SIZE):
        variates = sample_variates(lights, min(BLOCK_SIZE, sample_count - start), rng, noisy)
        for total, grid in zip(counts, grids, strict=True):
            total += grid.count_samples(variates)
    return counts


class Agreement(NamedTuple):
    """Counts and probabilities of the same cells. The last cell is everything outside the grid."""

    counts: Array
    probabilities: Array

    @property
    def p_value(self) -> float:
        """The p-value of Pearson's χ² test. The probabilities are not rescaled to sum to 1."""
        counts, expected = self.counts, self.probabilities * self.counts.sum()
        ends, pooled = [0], 0.0
        for end, value in enumerate(expected.tolist(), 1):
            pooled += value
            if pooled >= MIN_EXPECTED_COUNT:
                ends.append(end)
                pooled = 0.0
        if len(starts := ends[:-1]) < 2:
            # Nearly all is expected in one cell. The count in the rest is then a Poisson variable.
            rest = np.arange(len(counts)) != expected.argmax()
            return gammainc(counts[rest].sum(), expected[rest].sum()) if counts[rest].any() else 1.0
        counts, expected = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
        return chdtrc(len(starts) - 1, ((counts - expected) ** 2 / expected).sum())

    def summarize(self) -> dict[str, float]:
        """Return the table columns of this test. `mass` is the density's integral over the grid."""
        sample_count = int(self.counts.sum())
        variances = self.probabilities * (1 - self.probabilities).clip(min=0) / sample_count
        return {
            "samples": sample_count,
            "mass": self.probabilities[:-1].sum(),
            "p_value": self.p_value,
            "total_variation": np.abs(self.counts / sample_count - self.probabilities).sum() / 2,
            "total_variation_by_chance": np.sqrt(variances / (2 * np.pi)).sum(),
        }
