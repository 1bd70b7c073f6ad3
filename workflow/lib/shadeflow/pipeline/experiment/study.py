"""A results directory, opened from Python."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shadeflow.core.errors import InputError
from shadeflow.core.text import slugify
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_path
from shadeflow.io.arrays import load_arrays
from shadeflow.io.tables import read_table
from shadeflow.pipeline.experiment.solve_files import load_solves
from shadeflow.pipeline.experiment.tables import OPTIONAL_COLUMNS, read_errors
from shadeflow.pipeline.experiment.verdicts import EFFECTS, judge_claims
from shadeflow.pipeline.provenance import RESOLVED_CONFIG, read_study_config, validate_up_to_date
from shadeflow.rendering.lights import perturb_light
from shadeflow.rendering.scene import Scene


@dataclass(frozen=True)
class Study:
    """The results of one run of the workflow, as `load_study` returns them.

    Its methods take the keys of a row of `table`. Jupyter shows it as a table of its verdicts.

    Attributes:
        folder: The results directory.

    Examples:
        >>> study = sf.load_study("results")
        >>> normals = study.normals("helmet", "light1", "none", "gradient")
        >>> error = sf.angular_error(normals, study.truth("helmet"), align="rotation")
    """

    folder: Path

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table `reconstructions.csv`. Columns that an earlier release lacked are empty."""
        if not (file := self.folder / "tables/reconstructions.csv").exists():
            return read_errors(sorted(self.folder.glob("scores/main/*/*.npz")), "main")
        table = read_table(file)
        columns = [*table, "converged", "iterations", "creased", *OPTIONAL_COLUMNS]
        return table.reindex(columns=list(dict.fromkeys(columns)))

    @cached_property
    def claims(self) -> pd.DataFrame:
        """The table `claims.csv`, with each claim's effect, interval and verdict."""
        file = self.folder / "tables/claims.csv"
        return _read_current_table(file) if file.exists() else judge_claims(self.table)

    @cached_property
    def config(self) -> dict[str, Any]:
        """The config that made the results, as nested dictionaries with every default filled in."""
        if (config := read_study_config(self.folder)) is None:
            raise _make_missing_file_error(self.folder / RESOLVED_CONFIG)
        return config

    def sweep(self, name: str) -> pd.DataFrame:
        """Return a sweep's table: the columns of `table`, and one for each key that it varies."""
        return self._read_sweep_table("study", name)

    def verdicts(self, name: str) -> pd.DataFrame:
        """Return a sweep's verdicts: the columns of `claims`, for each of its cells."""
        return self._read_sweep_table("verdicts", name)

    def scene(self, shape: str, light: str, perturbation: str = "none") -> Scene:
        """Return the input of the solvers: the image, the mask and the assumed light."""
        row = self._find_row(shape=shape, light=light, perturbation=perturbation)
        rendered = self._load_scene_file(shape, "images-main")
        index = list(rendered["light_names"]).index(light)
        angle = np.radians(row["light_error_deg"])
        assumed = perturb_light(rendered["lights"][index], perturbation, angle)
        illumination = assumed, rendered["lighting"].item(), float(rendered.get("albedo", 1))
        return Scene(rendered["images"][0, index], rendered["mask"], *illumination)

    def truth(self, shape: str) -> Array:
        """Return a shape's true normals (H, W, 3), which are zero outside its mask."""
        return self._load_scene_file(shape, "view")["normals"]

    def normals(self, shape: str, light: str, perturbation: str, setting: str) -> Array:
        """Return the normals (H, W, 3) that a setting estimated, or those of the "silhouette"."""
        row = self._find_row(shape=shape, light=light, perturbation=perturbation, setting=setting)
        is_baseline = row["source"] == "baseline"
        solved_setting = self._find_row(shape=shape)["setting"] if is_baseline else row["setting"]
        file = self._get_file(f"solves/main/{slugify(row['shape'])}/{slugify(solved_setting)}.npz")
        keys = load_arrays(file, "light", "perturbation")
        selection = (keys["light"] == light) & (keys["perturbation"] == perturbation)
        solves = load_solves(file, selection)
        mask = self._load_scene_file(shape, "view")["mask"]
        normals = np.zeros((*mask.shape, 3), np.float32)
        normals[mask] = solves["silhouette"] if is_baseline else solves["normals"][0]
        return normals

    def _repr_html_(self) -> str:
        verdicts = self.claims.reindex(columns=["claim", *EFFECTS, "unit", "verdict"])
        return verdicts.to_html(index=False, float_format="{:.2f}".format, na_rep="")

    def _read_sweep_table(self, table: str, name: str) -> pd.DataFrame:
        paths = sorted(self.folder.glob(f"tables/{table}_*.csv"))
        files = {path.stem.removeprefix(f"{table}_"): path for path in paths}
        sweep = unicodedata.normalize("NFC", str(name))
        if (stem := slugify(sweep)) not in files:
            hint = f"Choose from {', '.join(map(repr, files))}" if files else "Run `sweeps` first"
            raise InputError(f"{self.folder} has no {table}_*.csv of a sweep {name!r}. {hint}.")
        return _read_current_table(files[stem], sweep)

    def _find_row(self, **keys: object) -> pd.Series:
        rows = self.table
        for column, key in keys.items():
            valid_keys = list(rows[column].unique())
            name = unicodedata.normalize("NFC", key) if isinstance(key, str) else None
            if name not in valid_keys:
                choices = ", ".join(map(repr, valid_keys[:12])) + ", …" * (len(valid_keys) > 12)
                raise InputError(f"{self.folder} has no {column} {key!r}. Choose from {choices}.")
            rows = rows[rows[column] == name]
        return rows.iloc[0]

    def _get_file(self, name: str) -> Path:
        if not (file := self.folder / name).is_file():
            raise _make_missing_file_error(file)
        return file

    def _load_scene_file(self, shape: str, stem: str) -> dict[str, Array]:
        slug = slugify(self._find_row(shape=shape)["shape"])
        return load_arrays(self._get_file(f"scenes/{slug}/{stem}.npz"))


def _read_current_table(table: Path, sweep: str | None = None) -> pd.DataFrame:
    validate_up_to_date(table, sweep)
    return read_table(table)


def _make_missing_file_error(file: Path) -> InputError:
    return InputError(f"{file} is missing. Copy the whole results directory, or rerun the study.")


def load_study(folder: Path | str = "results") -> Study:
    """Open the results of this release or of any earlier one. It runs none of the study's code.

    Args:
        folder: The directory that the config's `results` names.

    Returns:
        The study, with its `table` and `claims`, and each case's `scene`, `normals` and `truth`.

    Raises:
        InputError: If the directory holds no results, or a run has changed only some of them.

    Examples:
        >>> study = sf.load_study("results")
        >>> study.table.groupby("setting")["mean_error_deg"].mean().index.name
        'setting'
    """
    path = validate_path("folder", folder).expanduser()
    table = path / "tables/reconstructions.csv"
    if not table.is_file() and not any(path.glob("scores/main/*/*.npz")):
        raise InputError(
            f"{path} holds no tables/reconstructions.csv and no scores. Name the directory that"
            " the config's `results` names, after the study has run."
        )
    validate_up_to_date(table)
    return Study(path.absolute())
