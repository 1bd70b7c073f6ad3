"""Judge the built-in claims and the config's: overall, and by kind, shape and perturbation."""

from shadeflow.io.tables import read_table, write_table
from shadeflow.pipeline.experiment.claims import list_claims
from shadeflow.pipeline.experiment.formatting import KIND_LABELS
from shadeflow.pipeline.experiment.publication import publish_verdicts
from shadeflow.pipeline.experiment.verdicts import judge_cells, judge_claims
from shadeflow.pipeline.scripts import create_parser, run_script

# One shape has no interval and no verdict.
SHAPE_COLUMNS = ["effect", "effect_percent", "unit", "pairs", "statement", "source"]


def main() -> None:
    parser = create_parser(__doc__, "claims")
    parser.add_argument("errors", help="reconstructions.csv")
    parser.add_argument("directory", help="where to write claims.{csv,md,tex} and claims_by_*.csv")
    args = parser.parse_args()
    errors, claims = read_table(args.errors), list_claims(args.config.claims)
    errors = errors if "kind" in errors else errors.assign(kind="")
    verdicts, by_kind = judge_claims(errors, claims), judge_cells(errors, ["kind"], claims)
    write_table(args.directory / "claims.csv", verdicts)
    write_table(args.directory / "claims_by_kind.csv", by_kind)
    by_shape = judge_cells(errors, ["shape", "kind"], claims).set_index(["claim", "shape", "kind"])
    write_table(args.directory / "claims_by_shape.csv", by_shape[SHAPE_COLUMNS].reset_index())
    by_perturbation = judge_cells(errors, ["perturbation"], claims)
    relevant = by_perturbation.query("(perturbation == 'none') == (assumed_light == 'true')")
    write_table(args.directory / "claims_by_perturbation.csv", relevant)
    if by_kind["kind"].nunique() > 1:
        conditions = [f"on {KIND_LABELS.get(kind, kind)}" for kind in by_kind["kind"]]
        publish_verdicts(args.directory / "claims", by_kind, errors, conditions)
    else:
        publish_verdicts(args.directory / "claims", verdicts, errors)


if __name__ == "__main__":
    run_script(main)
