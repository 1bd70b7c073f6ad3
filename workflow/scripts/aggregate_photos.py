"""Tabulate the light, the fit and the error of every photograph, or why it has failed."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from shadeflow.core.text import format_shareable_path, slugify
from shadeflow.io.summaries import read_json
from shadeflow.io.tables import write_table
from shadeflow.pipeline.scripts import create_parser, run_script

COLUMNS = [
    *("name", "mean_error_deg", "median_error_deg", "coverage", "lx", "ly", "lz"),
    *("albedo", "ambient", "misfit", "mask_source", "converged", "warnings"),
]


def read_row(
    photo: dict[str, Any], root: Path, failed_logs: set[tuple[str, str]]
) -> dict[str, Any]:
    """Return one photograph's row. `failed_logs` holds the rule and slug of each failed job."""
    slug = slugify(photo["name"])
    row: dict[str, Any] = {}
    for rule, file_name in {
        "reconstruct_photo": "summary.json",
        "score_photo": "score.json",
    }.items():
        if (rule, slug) in failed_logs:
            row["error"] = read_failure(root / f"logs/{rule}/{slug}.log", photo)
            break
        if rule == "reconstruct_photo" or photo["normals"]:
            row |= read_json(root / "photos" / slug / file_name)
    row |= dict(zip(("lx", "ly", "lz"), row.get("light", ()), strict=False))
    return row | {"name": photo["name"], "warnings": " ".join(row.get("warnings", ()))}


def read_failure(log: Path, photo: dict[str, Any]) -> str:
    """Return the last error in a failed job's log, without the absolute paths of its inputs."""
    lines = log.read_text(errors="replace").splitlines() if log.exists() else []
    errors = [line.removeprefix("error: ") for line in lines if "error: " in line.lower()]
    message = errors[-1] if errors else "the job did not finish"
    for path in filter(None, (photo["image"], photo["mask"], photo["normals"])):
        message = message.replace(path, format_shareable_path(path))
    return message


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("photos", help="a JSON list with each one's name, image, mask and normals")
    parser.add_argument("results", help="the directory that contains photos/ and logs/")
    parser.add_argument("output", help="the table to write, as .csv")
    parser.add_argument("--failed-logs", nargs="+", default=[], help="of failed jobs")
    args = parser.parse_args()
    failed_logs = {(path.parent.name, path.stem) for path in args.failed_logs}
    photos = json.loads(args.photos.read_bytes())
    table = pd.DataFrame([read_row(photo, args.results, failed_logs) for photo in photos])
    write_table(args.output, table.reindex(columns=COLUMNS + ["error"] * bool(failed_logs)))


if __name__ == "__main__":
    run_script(main)
