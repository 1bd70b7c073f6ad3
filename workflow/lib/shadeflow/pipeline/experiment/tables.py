"""Read saved scores into tables."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shadeflow.core.typing import Array
from shadeflow.io.arrays import load_arrays
from shadeflow.pipeline.experiment.statistics import label_lights
from shadeflow.pipeline.migrations import ENERGY_NAMES, STORED_LABELS, migrate_scores

_ERROR_COLUMNS = ["mean_error_deg", "median_error_deg"]
_SOLVE_KEYS = ["shape", "light", "perturbation", "setting"]
# These columns are empty for methods and format versions that do not record them.
OPTIONAL_COLUMNS = {
    "converged": "boolean",
    "iterations": "Int64",
    "creased": "boolean",
    "stalled": "boolean",
    "rotation_error_deg": float,
    "relief_error_deg": float,
    "kind": "str",
    "settling_steps": "Int64",
    "gaussian_curvature_change": float,
    "cylindricity_energy_ratio": float,
}
BIN_COLUMNS = ["shape", "setting", "assumed_light", "cylindricity", "pixels", "mean_error_deg"]
# These columns of a sweep follow `creased`. Any other swept key comes last.
_LABEL_COLUMNS = ("choice", "varied", "amount")


def read_errors(paths: Iterable[Path], study: str = "main") -> pd.DataFrame:
    """Return a row for each solve of `study`, followed by the silhouette baseline's rows."""
    solves, baselines = [], {}
    for scores in map(_load_scores, paths):
        rows, baselines[str(scores["shape"])] = _build_error_rows(scores, STORED_LABELS.get(study))
        solves.append(rows)
    table = pd.concat([*solves, *baselines.values()], ignore_index=True)
    return _order_labels(table[table.pop("study") == study].astype(OPTIONAL_COLUMNS))


def read_sweeps(paths: Iterable[Path], sweeps: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each sweep's name, and `read_errors` for its `cells` on its `shapes` and `lights`.

    A cell has `columns` and `is_default` for the table, and the `conditions` of the settings.
    """
    solves, baselines = (
        pd.concat(frames, ignore_index=True).astype(OPTIONAL_COLUMNS)
        for frames in zip(*(_build_error_rows(_load_scores(path)) for path in paths), strict=True)
    )
    # Two files may hold the same condition.
    is_unique = ~solves.duplicated(["study", *_SOLVE_KEYS])
    for name, sweep in sweeps.items():
        shape_order = solves["shape"].map({shape: i for i, shape in enumerate(sweep["shapes"])})
        is_selected = is_unique & shape_order.notna() & solves["light"].isin(sweep["lights"])
        groups, parts = solves[is_selected].groupby(["setting", "study"]).groups, []
        for cell in sweep["cells"]:
            first, *others = (groups[key] for key in cell["conditions"].items())
            for rows, index in ((solves, first.append(others)), (baselines, first)):
                ordered = rows.loc[shape_order[index].sort_values(kind="stable").index]
                parts.append(ordered.assign(**cell["columns"], is_default=cell["is_default"]))
        table = pd.concat(parts, ignore_index=True).drop(columns="study")
        # A column such as `solver.blur` mixes strings and floats, which also get six digits.
        for key in table.columns[table.dtypes == "object"]:
            table[key] = table[key].map(lambda v: f"{v:g}" if type(v) is float else v, "ignore")
        yield name, _order_labels(table)


def read_curves(paths: Iterable[Path]) -> pd.DataFrame:
    """Return a row for each snapshot of each solve that has snapshots."""
    columns = [*_SOLVE_KEYS, "iteration", "mean_error_deg", "light_slant_deg"]
    tables = []
    for scores in map(_load_scores, paths):
        if "curves" in scores:
            iterations = pd.DataFrame({"iteration": scores["snapshot_iterations"]})
            rows = pd.DataFrame(_get_conditions(scores)).merge(iterations, how="cross")
            tables.append(rows.assign(mean_error_deg=scores["curves"].ravel())[columns])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def read_mean_curves(paths: Iterable[Path], conditions: Iterable[str] = ()) -> pd.DataFrame:
    """Return the mean error by start, setting, light and iteration, on cases with every start.

    It covers the main experiment and the named `conditions` of sweeps.
    """
    keys = ["start", "setting", "assumed_light"]
    columns = [*keys, "iteration", "mean_error_deg", "solves"]
    tables = [
        pd.DataFrame(scores["curves"], columns=scores["snapshot_iterations"].tolist()).assign(
            **_get_conditions(scores), start=scores["start"].tolist()
        )
        for scores in map(_load_scores, paths)
        if "curves" in scores
    ]
    if not tables:
        return pd.DataFrame(columns=columns)
    table = pd.concat(tables, ignore_index=True)
    table = table[table["study"].isin(["main", *conditions])]
    table = table.drop_duplicates([*_SOLVE_KEYS, "start"]).assign(assumed_light=label_lights)
    iterations = sorted(name for name in table if not isinstance(name, str))
    table[iterations] = table[iterations].ffill(axis=1)  # A finished solve keeps its last error.
    start_counts = table.groupby(_SOLVE_KEYS)["start"].transform("nunique")
    groups = table[start_counts == table["start"].nunique()].groupby(keys, sort=False)
    means = groups[iterations].mean().assign(solves=groups.size()).reset_index()
    rows = means.melt([*keys, "solves"], None, "iteration", "mean_error_deg", ignore_index=False)
    return rows.sort_index(kind="stable")[columns]


def read_energy_fractions(paths: Iterable[Path]) -> pd.DataFrame:
    """Return each term's mean fraction of the final energy, by setting and assumed light."""
    keys, tables = ["setting", "assumed_light"], []
    for scores in map(_load_scores, paths):
        if "energies" in scores:
            names = map(str, scores["energy_names"])
            energies = pd.DataFrame(dict(zip(names, scores["energies"].T, strict=False)))
            conditions = pd.DataFrame(_get_conditions(scores))
            labels = {"setting": conditions["setting"], "assumed_light": label_lights(conditions)}
            tables.append(energies.div(energies.sum(axis=1), axis=0).assign(**labels))
    if not tables:
        return pd.DataFrame(columns=[*keys, *ENERGY_NAMES])
    means = pd.concat(tables).groupby(keys, sort=False).mean()
    return means.reindex(columns=list(dict.fromkeys([*ENERGY_NAMES, *means]))).reset_index()


def iterate_binned_errors(
    cylindricity: Array, scores: Mapping[str, Array], bin_count: int
) -> Iterator[tuple[object, ...]]:
    """Yield a row of `BIN_COLUMNS` per light and bin, ignoring NaN in `cylindricity` (H, W)."""
    is_valid = np.isfinite(cylindricity)
    bin_indices = np.clip(cylindricity[is_valid] * bin_count, 0, bin_count - 1).astype(int)
    counts, names = np.bincount(bin_indices), (scores["shape"].item(), scores["setting"].item())
    for light in ("true", "wrong"):
        sums = np.bincount(bin_indices, scores[f"error_map_{light}"][is_valid])
        for index in np.flatnonzero(counts):
            center = (index + 0.5) / bin_count
            yield *names, f"{light} light", center, counts[index], sums[index] / counts[index]


def _load_scores(path: Path) -> dict[str, Array]:
    return migrate_scores(load_arrays(path))


def _build_error_rows(
    scores: dict[str, Array], label_columns: list[str] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each solve in `scores`, and the silhouette baseline's matching rows."""
    columns = [*_ERROR_COLUMNS, *OPTIONAL_COLUMNS, *(label_columns or ())]
    solves = _get_conditions(scores) | {name: np.array(scores.get(name))[()] for name in columns}
    baseline = {
        "setting": "silhouette",
        "source": "baseline",
        **dict.fromkeys(OPTIONAL_COLUMNS.keys() - {"kind"}),
        **dict(zip(_ERROR_COLUMNS, scores["silhouette_error_deg"], strict=True)),
        "rotation_error_deg": scores["silhouette_rotation_error_deg"],
        "relief_error_deg": scores["silhouette_relief_error_deg"],
    }
    return pd.DataFrame(solves), pd.DataFrame(solves | baseline)


def _order_labels(table: pd.DataFrame) -> pd.DataFrame:
    for name in reversed([name for name in _LABEL_COLUMNS if name in table]):
        table.insert(list(table).index("creased") + 1, name, table.pop(name))
    return table


def _get_conditions(scores: dict[str, Array]) -> dict[str, Any]:
    """Return the columns that identify each solve."""
    labels = {name: scores[name].tolist() for name in ("study", *_SOLVE_KEYS, "source")}
    return labels | {name: scores[name] for name in ("light_slant_deg", "light_error_deg", "noise")}
