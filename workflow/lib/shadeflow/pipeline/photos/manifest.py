"""The photographs of a study, from a CSV manifest or a directory."""

import difflib
import math
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from shadeflow.core.errors import InputError, prefix_errors, validate_choice
from shadeflow.io.tables import normalize_heading, parse_decimal, parse_spreadsheet, read_text
from shadeflow.pipeline.config.section import Name, Section
from shadeflow.pipeline.config.validation import validate_content
from shadeflow.pipeline.photos.directories import pair_files, print_once
from shadeflow.reconstruction.paper.settings import METHODS, Loss

_LIGHT_COLUMNS = ("lx", "ly", "lz")
_NUMERIC_COLUMNS = (*_LIGHT_COLUMNS, "albedo")
_OPTION_COLUMNS = ("lighting", "encoding", "method", "loss", "refine_light")
_COLUMNS = ("name", "image", "mask", "normals", *_NUMERIC_COLUMNS, *_OPTION_COLUMNS)
_ALIASES = {"file": "image", "filename": "image", "lightx": "lx", "lighty": "ly", "lightz": "lz"}
_MISSING_VALUES = ("", "-", "auto", "na", "n/a", "#n/a", "nan", "null", "none")
_AMBIGUOUS_NUMBER = re.compile(r"\D?[1-9]\d{0,2}[.,]\d{3}")


class ManifestEntry(Section):
    """One photograph. Paths are relative to the working directory; `mask` may be auto or none."""

    name: Name = Field("", validate_default=False)
    image: str
    mask: str = "auto"
    light: tuple[float, float, float] | None = None
    normals: str | None = None
    albedo: float | None = Field(None, gt=0)
    lighting: Literal["point", "hemispheric"] = "point"
    encoding: Literal["auto", "srgb", "linear"] = "auto"
    refine_light: bool = False
    method: str = "auto"
    loss: Loss = "squares"

    @property
    def files(self) -> list[str]:
        """The files that a solve reads."""
        return [self.image] if self.mask in ("auto", "none") else [self.image, self.mask]

    @property
    def solve_parameters(self) -> dict[str, Any]:
        """Everything that a solve depends on, except the content of its files."""
        return self.model_dump(exclude={"name", "normals"})


def list_photos(path: Path | str | None, require_files: bool = True) -> list[ManifestEntry]:
    """Return the photographs of a manifest or directory, each with a unique name.

    With `require_files=False`, a manifest may list files that another rule has yet to create.
    """
    if path is None:
        return []
    if not (path := Path(path)).exists():
        raise InputError(f"photos: {path} does not exist. Specify a manifest or a directory.")
    if path.is_dir():
        entries = [ManifestEntry.model_validate(paths) for paths in pair_files(path)]
    else:
        entries = _read_manifest(path, require_files)
    stem_counts = Counter((entry.name or Path(entry.image).stem).casefold() for entry in entries)
    entries_by_name: dict[str, ManifestEntry] = {}
    for entry in entries:
        for file in (*entry.files, entry.normals or ""):
            if "{" in file or "}" in file:
                raise InputError(f"Snakemake parses braces as wildcards. Rename {file!r}.")
        image = Path(entry.image)
        is_unique = stem_counts[image.stem.casefold()] == 1
        name = entry.name or (image.stem if is_unique else "-".join(image.parts[-2:]))
        if duplicate := entries_by_name.get(name.casefold()):
            cause = f"{path}: the name {name!r} is used twice, for {duplicate.image} and {image}."
            raise InputError(f"{cause} Assign unique names in the manifest's 'name' column.")
        entries_by_name[name.casefold()] = entry.model_copy(update={"name": name})
    return list(entries_by_name.values())


def _read_manifest(path: Path, require_files: bool) -> list[ManifestEntry]:
    text = read_text(path)
    with prefix_errors(path):
        table = parse_spreadsheet(text, lambda cells: "image" in _normalize_columns(cells))
        if table is None or table.empty:
            raise InputError("expected a header with the column 'image', and one row per image.")
        columns = _normalize_columns(list(table.columns))
        absent = [column for column in _COLUMNS if column not in columns]
        for heading, column in zip(table.columns, columns, strict=True):
            if column in _COLUMNS and columns.count(column) > 1:
                raise InputError(f"there are two columns named {column!r}. Remove one.")
            if column == "light" and "lx" in absent:
                raise InputError(f"unknown column {heading!r}. Split it into lx, ly and lz.")
            if column and column not in _COLUMNS:
                if matches := difflib.get_close_matches(column, absent, 1, 0.75):
                    raise InputError(f"unknown column {heading!r}. Did you mean {matches[0]!r}?")
                print_once(f"note: {path}: the column {heading!r} is ignored.")
    column_count = max(index for index, column in enumerate(columns) if column) + 1
    numbers = table.loc[:, [column in _NUMERIC_COLUMNS for column in columns]].to_numpy().flat
    unambiguous = (cell for cell in numbers if not _AMBIGUOUS_NUMBER.fullmatch(cell))
    decimal_marks = set("".join(unambiguous)) & {".", ","}
    entries = []
    for line_number, *cells in table.itertuples(name=None):
        with prefix_errors(f"{path}, line {line_number}"):
            if any(cells[column_count:]):
                raise InputError("the row has more cells than the header. Quote cells with commas.")
            row = dict(zip(columns, cells, strict=True))
            entries.append(_parse_row(row, path.parent, decimal_marks or {"."}, require_files))
    return entries


def _normalize_columns(headings: list[str]) -> list[str]:
    """Return the canonical name of each heading. An alias applies only if that name is absent."""
    keys = list(map(normalize_heading, headings))
    names = {alias: column for alias, column in _ALIASES.items() if column not in keys}
    return [(names | {"refinelight": "refine_light"}).get(key, key) for key in keys]


def _parse_row(
    row: dict[str, str], directory: Path, decimal_marks: set[str], require_files: bool
) -> ManifestEntry:
    fields: dict[str, Any] = {}
    for column, cell in row.items():
        if column in _COLUMNS and "\ufffd" in cell:
            raise InputError(f"{column} {cell!r} is not UTF-8. Save the file as CSV UTF-8.")
        if column == "name" and cell:
            fields[column] = " ".join(cell.split())
        elif (column, cell.casefold()) == ("mask", "none"):
            fields[column] = "none"
        elif column not in _COLUMNS or cell.casefold() in _MISSING_VALUES:
            continue
        elif column in _OPTION_COLUMNS:
            fields[column] = cell.casefold()
        elif column in _NUMERIC_COLUMNS:
            fields[column] = _parse_numeric_cell(column, cell, decimal_marks)
        else:
            fields[column] = _resolve_path(column, cell, directory, require_files)
    if light := [fields.pop(column) for column in _LIGHT_COLUMNS if column in fields]:
        if len(light) < 3 or not any(light):
            raise InputError(f"lx, ly and lz must be a nonzero vector, or all empty; got {light}")
        fields["light"] = light
    entry = validate_content(ManifestEntry, fields)
    validate_choice("method", entry.method, METHODS)
    if entry.method == "auto" and entry.loss != "squares":
        raise InputError(f"loss {entry.loss!r} requires a paper's method, such as 'gradient'.")
    return entry


def _parse_numeric_cell(column: str, cell: str, decimal_marks: set[str]) -> float:
    if _AMBIGUOUS_NUMBER.fullmatch(cell) and cell[-4] not in decimal_marks:
        cause = f"{column} {cell!r} may have a decimal mark or a thousands separator."
        raise InputError(f"{cause} Remove the separator, or add a fourth decimal.")
    if not math.isfinite(number := parse_decimal(cell)):
        raise InputError(f"{column} must be a number such as 0.5 or 0,5; got {cell!r}")
    return number + 0.0  # Snakemake would treat -0.0 and 0.0 as different parameters.


def _resolve_path(column: str, cell: str, directory: Path, require_files: bool) -> str:
    """Return the file that `cell` refers to, which may have been typed on Windows or macOS."""
    posix = re.sub("^~/", lambda _: f"{Path.home()}/", cell.replace("\\", "/").replace("\xa0", " "))
    spellings = cell, posix, *(unicodedata.normalize(form, posix) for form in ("NFC", "NFD"))
    path = next(filter(Path.is_file, (directory / spelling for spelling in spellings)), None)
    if path is None and require_files:
        cause = f"{column} {cell!r} was not found at {str(directory / posix)!r}."
        raise InputError(f"{cause} Paths are relative to the manifest's directory.")
    return str(path or directory / posix)
