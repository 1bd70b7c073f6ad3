"""State each claim over the solvers of the sweeps `weight_map`, `choices` and `cylindricity`."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from shadeflow.io.tables import read_table, write_table
from shadeflow.pipeline.config.sweeps import CALIBRATED_CYLINDRICITY
from shadeflow.pipeline.experiment import robustness, verdicts
from shadeflow.pipeline.experiment.claims import CLAIMS, Claim, list_claims
from shadeflow.pipeline.scripts import create_parser, run_script


def judge_cylindricity(solves: pd.DataFrame, cells: list[dict[str, Any]]) -> pd.DataFrame:
    """Return the verdicts on cylindricity at each scale, on all shapes and on each kind."""
    claims = [claim for claim in CLAIMS if claim.better == "gradient-cylindricity"]
    keys, tables = list(cells[0]["columns"]), []
    scales = pd.Series([cell["scales"]["cylindricity"] for cell in cells]).repeat(len(claims))
    kinds = dict(list(solves.groupby("kind", sort=False)))
    for kind, rows in {"all": solves, **(kinds if len(kinds) > 1 else {})}.items():
        table = verdicts.judge_sweep(rows, keys, claims, [cell["is_default"] for cell in cells])
        groups = rows[rows["perturbation"] != "none"].groupby(keys, sort=False, dropna=False)
        ratios = groups["cylindricity_energy_ratio"].mean().repeat(len(claims))
        columns = {"kind": kind, "scale": scales.to_numpy(), "energy_ratio": ratios.to_numpy()}
        tables.append(table.drop(columns=keys).assign(**columns))
    table = pd.concat(tables)
    return table.assign(is_calibrated=table["scale"] == CALIBRATED_CYLINDRICITY)


def judge_choices(
    solves: pd.DataFrame, cells: list[dict[str, Any]], claims: list[Claim], directory: Path
) -> None:
    """Write the verdicts under each metric, and each choice that the paper leaves open."""
    affected_settings = {
        cell["columns"]["choice"]: dict(cell["conditions"].items() - cells[0]["conditions"].items())
        for cell in cells
    }
    main_solves = read_table(directory / "reconstructions.csv")
    table = verdicts.judge_specifications(solves, main_solves, claims, affected_settings)
    write_table(directory / "claims_by_choice.csv", verdicts.select_stated_specifications(table))
    write_table(directory / "specifications.csv", table[~table["copy"]].drop(columns="copy"))


def main() -> None:
    parser = create_parser(__doc__, "claims")
    parser.add_argument("sweeps", help="JSON with the cells of each of those sweeps, by name")
    parser.add_argument("directory", help="holds their tables, and reconstructions.csv")
    args = parser.parse_args()
    tables, claims = [], list_claims(args.config.claims)
    for name, cells in json.loads(args.sweeps.read_bytes()).items():
        solves = read_table(args.directory / f"study_{name}.csv")
        if name == "choices":
            judge_choices(solves, cells, claims, args.directory)
        if name == "cylindricity":
            trial = judge_cylindricity(solves, cells)
            write_table(args.directory / "cylindricity_trial.csv", trial)
        else:
            table = read_table(args.directory / f"verdicts_{name}.csv")
            tables.append(robustness.describe_solvers(solves, table, cells).assign(sweep=name))
    empty = pd.DataFrame(columns=robustness.SOLVER_COLUMNS)
    solvers = pd.concat(tables or [empty], ignore_index=True)
    names = [claim.name for claim in claims]
    write_table(args.directory / "claims_by_solver.csv", solvers)
    write_table(args.directory / "robustness.csv", robustness.summarize_robustness(solvers, names))
    write_table(args.directory / "claim_conditions.csv", robustness.find_conditions(solvers, names))


if __name__ == "__main__":
    run_script(main)
