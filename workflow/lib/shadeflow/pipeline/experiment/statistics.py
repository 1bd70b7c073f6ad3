"""Confidence intervals with the shape as the independent unit, and summary tables."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shadeflow.pipeline.experiment.claims import MEASURES

_AVERAGED_COLUMNS = [
    *("converged", "iterations", "creased"),
    *("rotation_error_deg", "relief_error_deg", "settling_steps"),
]


class Interval(NamedTuple):
    """A mean and its 95% interval. The bounds are NaN with fewer than two shapes."""

    mean: float
    low: float
    high: float


def compute_interval(values: ArrayLike, shapes: ArrayLike) -> Interval:
    """Return Student's interval for the mean of the per-shape means, ignoring NaN `values`.

    Solves of one shape are correlated, so an interval over solves would be far too narrow.
    """
    numbers = np.asarray(values, float)
    is_valid = ~np.isnan(numbers)
    shape_indices, _ = pd.factorize(np.asarray(shapes)[is_valid])
    means = np.bincount(shape_indices, numbers[is_valid]) / np.bincount(shape_indices)
    if len(means) < 2:
        return Interval(means[0] if len(means) else np.nan, np.nan, np.nan)
    half_width = _compute_t_quantile(len(means) - 1) * means.std(ddof=1) / np.sqrt(len(means))
    return Interval(means.mean(), means.mean() - half_width, means.mean() + half_width)


@cache
def _compute_t_quantile(dof: int) -> float:
    """Return the 97.5% quantile of Student's t. Importing SciPy's would add a third to a job.

    The angle atan(t / √dof) has the density cos^(dof − 1). Newton's method inverts its integral.
    """
    gamma_ratio = math.exp(math.lgamma(dof / 2) - math.lgamma((dof + 1) / 2))
    target = 0.95 * math.sqrt(math.pi) / 2 * gamma_ratio
    (nodes, weights), angle = np.polynomial.legendre.leggauss(32), 0.0
    for _ in range(12):
        integral = angle / 2 * weights @ np.cos(angle * (nodes + 1) / 2) ** (dof - 1)
        angle += (target - integral) / math.cos(angle) ** (dof - 1)
    return math.sqrt(dof) * math.tan(angle)


def label_lights(solves: pd.DataFrame) -> pd.Series:
    """Return "true" or "wrong" for the assumed light of each solve."""
    labels = np.where(solves["perturbation"] == "none", "true", "wrong")
    return pd.Series(labels, solves.index, name="assumed_light")


def _compute_error_interval(errors: pd.Series, shapes: pd.Series) -> Interval:
    """Return `compute_interval` for angular errors, clipped to [0°, 180°]."""
    return Interval(*np.clip(compute_interval(errors, shapes), 0, 180))


def drop_duplicate_shapes(table: pd.DataFrame) -> pd.DataFrame:
    """Drop each shape whose measures equal a previous shape's, as it would narrow the intervals.

    Noise is seeded by the shape's name, so only noise-free rows with a mean error are compared.
    """
    keys = table.reindex(columns=["source", "mean_error_deg"])
    is_noise_free = (keys["source"] == "baseline") | (table.get("noise", 0) == 0)
    rows = table[is_noise_free & keys["mean_error_deg"].notna()]
    if rows.empty:
        return table
    row_hashes = pd.util.hash_pandas_object(rows.filter(list(MEASURES)), index=False)
    signatures = row_hashes.groupby(rows["shape"].to_numpy(), sort=False).agg(tuple)
    return table[~table["shape"].isin(signatures.index[signatures.duplicated()])]


def summarize_errors(solves: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Return mean errors and intervals for each setting, assumed light and value of `keys`.

    `converged` and `creased` are fractions of the solves; step counts are means.
    """
    solves = drop_duplicate_shapes(solves)
    solves = solves.assign(**solves.reindex(columns=_AVERAGED_COLUMNS).astype(float))
    solves, rows = solves.assign(assumed_light=label_lights(solves)), []
    keys = "setting", "source", "assumed_light", *keys
    for values, group in solves.groupby(list(keys), sort=False, dropna=False):
        error = _compute_error_interval(group["mean_error_deg"], group["shape"])
        counts = group["shape"].nunique(), len(group)
        means = (group[name].mean() for name in _AVERAGED_COLUMNS)
        rows.append([*values, *error, group["median_error_deg"].mean(), *counts, *means])
    columns = ["mean_error_deg", "ci_low", "ci_high", "median_error_deg", "shapes", "solves"]
    return pd.DataFrame(rows, columns=[*keys, *columns, *_AVERAGED_COLUMNS])


def format_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """Return a summary as text, with a row per setting. Aligned errors are for the wrong light."""
    labels = [
        f"{mean:.1f}" + ("" if np.isnan(low) else f" [{low:.1f}, {high:.1f}]")
        for mean, low, high in summary[["mean_error_deg", "ci_low", "ci_high"]].to_numpy()
    ]
    cells = summary.assign(cell=labels).set_index("setting")
    true, wrong = (cells[cells["assumed_light"] == kind] for kind in ("true", "wrong"))
    columns = {"Source": true["source"], "True light": true["cell"], "Wrong light": wrong["cell"]}
    for heading, name in (("After rotation", "rotation"), ("After bas-relief", "relief")):
        errors = wrong[f"{name}_error_deg"]
        if errors.notna().any():
            columns[heading] = errors.map("{:.1f}".format).where(errors.notna(), "")
    return pd.DataFrame(columns).rename_axis("Setting").reset_index()


def summarize_patches(points: pd.DataFrame) -> pd.DataFrame:
    """Return local-shape errors by assumed light, on all points and the most certain quartile."""
    error_columns = ["flat_error_deg", "isophote_error_deg", "normal_error_deg"]
    rows = []
    for light, group in points.groupby("assumed_light", sort=False):
        top_quartile = group[group["sureness"] >= group["sureness"].quantile(0.75)]
        for name, subset in (("all", group), ("surest quarter", top_quartile)):
            keys = {"assumed_light": light, "points": name, "count": len(subset)}
            means = subset[[*error_columns, *subset.filter(like="holds_")]].mean().to_dict()
            rows.append(keys | means | {"effective_count": subset["effective_count"].median()})
    return pd.DataFrame(rows, columns=None if rows else ["assumed_light", "points", "count"])


def compute_cylindricity_gains(errors: pd.DataFrame) -> pd.DataFrame:
    """Return `gain_deg`, the error that the cylindricity term saves, where both settings ran."""
    keys = ["shape", "assumed_light", "cylindricity", "pixels"]
    errors = drop_duplicate_shapes(errors)
    base, extended = (errors[errors["setting"] == n] for n in ("gradient", "gradient-cylindricity"))
    pairs = base.merge(extended, on=keys, suffixes=("", "_extended"))
    return pairs[keys].assign(gain_deg=pairs["mean_error_deg"] - pairs["mean_error_deg_extended"])


def compute_gain_trend(gains: pd.DataFrame) -> Interval:
    """Return the gain's increase from cylindricity 0 to 1, from a weighted line fit per shape."""
    slopes = {
        shape: np.polyfit(rows["cylindricity"], rows["gain_deg"], 1, w=rows["pixels"] ** 0.5)[0]
        for shape, rows in gains.groupby("shape")
        if len(rows) > 1
    }
    return compute_interval(list(slopes.values()), np.array(list(slopes)))


def compute_bin_intervals(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the `mean`, `low` and `high` of `column` over shapes, indexed by cylindricity."""
    compute = _compute_error_interval if column.endswith("error_deg") else compute_interval
    bins = rows.groupby("cylindricity")
    intervals = {center: compute(group[column], group["shape"]) for center, group in bins}
    return pd.DataFrame(intervals.values(), index=list(intervals), columns=Interval._fields)
