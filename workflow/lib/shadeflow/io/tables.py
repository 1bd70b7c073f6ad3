"""CSV tables: those that shadeflow writes, and those that users save from spreadsheets."""

import io
import json
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from shadeflow.core.errors import InputError
from shadeflow.core.text import escape_formula, parse_number, unescape_formula
from shadeflow.io.atomic import write_text

_TEXT_COLUMNS = (
    *("shape", "light", "setting", "case", "patch", "law"),
    *("photo", "name", "claim", "statement", "choice"),
)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write `table` with six significant digits and empty cells for missing values."""
    columns = table.select_dtypes(exclude=["number", "bool"]).columns
    escaped = table.assign(**{column: table[column].map(escape_formula) for column in columns})
    write_text(path, escaped.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def read_table(path: Path) -> pd.DataFrame:
    """Read a file of `write_table`. Names such as `007` or `NA` remain strings."""
    converters = dict.fromkeys(_TEXT_COLUMNS, str)
    table = pd.read_csv(path, converters=converters, keep_default_na=False, na_values=[""])
    columns = table.select_dtypes(exclude=["number", "bool"]).columns
    return table.assign(**{column: table[column].map(unescape_formula) for column in columns})


def read_text(path: Path) -> str:
    """Return the text of a UTF-8 or UTF-16 file. Undecodable bytes become U+FFFD."""
    content = path.read_bytes()
    text = content.decode(json.detect_encoding(content), errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is a workbook or another binary file. Save it as CSV UTF-8.")
    return "\n".join(re.sub("[\ufeff\u200b]", "", text).splitlines())


def parse_spreadsheet(text: str, is_header: Callable[[list[str]], bool]) -> pd.DataFrame | None:
    """Return the stripped cells below the header, indexed by line number, or None without one.

    The header is the line and delimiter with the most cells that `is_header` accepts. Titles
    above it, empty rows and comments are dropped. Cells beyond it have the column name "".
    """
    lines = text.split("\n")
    candidates = [
        (sum(map(bool, cells)), -index, delimiter)
        for index, line in enumerate(lines[:100])
        for delimiter in ",;\t|"
        if is_header(cells := line.split(delimiter))
    ]
    if not candidates:
        return None
    _, negative_index, delimiter = max(candidates, key=lambda candidate: candidate[:2])
    lines = ["" if re.match(r"#(\s|#|$)|```", line) else line for line in lines[-negative_index:]]
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=delimiter,
            names=range(max(line.count(delimiter) for line in lines) + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).map(str.strip)
    except pd.errors.ParserError as error:
        raise InputError(f"invalid CSV ({error}). Check its quotation marks.") from None
    table.index += 1 - negative_index
    header = table.iloc[0]
    is_data = table.ne("").any(axis=1) & table.ne(header).any(axis=1)
    return table[is_data].set_axis(list(header), axis=1)


def normalize_heading(heading: str) -> str:
    """Return `heading` in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def parse_decimal(text: str) -> float:
    """Return a number with a decimal point or comma, or NaN if `text` is not one."""
    return parse_number(unicodedata.normalize("NFKC", text).removeprefix("'").replace(",", "."))
