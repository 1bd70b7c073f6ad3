"""The tables of a finished study, as rows of strings, and descriptions of their scope."""

import csv
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from shadeflow.core.text import slugify, unescape_formula
from shadeflow.pipeline.batches import plan_sweeps
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.formatting import NOT_FROM_PAPER, format_cell, format_condition

type Row = dict[str, str]
ROBUST_LOSS = format_condition("solver.loss", "robust")


def format_list(items: Sequence[str], conjunction: str = "and", limit: int | None = None) -> str:
    """Return "a, b and c". Items beyond `limit` are replaced by their count."""
    if limit is not None and len(items) > limit + 1:
        items = [*items[:limit], f"in {len(items) - limit:,} other cases"]
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def format_count(count: int, noun: str) -> str:
    """Return "1 light" or "7 lights"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


@dataclass
class Results:
    """A study's tables, the key columns of each configured sweep, and the resolved config.

    In the methods, `sweep=None` selects the main experiment.
    """

    table_directory: Path
    sweep_keys: Mapping[str, list[str]]
    config: Mapping[str, Any]
    _row_cache: dict[str, list[Row]] = field(default_factory=dict, repr=False)

    @classmethod
    def load(cls, results_directory: Path, config: Config) -> Self:
        """Return the results of `config`. Tables of sweeps that it lacks are ignored."""
        sweep_keys = {sweep.name: sweep.keys for sweep in plan_sweeps(config)}
        return cls(results_directory / "tables", sweep_keys, config.resolved())

    def read_rows(self, name: str) -> list[Row]:
        """Return the rows of the table `name`, or an empty list if it does not exist."""
        if name not in self._row_cache and (path := self.table_directory / f"{name}.csv").exists():
            with path.open(encoding="utf-8", newline="") as file:
                header, *lines = (list(map(unescape_formula, line)) for line in csv.reader(file))
            self._row_cache[name] = [dict(zip(header, line, strict=True)) for line in lines]
        return self._row_cache.get(name, [])

    def read_solves(self, sweep: str | None = None) -> list[Row]:
        """Return one row per solve."""
        return self.read_rows("reconstructions" if sweep is None else f"study_{slugify(sweep)}")

    def select(self, name: str, claim: Row, **values: str) -> list[Row]:
        """Return a table's rows on `claim` that have the column `values` and no empty effect."""
        values |= {"claim": claim["claim"]}
        rows = [row for row in self.read_rows(name) if values.items() <= row.items()]
        sources = None, claim["source"]  # A custom claim may have the name of a built-in one.
        return [row for row in rows if row.get("effect") != "" and row.get("source") in sources]

    def count_kinds(self) -> Counter[str]:
        """Return the number of shapes of each kind in the main experiment."""
        return Counter({row["shape"]: row["kind"] for row in self.read_solves()}.values())

    def count_scenes(self, sweep: str | None = None) -> dict[str, int]:
        """Return the number of shapes (key "shape") and the maximum lights per shape ("light")."""
        lights = defaultdict(set)
        for row in self.read_solves(sweep):
            lights[row["shape"]].add(row["light"])
        return {"shape": len(lights), "light": max(map(len, lights.values()), default=0)}

    def describe_subset(self, sweep: str) -> str:
        """Return a phrase such as "2 of the 6 shapes", or "" if `sweep` has every scene."""
        totals = self.count_scenes()
        phrases = [
            f"{count} of the {format_count(totals[noun], noun)}"
            for noun, count in self.count_scenes(sweep).items()
            if 0 < count < totals[noun]
        ]
        return format_list(phrases)

    def is_robust(self, sweep: str | None = None) -> bool:
        """Return whether every solve uses the robust loss."""
        entry = self.config["sweeps"].get(sweep) or {}
        loss = entry.get("set", {}).get("solver.loss", self.config["solver"].get("loss"))
        return loss == "robust" and "solver.loss" not in entry.get("vary", ())

    def describe_loss(self, sweep: str) -> str:
        """Return a suffix that names the robust loss, if only `sweep` uses it."""
        return f" under {ROBUST_LOSS}" if self.is_robust(sweep) and not self.is_robust() else ""

    def describe_cell(self, sweep: str, row: Row) -> str:
        """Return the values of the cell of `row` as a phrase that can follow "with"."""
        phrase = format_cell({key: row[key] for key in self.sweep_keys[sweep]})
        choices = (self.config["sweeps"].get(sweep) or {}).get("choices", {})
        if choices.get(row.get("choice"), {}).get("solver.loss") == "robust":
            return f"{phrase} (the robust loss is {NOT_FROM_PAPER})"
        return phrase
