"""Tabulate the errors of sweeps, and judge the claims in each of their cells."""

import json

from shadeflow.io.tables import read_table, write_table
from shadeflow.pipeline.experiment.claims import list_claims
from shadeflow.pipeline.experiment.formatting import format_cell
from shadeflow.pipeline.experiment.publication import publish_verdicts
from shadeflow.pipeline.experiment.tables import read_mean_curves, read_sweeps
from shadeflow.pipeline.experiment.verdicts import judge_sweep
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "claims")
    parser.add_argument("sweeps", help="JSON with each sweep's cells, lights and shapes, by name")
    parser.add_argument("scores", nargs="+", help="the outputs of score_solves.py")
    parser.add_argument("directory", help="where to write study_*.csv and verdicts_*.{csv,md,tex}")
    parser.add_argument("--curves", nargs="*", help="the scores to average in convergence.csv")
    parser.add_argument("--conditions", type=str, nargs="*", default=[], help="their other starts")
    args = parser.parse_args()
    sweeps, claims = json.loads(args.sweeps.read_bytes()), list_claims(args.config.claims)
    for name, table in read_sweeps(dict.fromkeys(args.scores), sweeps):
        is_default, keys = table.pop("is_default"), list(sweeps[name]["cells"][0]["columns"])
        write_table(args.directory / f"study_{name}.csv", table)
        # The main experiment is also judged on its saved table, which has six digits.
        solves = read_table(args.directory / f"study_{name}.csv")
        groups = is_default.groupby([solves[key] for key in keys], sort=False, dropna=False)
        verdicts = judge_sweep(solves, keys, claims, groups.any().tolist())
        write_table(args.directory / f"verdicts_{name}.csv", verdicts)
        conditions = [f"with {format_cell(row)}" for row in verdicts[keys].to_dict("records")]
        publish_verdicts(args.directory / f"verdicts_{name}", verdicts, solves, conditions)
    if args.curves:
        curves = read_mean_curves(args.curves, args.conditions)
        write_table(args.directory / "convergence.csv", curves)


if __name__ == "__main__":
    run_script(main)
