"""Verdicts on claims, from a table of solves."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.typing import Array
from shadeflow.pipeline.experiment.claims import CLAIMS, MEASURES, METRICS, STEP_COUNTS, Claim
from shadeflow.pipeline.experiment.formatting import MAIN_EXPERIMENT, convert_effect
from shadeflow.pipeline.experiment.statistics import compute_interval, drop_duplicate_shapes

EFFECTS = ("effect", "ci_low", "ci_high")
_CASE_KEYS = ["shape", "light", "perturbation"]
# A verdict gets a caution if a larger fraction of its solves has one of these failures.
_MAX_FAILURE_FRACTION = 0.1
_FAILURES = {"creased": "have a false crease", "unconverged": "did not converge"}


class Pairs(NamedTuple):
    """The N cases in which both settings of a claim have a value."""

    shapes: Array  # (N,)
    gains: Array  # (N,): in favor of the better setting, or NaN if they are incomparable
    failures: dict[str, Array]  # (N,): the fraction of the two solves with each of `_FAILURES`
    case_count: int  # including the cases in which only one setting has a value


def judge(
    table: pd.DataFrame,
    better: str,
    worse: str,
    measure: str = "mean_error_deg",
    *,
    assumed_light: str = "wrong",
    min_effect: float | None = None,
) -> pd.Series:
    """Judge the claim that one setting does better than another, as the workflow does.

    Solves are paired by shape, light and perturbation. The interval is Student's, over the shapes'
    mean gains, so one shape has an effect but no interval, and its verdict is "not tested".
    A shape whose measures all equal those of another is a duplicate, and counts once.

    Args:
        table: One row per solve, such as `study.table`. It needs the columns `shape`, `setting`
            and `measure`, and `light` and `perturbation` if a shape has several.
        better: The setting that is claimed to do better.
        worse: The setting that it is compared with.
        measure: The column to compare: any that a config's `claims` can name.
        assumed_light: "wrong" excludes the rows whose `perturbation` is "none", and "true"
            selects only those. Without that column, all rows count.
        min_effect: The smallest effect that matters: in degrees for an error (default 0.5), and
            in percent for any other measure (default 3).

    Returns:
        A row as in `claims.csv`. Its `effect` is positive in the claim's favour, `ci_low` and
        `ci_high` are the 95% interval, and `verdict` is "negligible" if that lies within
        ±`min_effect`, and otherwise "reproduced", "not reproduced" or "inconclusive".
        `caution` reports cases that were excluded for a missing value.

    Raises:
        InputError: If a column is missing or invalid, or the solves cannot be paired.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"shape": [*"aabbcc"], "setting": ["old", "new"] * 3})
        >>> row = sf.judge(table.assign(mean_error_deg=[9, 7, 12, 9, 8, 5.5]), "new", "old")
        >>> print(f"{row.effect} ({row.ci_low:.1f} to {row.ci_high:.1f}), {row.verdict}")
        2.5 (1.3 to 3.7), reproduced
    """
    validate_choice("measure", measure, MEASURES)
    validate_choice("assumed_light", assumed_light, ("wrong", "true"))
    if min_effect is not None and not (isinstance(min_effect, Real) and 0 <= min_effect < np.inf):
        raise InputError(f"min_effect must be None or a finite number ≥ 0; got {min_effect!r}")
    solves = _validate_solves(table, measure, "none" if assumed_light == "true" else "any")
    for name, setting in (("better", better), ("worse", worse)):
        validate_choice(name, setting, list(solves["setting"].unique()))
    if better == worse:
        raise InputError(f"better and worse are both {better!r}. Name two settings.")
    entry = {"better": better, "worse": worse, "measure": measure, "assumed_light": assumed_light}
    claim = Claim.from_config({"name": f"{better}-beats-{worse}", "statement": None, **entry})
    if not len(pair_solves(drop_duplicate_shapes(solves), claim).gains):
        alternative = "true" if assumed_light == "wrong" else "wrong"
        raise InputError(
            f"table has no case with the {assumed_light} light in which both {better!r} and"
            f" {worse!r} have a {measure}. Solve each case with both, or pass"
            f" assumed_light={alternative!r}."
        )
    return judge_claims(solves, [claim._replace(min_effect=min_effect)]).iloc[0].rename(None)


def judge_claims(solves: pd.DataFrame, claims: Sequence[Claim] = CLAIMS) -> pd.DataFrame:
    """Return each claim's paired effect, positive in its favor, with an interval and a verdict."""
    return judge_cells(solves, [], claims)


def judge_cells(solves: pd.DataFrame, keys: Sequence[str], claims: Sequence[Claim]) -> pd.DataFrame:
    """Return the verdicts for each combination of values in the columns `keys`."""
    rows = []
    cells = solves.groupby(list(keys), sort=False, dropna=False) if keys else [((), solves)]
    for values, cell in cells:
        unique, labels = drop_duplicate_shapes(cell), dict(zip(keys, values, strict=True))
        settings = set(unique["setting"].unique())
        for claim in claims:
            columns = {"measure": claim.measure, "assumed_light": claim.assumed_light}
            rows.append(_judge_claim(claim, unique, settings, columns) | labels)
    return pd.DataFrame(rows)


def judge_sweep(
    solves: pd.DataFrame, keys: Sequence[str], claims: Sequence[Claim], is_default: Sequence[bool]
) -> pd.DataFrame:
    """Return `judge_cells`, compared with the default cell. `is_default` has a flag per cell."""
    table = judge_cells(solves, keys, claims).assign(is_default=np.repeat(is_default, len(claims)))
    return table.assign(is_smaller=find_smaller_effects(table, table["is_default"], ["claim"]))


def find_smaller_effects(table: pd.DataFrame, is_default: pd.Series, keys: list[str]) -> pd.Series:
    """Return whether each interval lies below a positive default effect with the same `keys`."""
    defaults = table["effect"].where(is_default).groupby([table[key] for key in keys])
    return (table["ci_high"] < defaults.transform("first")) & (defaults.transform("first") > 0)


def judge_specifications(
    choice_solves: pd.DataFrame,
    main_solves: pd.DataFrame | None = None,
    claims: Sequence[Claim] = CLAIMS,
    affected: Mapping[str, Collection[str]] | None = None,
) -> pd.DataFrame:
    """Judge every claim under each metric and choice, on all shapes and on each kind of shape.

    A row `agrees` if its verdict and sign equal the default choice's under the same metric. It is
    a `copy` of that row if `affected[choice]` contains neither of the claim's settings.
    """
    if affected is None:
        affected = dict(choice_solves.groupby("choice")["setting"].unique())
    solves = _fill_unaffected_settings(choice_solves, main_solves)
    kinds = solves.reindex(columns=["shape", "kind"]).dropna().groupby("kind", sort=False)["shape"]
    shapes_by_kind = {"all": solves["shape"], **(dict(list(kinds)) if len(kinds) > 1 else {})}
    subsets = {
        (kind, choice): solves[solves["shape"].isin(shapes) & (solves["choice"] == choice)]
        for kind, shapes in shapes_by_kind.items()
        for choice in list(solves["choice"].unique()) or ["default"]
    }
    rows, settings = [], set(solves["setting"].unique())
    for claim in claims:
        relevant = {"default", MAIN_EXPERIMENT}
        relevant |= {name for name in affected if {claim.better, claim.worse} & {*affected[name]}}
        names = STEP_COUNTS if claim.measure in STEP_COUNTS else [claim.measure]
        metrics = METRICS if claim.measure in METRICS.values() else {name: name for name in names}
        for (metric, measure), (kind, choice) in product(metrics.items(), subsets):
            variant = claim._replace(measure=measure)
            columns = {"choice": choice, "agrees": True, "metric": metric, "kind": kind}
            columns["stated"] = variant == claim
            row = _judge_claim(variant, subsets[kind, choice], settings, columns)
            rows.append(row | {"copy": choice not in relevant})
    table = pd.DataFrame(rows)
    is_gain = table["effect_percent"].fillna(table["effect"]) >= table["min_effect"]
    outcomes = table["verdict"] + is_gain.astype(str)
    defaults = outcomes.where(table["choice"] == "default")
    defaults = defaults.groupby([table[k] for k in ("claim", "metric", "kind")]).transform("first")
    return table.assign(agrees=(outcomes == defaults) | defaults.isna())


def select_stated_specifications(table: pd.DataFrame) -> pd.DataFrame:
    """Return the specifications that use each claim's stated measure, ordered by choice."""
    rows = table[table["stated"] & (table["kind"] == "all") & (table["choice"] != MAIN_EXPERIMENT)]
    order = np.argsort(pd.factorize(rows["choice"])[0], kind="stable")
    return rows.iloc[order].drop(columns=["metric", "kind", "stated", "copy"])


def pair_solves(solves: pd.DataFrame, claim: Claim) -> Pairs:
    """Pair the solves on which `claim` is judged, by shape, light and perturbation."""
    is_selected = (solves["perturbation"].to_numpy() == "none") == (claim.assumed_light == "true")
    if claim.source != "user":
        is_selected &= ~solves["source"].isin(["shadeflow"]).to_numpy()
    settings = solves["setting"].to_numpy()
    cases = list(zip(*(solves[key].tolist() for key in _CASE_KEYS), strict=True))
    worse, better = (
        {cases[row]: row for row in np.flatnonzero(is_selected & (settings == name))}
        for name in (claim.worse, claim.better)
    )
    matches = [(row, better[case]) for case, row in worse.items() if case in better]
    rows, missing = np.array(matches, int).reshape(-1, 2).T, np.full(len(solves), np.nan)
    # Each of these is (2, N), with the worse setting first.
    values, creased, converged = (
        (solves[name].astype(float).to_numpy() if name in solves else missing)[rows]
        for name in (claim.measure, "creased", "converged")
    )
    if claim.measure in STEP_COUNTS:
        values = np.log2(values.clip(min=1))
    gains = values[1] - values[0] if claim.measure == "converged" else values[0] - values[1]
    is_paired = ~np.isnan(gains)
    # A solve that reaches the iteration limit counts at the limit. Two of them are incomparable.
    gains[(converged == 0).all(axis=0) & (claim.measure in STEP_COUNTS)] = np.nan
    flags = {"creased": creased[:, is_paired], "unconverged": 1 - converged[:, is_paired]}
    # This mean of two flags ignores a NaN.
    failures = {name: (np.fmin(*pair) + np.fmax(*pair)) / 2 for name, pair in flags.items()}
    shapes = solves["shape"].to_numpy()[rows[0]]
    return Pairs(shapes[is_paired], gains[is_paired], failures, len(worse | better))


def _validate_solves(table: object, measure: str, default_perturbation: str) -> pd.DataFrame:
    """Return a caller's table with every column that judging reads."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "table must be a pandas DataFrame with one row per solve, such as study.table;"
            f" got {type(table).__name__}"
        )
    if len(duplicates := table.columns[table.columns.duplicated()]):
        raise InputError(f"table has several columns named {duplicates[0]!r}. Keep one of them.")
    if missing := [name for name in ("shape", "setting", measure) if name not in list(table)]:
        raise InputError(
            f"table has no column {' or '.join(missing)}. Give each solve a row with its shape,"
            f" setting and {measure}, as study.table does."
        )
    if table[["shape", "setting"]].isna().any(axis=None):
        raise InputError("table has rows without a shape or a setting. Name them, or drop them.")
    for name in table.columns.intersection([measure, "converged", "creased"]):
        try:
            if np.isinf(table[name].astype(float)).any():
                raise ValueError
        except TypeError, ValueError:
            raise InputError(f"table column {name} must hold finite numbers or NaN.") from None
    defaults = {"light": "", "perturbation": default_perturbation, "source": "user"}
    solves = table.assign(**{name: value for name, value in defaults.items() if name not in table})
    if invalid := [v for v in solves["perturbation"] if not (isinstance(v, str) and v.strip())]:
        raise InputError(
            "table column perturbation must hold 'none' for the true light, or the name of a"
            f" perturbation; got {invalid[0]!r} in {len(invalid)} rows"
        )
    perturbations = [value.strip().lower() for value in solves["perturbation"]]
    lights = solves["light"].astype(object).fillna("")
    solves = solves.assign(perturbation=perturbations, light=lights).astype({"setting": str})
    if solves.duplicated([*_CASE_KEYS, "setting"]).any():
        absent = " and ".join(name for name in _CASE_KEYS if name not in table)
        raise InputError(
            "table has several rows with the same shape, light, perturbation and setting. "
            + (f"Add their {absent}." if absent else "For a sweep, pass one cell at a time.")
        )
    return solves.reset_index(drop=True)


def _fill_unaffected_settings(solves: pd.DataFrame, main: pd.DataFrame | None) -> pd.DataFrame:
    """Add to each choice the default rows of the settings that it does not affect."""
    solves = drop_duplicate_shapes(solves)
    defaults, tables = solves[solves["choice"] == "default"], []
    if main is not None:
        tables.append(drop_duplicate_shapes(main).assign(choice=MAIN_EXPERIMENT))
        unswept = main[~main["setting"].isin(defaults["setting"])]
        defaults = pd.concat([defaults, unswept.merge(defaults[_CASE_KEYS].drop_duplicates())])
    for choice, rows in solves.groupby("choice", sort=False):
        tables += [rows, defaults[~defaults["setting"].isin(rows["setting"])].assign(choice=choice)]
    return pd.concat(tables or [solves], ignore_index=True)


def _select_verdict(mean: float, low: float, high: float, min_effect: float) -> str:
    """Return the verdict on an effect and its interval, in the unit of `min_effect`."""
    if -min_effect <= low and high <= min_effect:
        return "negligible"
    if low > 0 and mean >= min_effect:
        return "reproduced"
    return "not reproduced" if high < min_effect else "inconclusive"


def _judge_claim(
    claim: Claim, solves: pd.DataFrame, settings: Collection[str], columns: Mapping[str, object]
) -> dict[str, object]:
    """Return one row of verdicts, with the additional `columns` before the cautions."""
    pairs, unit = pair_solves(solves, claim), MEASURES[claim.measure]
    shapes, pair_count = pairs.shapes[~np.isnan(pairs.gains)], len(pairs.gains)
    effect, min_effect = compute_interval(pairs.gains, pairs.shapes), claim.get_min_effect()
    mean, low, high = converted = convert_effect(np.array(effect), unit)
    reason = "one shape gives no interval" if len(set(pairs.shapes)) == 1 else ""
    if missing := [name for name in (claim.better, claim.worse) if name not in settings]:
        reason = f"the study has no setting named {' or '.join(missing)}"
    elif not pair_count:
        reason = f"no case with the {claim.assumed_light} light has {claim.measure} for both"
    fractions = {name: pd.Series(values).mean() for name, values in pairs.failures.items()}
    cautions = [
        f"{fraction:.0%} of its solves {_FAILURES[name]}"
        for name, fraction in fractions.items()
        if fraction > _MAX_FAILURE_FRACTION
    ]
    if pair_count and (excluded_count := pairs.case_count - pair_count):
        cautions.append(f"{excluded_count} of its {pairs.case_count} cases lack a value")
    percents = [np.nan] * 3 if unit == "degrees" else converted
    return {
        "claim": claim.name,
        **dict(zip(EFFECTS, effect, strict=True)),
        "verdict": "not tested" if reason else _select_verdict(mean, low, high, min_effect),
        "unit": unit,
        "shapes": len(set(shapes)),
        "pairs": len(shapes),
        "statement": claim.statement,
        "source": claim.source,
        **columns,
        **fractions,
        "caution": " and ".join(cautions),
        **{f"{name}_percent": value for name, value in zip(EFFECTS, percents, strict=True)},
        "min_effect": min_effect,
        "reason": reason,
    }
