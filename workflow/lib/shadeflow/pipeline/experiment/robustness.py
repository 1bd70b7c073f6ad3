"""Each claim's range of effects over solvers, and the condition under which it holds."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from shadeflow.pipeline.experiment.formatting import format_cell
from shadeflow.reconstruction.paper.options import PAPER_ERRORS_DEG
from shadeflow.reconstruction.paper.settings import TERMS

# The columns of `claims_by_solver.csv` that this module reads.
SOLVER_COLUMNS = ["claim", "effect", "verdict", "sweep", "solver", "boundary_ratio", "is_accurate"]
# `{times: N}` and the saved tables round each value, so equal ratios may differ in the last digit.
_RATIO_FORMAT = ".4g"


def describe_solvers(
    solves: pd.DataFrame, verdicts: pd.DataFrame, cells: Sequence[Mapping[str, Any]]
) -> pd.DataFrame:
    """Return a sweep's `verdicts`, with each cell's weights and accuracy in place of its keys."""
    keys, rows = list(cells[0]["columns"]), []
    for cell, (_, group) in zip(cells, solves.groupby(keys, sort=False, dropna=False), strict=True):
        is_reference = (group["setting"] == "intensity") & (group["perturbation"] == "none")
        error, scales = group["mean_error_deg"][is_reference].mean(), cell["scales"]
        image_weight = cell["image_weight"]
        if is_unscaled := {image_weight, *scales.values()} == {1}:
            # Its equivalent at the fitted scales, by their geometric mean over both image terms.
            image_weight /= math.sqrt(TERMS["intensity"].scale * TERMS["gradient"].scale)
        ratio = float(format(scales["boundary"] / image_weight, _RATIO_FORMAT))
        row = {"solver": format_cell(cell["columns"]), "image_weight": image_weight}
        row |= {"boundary_scale": scales["boundary"], "boundary_ratio": ratio}
        row |= {"true_light_error_deg": error, "is_accurate": error <= max(PAPER_ERRORS_DEG)}
        rows += [row | {"is_unscaled": is_unscaled}] * (len(verdicts) // len(cells))
    return verdicts.drop(columns=keys).join(pd.DataFrame(rows, verdicts.index))


def summarize_robustness(solvers: pd.DataFrame, claim_names: Sequence[str]) -> pd.DataFrame:
    """Return each claim's range of effects over the solvers that have the paper's accuracy."""
    rows = []
    for name in claim_names:
        cells = _select_accurate_cells(solvers, name)
        counts = len(cells), (cells["verdict"] == "reproduced").sum()
        rows.append((name, *counts, cells["effect"].min(), cells["effect"].max()))
    columns = ["claim", "cell_count", "reproduced_count", "min_effect", "max_effect"]
    return pd.DataFrame(rows, columns=columns)


def find_conditions(solvers: pd.DataFrame, claim_names: Sequence[str]) -> pd.DataFrame:
    """Return for each claim the range of `boundary_ratio` in which it holds.

    That is the run of consecutive ratios, with the most cells, at which every accurate cell of
    `weight_map` reproduces it. Its `exceptions` are the other accurate solvers there that do not.
    """
    rows = []
    for name in claim_names:
        cells = _select_accurate_cells(solvers, name)
        ratios, is_reproduced = cells["boundary_ratio"], cells["verdict"] == "reproduced"
        is_on_map = cells["sweep"] == "weight_map"
        groups = is_reproduced[is_on_map].groupby(ratios[is_on_map])
        holds, counts = groups.all().to_dict(), groups.size()
        runs = [list(run) for is_held, run in groupby(holds, holds.get) if is_held]
        row: dict[str, Any] = {"claim": name, "cell_count": 0}
        if run := max(runs, key=lambda run: counts[run].sum(), default=None):
            low, high = run[0], run[-1]
            row |= {"min_ratio": low, "max_ratio": high, "cell_count": counts[run].sum()}
            # A range that ends where the map does is not known to end there.
            bounds = low if low > min(holds) else 0, high if high < max(holds) else math.inf
            row["exceptions"] = "; ".join(cells["solver"][ratios.between(*bounds) & ~is_reproduced])
            extent = f"from {low:g} to {high:g}" if low < high else f"{low:g}"
            if high == max(holds):
                scope = "highest among" if low > min(holds) else "whole range of"
                extent += f", the {scope} accurate solvers"
            row["condition"] = f"where the ratio of boundary scale to image weight is {extent}"
        rows.append(row)
    columns = ["claim", "min_ratio", "max_ratio", "cell_count", "exceptions", "condition"]
    return pd.DataFrame(rows, columns=columns)


def _select_accurate_cells(solvers: pd.DataFrame, claim_name: str) -> pd.DataFrame:
    is_selected = (solvers["claim"] == claim_name) & solvers["is_accurate"].astype(bool)
    return solvers[is_selected & solvers["effect"].notna()]
