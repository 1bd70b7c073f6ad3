"""Tables of verdicts as Markdown and LaTeX, for use in a paper."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from shadeflow.io.atomic import write_text
from shadeflow.io.markup import format_latex_table, format_markdown_table
from shadeflow.pipeline.experiment.formatting import format_effect, format_slant, format_verdict


def publish_table(
    stem: Path, table: pd.DataFrame, caption: str, width_fractions: Sequence[float] = ()
) -> None:
    """Write a `table` of strings to STEM.md and STEM.tex."""
    write_text(Path(f"{stem}.md"), format_markdown_table(table, caption))
    write_text(Path(f"{stem}.tex"), format_latex_table(table, caption, width_fractions))


def publish_verdicts(
    stem: Path, verdicts: pd.DataFrame, solves: pd.DataFrame, conditions: Sequence[str] = ()
) -> None:
    """Publish the `verdicts` on `solves` by claim. `conditions` has a phrase for each, or none."""
    rows = []
    for index in pd.factorize(verdicts["claim"])[0].argsort(kind="stable"):
        row, effect = verdicts.iloc[index], ""
        statement = " ".join(row["statement"].split())
        if pd.notna(row["effect"]):
            size, interval = format_effect(*row[["effect", "ci_low", "ci_high", "unit"]])
            effect = f"{size} [{interval}]" if interval else size
        if conditions and (effect or not row["reason"]):
            statement += f", {conditions[index]}"
        verdict = format_verdict(row["verdict"], row.get("is_smaller", False))
        rows.append((statement, "; ".join(filter(None, [effect, row["reason"]])), verdict))
    table = pd.DataFrame(rows, columns=["Claim", "Effect [95%]", "Verdict"]).drop_duplicates()
    low, high = solves["light_slant_deg"].agg(["min", "max"])
    lights = " to ".join(dict.fromkeys(map(format_slant, (low, high))))
    caption = (
        "Each claim's paired effect, with its 95% interval over shapes, and the verdict."
        f" Shapes: {solves['shape'].nunique()}. True lights: {solves['light'].nunique()},"
        f" at {lights}."
    )
    publish_table(stem, table, caption, (0.28, 0.25))
