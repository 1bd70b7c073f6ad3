"""Light files: CSV tables, RTI `.lp` files and plain numbers, and the images of their rows."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from shadeflow.core.diagnostics import HasDiagnostics, make_assumption
from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.core.photometry import LUMINANCE
from shadeflow.io.image_files import IMAGE_SUFFIXES, normalize_name
from shadeflow.io.tables import normalize_heading, parse_decimal, parse_spreadsheet, read_text

_STRENGTH_FILE = re.compile(r"((light|lamp|led)s?[-_. ]?)?(intensit(y|ies)|strengths?)")
_FORMAT_HINT = "Write one row of x y z per image, optionally preceded by the image's name."
_NAME_AND_VECTOR = re.compile(r"(?:(.*?)[\s;]+)?([^\s;]+)[\s;]+([^\s;]+)[\s;]+([^\s;]+)")
_PREFIXES = "l|light|lamp|led|dir|direction|pos|position"
_AXIS_HEADING = re.compile(rf"(?:{_PREFIXES})*([xyz])(?:{_PREFIXES}|mm|cm|m|in|inch)*")
_POSITION_HEADING = re.compile(r".*pos.*|.*[xyz](mm|cm|m|in|inch)")
_STRENGTH_HEADING = re.compile(rf"({_PREFIXES})?(strength|intensity|power|brightness)")
_NAME_HEADING = re.compile(r"(image|img|file|picture|photo|shot|frame)?(file|name|filename|path)?")
_TOTAL_LABEL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)


class LightRow(NamedTuple):
    """A light's image name (or ""), its vector, and any separate strength: a scalar or RGB."""

    name: str
    vector: tuple[float, ...]
    strength: tuple[float, ...] = ()

    @property
    def path(self) -> Path:
        """The name as a path, with either kind of slash."""
        return Path(self.name.replace("\\", "/"))

    def is_named(self, stem: str) -> bool:
        """Return whether the name has this `stem`. Its last dot may or may not start a suffix."""
        return normalize_name(stem) in map(normalize_name, (self.path.stem, self.path.name))

    @property
    def scalar_strength(self) -> float:
        """The luminance of `strength`, or 1 if there is none."""
        is_rgb = len(self.strength) == 3
        return float(LUMINANCE @ self.strength) if is_rgb else math.prod(self.strength)


@dataclass(frozen=True, eq=False)
class LightFile(HasDiagnostics):
    """The rows of a light file, and whether its header declares them as positions."""

    SUFFIXES = (".lp", ".csv", ".tsv", ".txt")

    path: Path
    rows: tuple[LightRow, ...]
    are_positions: bool = False

    @property
    def vectors(self) -> list[tuple[float, ...]]:
        """Each row's vector (3,), multiplied by its scalar strength."""
        return [tuple(row.scalar_strength * x for x in row.vector) for row in self.rows]

    def find_images(self) -> list[Path]:
        """Return each row's image: at its path, or else by its name in this file's directory."""
        siblings = {normalize_name(path.name): path for path in self.path.parent.iterdir()}
        images = []
        for row in self.rows:
            if not row.name:
                raise InputError(
                    f"{self.path} names no images. Pass the images, and this file as `lights`."
                )
            path = self.path.parent / row.path
            if not (image := path if path.is_file() else siblings.get(normalize_name(path.name))):
                raise InputError(
                    f"{self.path} names {row.name}, which is missing. Put it in the same"
                    " directory, or pass the images, and this file as `lights`."
                )
            images.append(image)
        return images

    def find_row(self, image: Path) -> LightRow | None:
        """Return the row that names `image`, ignoring directory, case and suffix if unambiguous."""
        rows = [row for row in self.rows if row.is_named(image.stem)]
        if len(rows) > 1:
            directory, target = self.path.parent, image.resolve()
            rows = [row for row in rows if (directory / row.path).resolve() == target]
            if len(rows) != 1:
                raise InputError(f"{self.path} has two rows for {image.name}. Remove one.")
        return rows[0] if rows else None

    def match_images(self, images: Sequence[Path]) -> Self:
        """Return one row per image: by name, or in natural order if no name matches."""
        matches = [self.find_row(image) for image in images]
        if all(matches):
            return replace(self, rows=tuple(filter(None, matches)))
        if any(matches):
            raise InputError(
                f"{self.path} has no light for {images[matches.index(None)].name}. Add its row, or"
                " remove the image."
            )
        if len(self.rows) != len(images):
            raise InputError(
                f"{self.path} has {len(self.rows)} lights for {len(images)} images, and names"
                " none of them. Provide one per image."
            )
        sorted_images, rows = sorted(images, key=compute_natural_key), list(self.rows)
        if rows[0].name and len({re.sub(r"\d+", "", row.name) for row in rows}) == 1:
            rows.sort(key=lambda row: compute_natural_key(row.path))
        records = self.diagnostics
        if rows[0].name:
            message = (
                f"{self.path.name} names other images, so its lights were matched by order:"
                f" {sorted_images[0].name} has that of {rows[0].path.name}."
            )
            records += (make_assumption("lights_matched_by_order", message),)
        rows = [rows[sorted_images.index(image)] for image in images]
        return replace(self, rows=tuple(rows), diagnostics=records)


def read_lights(path: Path) -> LightFile:
    """Read a light file, with the names and strengths that DiLiGenT stores in sidecar files."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Set `lights` to a light file, or omit it.")
    text = read_text(path)
    lines = _list_data_lines(text)
    table = _parse_table(path, text) or _parse_table(path, re.sub(" +", "\t", text))
    rows, are_positions = table or (_parse_columns(lines) or _parse_rows(path, lines), False)
    if not rows:
        raise InputError(f"{path} lists no lights. {_FORMAT_HINT}")
    if any(min(row.strength, default=1) <= 0 for row in rows):
        raise InputError(f"{path} has a strength of 0 or less. Correct it, or remove its row.")
    records = []
    for sidecar in sorted(path.parent.iterdir()):
        is_text = sidecar != path and sidecar.suffix.lower() in LightFile.SUFFIXES
        stem = normalize_name(sidecar.stem) if is_text and sidecar.is_file() else ""
        if stem == "filenames" and not any(row.name for row in rows):
            names = [line for _, line in _list_data_lines(read_text(sidecar))]
            if len(names) == len(rows):
                rows = [row._replace(name=name) for row, name in zip(rows, names, strict=True)]
        elif _STRENGTH_FILE.fullmatch(stem) and _are_directions(rows):
            pairs = zip(rows, _read_strengths(sidecar, len(rows)), strict=True)
            rows = [row._replace(strength=strength) for row, strength in pairs]
            message = f"The lights' strengths were read from {sidecar.name}."
            records.append(make_assumption("strengths_file", message))
    return LightFile(path, tuple(rows), are_positions, diagnostics=tuple(records))


def compute_natural_key(path: Path) -> list[tuple[str, int]]:
    """Return a sort key that puts `owl.10` after `owl.9`."""
    tokens = re.findall(r"(\D*)(\d*)", normalize_name(str(path.with_suffix(""))))
    return [(letters, int(digits or -1)) for letters, digits in tokens]


def _are_directions(rows: Sequence[LightRow]) -> bool:
    """Return whether `rows` leave the strengths unspecified."""
    lengths = [math.hypot(*row.vector) for row in rows]
    return not rows[0].strength and max(lengths) < 1.02 * min(lengths)


def _read_strengths(path: Path, count: int) -> list[tuple[float, ...]]:
    lines = [line for _, line in _list_data_lines(read_text(path))]
    cells = [[line] if line.count(",") == 1 else _split_cells(line) for line in lines]
    rows = [tuple(filter(math.isfinite, map(parse_decimal, row))) for row in cells]
    rows = [row for row in rows if row]
    if len(rows) != count and len({len(row) for row in rows}) == 1:
        rows = list(zip(*rows, strict=True))
    if len(rows) != count or any(len(row) not in (1, 3) or min(row) <= 0 for row in rows):
        raise InputError(
            f"{path} must hold the strengths of {count} lights. Write one row per light, with one"
            " positive number or three for RGB, or move the file."
        )
    return rows


def _list_data_lines(text: str) -> list[tuple[int, str]]:
    """Return the number and text of each line that is neither blank nor a comment."""
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    return [(number, line) for number, line in lines if line.strip(",;") and line[0] not in "#%"]


def _split_cells(line: str) -> list[str]:
    """Split `line`. Its commas are decimal marks if it has another delimiter."""
    cells = re.sub(r",(\s+|$)|;", " ", re.sub(r'"\s*([^"]*)"', r"\1", line)).split()
    return cells if len(cells) > 1 else [cell for cell in "".join(cells).split(",") if cell] or [""]


def _find_axis_columns(header: Sequence[str]) -> list[int]:
    """Return the indices of the columns x, y and z, or []. Headings like `lx` take precedence."""
    keys = list(map(normalize_heading, header))
    ranked = sorted(range(len(keys)), key=lambda index: keys[index].startswith(("l", "dir")))
    axes = {match[1]: index for index in ranked if (match := _AXIS_HEADING.fullmatch(keys[index]))}
    return [axes[axis] for axis in "xyz"] if len(axes) == 3 else []


def _parse_table(path: Path, text: str) -> tuple[list[LightRow], bool] | None:
    """Return the rows under a header, if any, and whether it declares positions."""
    with prefix_errors(path):
        table = parse_spreadsheet(text, lambda cells: bool(_find_axis_columns(cells)))
    if table is None or not (axes := _find_axis_columns(list(table.columns))):
        return None
    keys = list(map(normalize_heading, table.columns))
    body = {
        line_number: cells
        for line_number, *cells in table.itertuples(name=None)
        if not any(map(_TOTAL_LABEL.fullmatch, cells[:2]))
    }

    def score_name_column(index: int) -> tuple[bool, bool, bool]:
        values = {cells[index] for cells in body.values()}
        has_files = any(value.lower().endswith(IMAGE_SUFFIXES) for value in values)
        has_heading = bool(keys[index] and _NAME_HEADING.fullmatch(keys[index]))
        return has_files and len(values) > 1, has_heading, len(values) > 1

    name_index = max(range(len(keys)), key=score_name_column)
    has_names = any(score_name_column(name_index)[:2])
    strengths = [index for index, key in enumerate(keys) if _STRENGTH_HEADING.fullmatch(key)][:1]
    rows = [
        LightRow(
            cells[name_index].removeprefix("'") if has_names else "",
            _parse_numbers(path, line_number, [cells[index] for index in axes]),
            _parse_numbers(path, line_number, [cells[index] for index in strengths]),
        )
        for line_number, cells in body.items()
    ]
    return _drop_sum_row(rows), bool(_POSITION_HEADING.fullmatch(keys[axes[0]]))


def _parse_columns(lines: Sequence[tuple[int, str]]) -> list[LightRow]:
    """Parse three rows, x, y and z, with optional row labels and a header of names, or return [].

    A 3×3 matrix is read by columns only if its columns have unit length and its rows do not.
    """
    if len(lines) not in (3, 4):
        return []
    *header, x, y, z = (_split_cells(line) for _, line in lines)
    has_labels = _find_axis_columns([x[0], y[0], z[0]]) == [0, 1, 2]
    rows = [[parse_decimal(cell) for cell in cells[has_labels:]] for cells in (x, y, z)]
    count = len(rows[0])
    if any(len(row) != count or not all(map(math.isfinite, row)) for row in rows) or count < 2:
        return []
    columns = list(zip(*rows, strict=True))
    names = header[0][-count:] if header and len(header[0]) > 1 else [""] * count
    is_row_major = count == 3 and (_are_unit_vectors(rows) or not _are_unit_vectors(columns))
    has_index_column = count == 4 and columns[0] in ((0, 1, 2), (1, 2, 3))
    are_names = len(names) == count and any(math.isnan(parse_decimal(name)) for name in names)
    if not are_names or (not has_labels and (is_row_major or has_index_column)):
        return []
    return [LightRow(name, column) for name, column in zip(names, columns, strict=True)]


def _are_unit_vectors(vectors: Sequence[Sequence[float]]) -> bool:
    return all(abs(math.hypot(*vector) - 1) < 0.01 for vector in vectors)


def _parse_rows(path: Path, lines: Sequence[tuple[int, str]]) -> list[LightRow]:
    """Parse rows of `[name] x y z`, after an optional line with their count."""
    count = int(lines[0][1]) if lines and lines[0][1].isdecimal() else None
    rows: list[LightRow] = []
    first_name = ""
    for line_number, line in lines[count is not None :]:
        if _TOTAL_LABEL.fullmatch(_split_cells(line)[0]):
            continue
        line = re.sub(r'"\s*([-+\d.eE]+)"', r"\1", line)
        # Commas are decimal marks if the line has enough columns without them.
        match = _NAME_AND_VECTOR.fullmatch(re.sub(r",(\s+|$)", " ", line).strip())
        if not match or any(math.isnan(parse_decimal(cell)) for cell in match.groups()[1:]):
            match = _NAME_AND_VECTOR.fullmatch(line.replace(",", " ").strip())
        vector = _parse_numbers(path, line_number, match.groups()[1:] if match else [""])
        name = ((match and match[1]) or "").strip("\"'")
        first_name = first_name if rows else name
        is_index = first_name in ("0", "1") and name == str(int(first_name) + len(rows))
        if re.fullmatch(r"[-+\d.,;\seE]+", name) and not is_index:
            raise InputError(f"{path}, line {line_number}: more than three numbers. {_FORMAT_HINT}")
        rows.append(LightRow("" if is_index else name, vector))
    rows = rows if count == len(rows) else _drop_sum_row(rows)
    if count not in (None, len(rows)):
        raise InputError(
            f"{path} starts with a count of {count}, but has {len(rows)} lights. Correct the"
            " count, or add the missing rows."
        )
    return rows


def _drop_sum_row(rows: list[LightRow]) -> list[LightRow]:
    """Drop a last row that is the sum of three or more others and has no image name."""
    if len(rows) < 4 or rows[-1].name.lower().endswith(IMAGE_SUFFIXES):
        return rows
    total = [sum(values) for values in zip(*(row.vector for row in rows[:-1]), strict=True)]
    return rows[:-1] if math.dist(total, rows[-1].vector) < 0.01 * math.hypot(*total) else rows


def _parse_numbers(path: Path, line_number: int, cells: Sequence[str]) -> tuple[float, ...]:
    numbers = tuple(map(parse_decimal, cells))
    if not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{path}, line {line_number}: expected finite numbers; got {list(cells)}."
            f" {_FORMAT_HINT}"
        )
    return numbers
