"""Tables of strings as Markdown and LaTeX, with all special characters escaped."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&$~]")
_LATEX_ESCAPES = str.maketrans(
    {
        **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "°": r"$^\circ$",
        "−": "$-$",
    }
)


def format_markdown_table(table: pd.DataFrame, caption: str) -> str:
    """Return `caption` followed by `table` as a pipe table."""

    def format_row(cells: Iterable[str]) -> str:
        return "| " + " | ".join(_MARKDOWN_SPECIAL.sub(r"\\\g<0>", cell) for cell in cells) + " |"

    header = [caption, "", format_row(table.columns), "|---" * table.shape[1] + "|"]
    return "\n".join([*header, *map(format_row, table.to_numpy()), ""])


def format_latex_table(
    table: pd.DataFrame, caption: str, width_fractions: Sequence[float] = ()
) -> str:
    """Return a `tabular` that needs no package, preceded by `caption` as a comment.

    The leading columns wrap, at `width_fractions` of the line width.
    """

    def format_row(cells: Iterable[str]) -> str:
        row = " & ".join(
            r"\raggedright " * (index < len(width_fractions)) + cell.translate(_LATEX_ESCAPES)
            for index, cell in enumerate(cells)
        )
        # A leading [ or * would be parsed as an argument of the previous row's line break.
        return ("{}" if row.startswith(("[", "*")) else "") + row + r" \\"

    columns = "".join(rf"p{{{fraction:g}\linewidth}}" for fraction in width_fractions)
    columns += "l" * (table.shape[1] - len(width_fractions))
    header = [f"% {caption}", rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    body = [format_row(table.columns), r"\hline", *map(format_row, table.to_numpy())]
    return "\n".join([*header, *body, r"\hline", r"\end{tabular}", ""])
