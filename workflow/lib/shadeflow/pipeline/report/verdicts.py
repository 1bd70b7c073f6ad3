"""The verdicts of a finished study as sentences, for the terminal and the report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from shadeflow.core.text import slugify
from shadeflow.pipeline.experiment import formatting
from shadeflow.pipeline.report.results import ROBUST_LOSS, Results, Row, format_count, format_list
from shadeflow.reconstruction.paper.options import PAPER_ERRORS_DEG

_MIN_DEG, _MAX_DEG = min(PAPER_ERRORS_DEG), max(PAPER_ERRORS_DEG)
_METRICS = {
    "raw": "on the raw error",
    "rotation": "after rotation",
    "relief": "after bas-relief",
    "iterations": "in steps until the energy settles",
    "settling_steps": "in steps until the error settles",
}
_OUTCOMES = {"reproduced": "holds", "not reproduced": "fails", "negligible": "is negligible"}
_DECISIVE_SIGNS = {"reproduced": 1, "not reproduced": -1}
_CAUTION = " (many solves creased or unconverged)"
# A list names this many cells of a sweep, and counts the rest.
_MAX_CELLS = 2
# With fewer shapes, the interval of their mean is too wide to inform.
_MIN_POOLED_SHAPES = 4
_DENSITIES = {
    "gradient": "The paper's density of the gradient matches random lights",
    "printed": "The paper's density of the Hessian, as printed, matches them",
    "exact": "Our corrected Hessian, joint and noisy densities match them",
}


class Verdict(NamedTuple):
    """A statement, its verdict, the evidence for it, and sentences that qualify it."""

    statement: str
    verdict: str
    evidence: str
    notes: Sequence[str] = ()


def describe_verdict(results: Results, claim: Row) -> Verdict:
    """Convert a row of `claims.csv` to text, with its conditions and its range over solvers."""
    kinds = results.select("claims_by_kind", claim)
    notes = [
        f"On {formatting.KIND_LABELS.get(row['kind'], row['kind'])}: {_format_verdict(row)}."
        for row in kinds
        if len(kinds) > 1
    ]
    notes += [*_describe_robustness(results, claim), describe_reversals(results, claim)]
    statement = claim["statement"] + " (your claim)" * (claim["source"] == "user")
    evidence = "; ".join(filter(None, _describe_evidence(results, claim)))
    return Verdict(statement, claim["verdict"], evidence, list(filter(None, notes)))


def _describe_robustness(results: Results, claim: Row) -> Iterator[str]:
    """Yield sentences on `claim` under other weights. Without those sweeps there are none."""
    cells = results.select("claims_by_solver", claim, sweep="weight_map", is_accurate="True")
    for row in results.select("claim_conditions", claim):
        if row["condition"]:
            exceptions = list(filter(None, row["exceptions"].split("; ")))
            suffix = f", except with {format_list(exceptions, 'or', _MAX_CELLS)}"
            yield f"It holds {row['condition']}{suffix if exceptions else ''}."
        elif claim["verdict"] == "reproduced" and any(cell["ci_low"] for cell in cells):
            yield "The weight map finds no ratio of boundary scale to image weight where it holds."
    for row in results.select("robustness", claim):
        if count := int(row["cell_count"]):
            yield (
                f"Over {format_count(count, 'solver')} at least as accurate as the paper's:"
                f" {_format_range(row, claim['unit'])}, reproduced by {row['reproduced_count']}."
            )
        elif results.select("claims_by_solver", claim):
            yield "No solver that was tried is as accurate as the paper's."
    for row in results.select("claims_by_solver", claim, is_unscaled="True"):
        yield f"With the paper's weights unscaled: {_format_verdict(row)}."
    for row in results.select("cylindricity_trial", claim, is_calibrated="True", kind="all"):
        yield f"At scale {row['scale']}, its best on calibration shapes: {_format_verdict(row)}."


def _describe_evidence(results: Results, claim: Row) -> Iterator[str]:
    shapes = results.select("claims_by_shape", claim)
    if has_few_shapes := 0 < len(shapes) < _MIN_POOLED_SHAPES:
        yield format_list([f"{_format_effect(row)[0]} on {row['shape']}" for row in shapes])
    if claim["verdict"] == "not tested":
        yield claim["reason"]
    elif not claim["effect"]:
        yield "no solve converged, so there is nothing to compare"
    else:
        effect, interval = _format_effect(claim)
        effect += f" (95% interval {interval})" if interval else ""
        yield f"on average {effect}" if has_few_shapes else effect
    if claim["effect"] and claim["caution"]:
        yield f"but {claim['caution']}"


def list_findings(results: Results, claim: Row) -> list[tuple[str, str]]:
    """Return (topic, text) for the other metrics, and for each sweep that changes the verdict."""
    rows = results.select("specifications", claim, kind="all", choice=formatting.MAIN_EXPERIMENT)
    metrics = [
        f"{_METRICS[row['metric']]}, {_format_effect(row)[0]}: {row['verdict']}"
        for row in rows
        if row["stated"] == "False" and "choices" in results.sweep_keys
    ]
    findings = [("Other metrics", "; ".join(metrics))]
    for sweep in results.sweep_keys:
        topic = f"Sweep “{sweep}”{results.describe_loss(sweep)}"
        findings.append((topic, "; ".join(_describe_sweep(results, sweep, claim))))
    return [(topic, f"{text[0].upper()}{text[1:]}.") for topic, text in findings if text]


def describe_reversals(results: Results, claim: Row) -> str:
    """Return a sentence that lists the cells with the opposite verdict, or ""."""
    clauses = []
    for verdict in _DECISIVE_SIGNS:
        labels: dict[str, None] = {}
        for sweep in results.sweep_keys:
            rows = _get_cells(results, sweep, claim, verdict=verdict)
            suffix = results.describe_loss(sweep)
            labels |= {label + suffix: None for label in _label_cells(results, sweep, rows)}
        if labels and verdict != claim["verdict"]:
            cells = format_list(list(labels), "or", _MAX_CELLS)
            clauses.append(f"it {_OUTCOMES[verdict]} with {cells}")
    return f"But {'; '.join(clauses)}." if clauses else ""


def _describe_sweep(results: Results, sweep: str, claim: Row) -> Iterator[str]:
    """List the cells with another verdict, a smaller effect, or an uncertain change of sign."""
    groups, sign = defaultdict(list), _DECISIVE_SIGNS.get(claim["verdict"], 0)
    for row in _get_cells(results, sweep, claim):
        effect = formatting.convert_effect(float(row["effect"]), row["unit"])
        if row["verdict"] == claim["verdict"]:
            continue
        if row["verdict"] in _OUTCOMES:
            groups[f"it {_OUTCOMES[row['verdict']]}"].append(row)
        elif sign > 0 and row.get("is_smaller") == "True":
            groups["it is smaller"].append(row)
        elif sign and sign * effect <= -float(row["min_effect"]):
            groups["its sign changes, perhaps by chance,"].append(row)
    for outcome, rows in groups.items():
        yield f"{outcome} with {format_list(_label_cells(results, sweep, rows), 'or', _MAX_CELLS)}"


def _label_cells(results: Results, sweep: str, rows: list[Row]) -> list[str]:
    """Return phrases that can follow "with". The cells of the weight map are only counted."""
    if sweep == "weight_map" and rows:
        total = len(_get_cells(results, sweep, rows[0]))
        return [f"{len(rows)} of the map's {total} weight pairs"]
    return [results.describe_cell(sweep, x) + _CAUTION * bool(x.get("caution")) for x in rows]


def _get_cells(results: Results, sweep: str, claim: Row, **values: str) -> list[Row]:
    """Return the verdicts in `sweep`. Choices that cannot affect `claim` have no row."""
    rows = results.select(f"verdicts_{slugify(sweep)}", claim, **values)
    if sweep != "choices":
        return rows
    choices = {row["choice"] for row in results.select("specifications", claim, kind="all")}
    return [row for row in rows if row["choice"] in choices - {"default"}]


def describe_densities(results: Results) -> dict[str, Verdict]:
    """Return the verdicts of the Monte Carlo tests, by the keys of `_DENSITIES`."""
    counts, verdicts = Counter[tuple[str, str]](), {}
    for row in results.read_rows("densities"):
        # The noiseless density of the gradient is the paper's, since it needs no correction.
        is_from_paper = row["quantity"] == "gradient" and not float(row["noise"] or 0)
        counts["gradient" if is_from_paper else row["formula"], row["verdict"]] += 1
    rows = results.read_rows("printed_error")
    errors = [float(row["median_error"]) for row in rows if row["fault"] == "both"]
    for density, statement in _DENSITIES.items():
        agreeing, rejected = counts[density, "agrees"], counts[density, "rejected"]
        evidence = f"{agreeing} of {agreeing + rejected} cases agree"
        if density == "printed" and errors:
            extent = f"{min(errors):.0%} to {max(errors):.0%}"
            evidence += f"; its D²n is off by {extent} (median, by slant)"
        if agreeing or rejected:
            verdicts[density] = Verdict(statement, "rejected" if rejected else "agrees", evidence)
    return verdicts


def get_iterative_solves(results: Results) -> list[Row]:
    """Return the main experiment's solves of the paper's energy."""
    solves = results.read_solves()
    return [row for row in solves if row["source"] in ("paper", "user") and row.get("converged")]


def describe_accuracy(results: Results) -> Iterator[str]:
    """Compare the error of `intensity` under the true light with the paper's, by kind of shape."""
    errors = defaultdict(list)
    for row in results.read_solves():
        if (row["setting"], row["perturbation"]) == ("intensity", "none"):
            errors[row["kind"]].append(float(row["mean_error_deg"]))
    for kind, values in errors.items():
        error = round(fmean(values), 1)
        comparison = "more accurate than" if error < _MIN_DEG else "less accurate than"
        comparison = "as accurate as" if _MIN_DEG <= error <= _MAX_DEG else comparison
        shapes = formatting.KIND_LABELS.get(kind, "these shapes")
        yield (
            f"On {shapes}, this solver is {comparison} the paper's:"
            f" {error}° under the true light, against its {_MIN_DEG}° to {_MAX_DEG}°."
        )


def describe_cautions(results: Results) -> Iterator[str]:
    """Yield the caveats that apply to all claims."""
    yield from describe_accuracy(results)
    if results.is_robust():
        yield f"These verdicts are under {ROBUST_LOSS}."
    solves = get_iterative_solves(results)
    stalled = sum(row.get("stalled") == "True" for row in solves)
    capped = sum(row["converged"] == "False" for row in solves) - stalled
    creased = sum(row["creased"] == "True" for row in solves)
    if stalled or capped or creased:
        advice = " To let them converge, raise solver.iterations in the config." if capped else ""
        yield (
            f"Of {len(solves):,} solves of the paper's energy, {creased:,} have a false crease,"
            f" {stalled:,} stalled short of a minimum,"
            f" and {capped:,} reached the cap on steps.{advice}"
        )


def format_verdict_lines(results: Results) -> list[str]:
    """Return the terminal's summary: each verdict with its qualifications, and the cautions."""
    verdicts = [describe_verdict(results, claim) for claim in results.read_rows("claims")]
    lines = []
    for statement, verdict, evidence, notes in [*verdicts, *describe_densities(results).values()]:
        lines += [f"{verdict:<15} {statement}: {evidence}", *(" " * 16 + note for note in notes)]
    return [*lines, "", *describe_cautions(results)]


def _format_effect(row: Row) -> tuple[str, str]:
    """Return the effect of a verdict's `row` and its interval, as phrases."""
    effect, low, high = (float(row.get(key) or "nan") for key in ("effect", "ci_low", "ci_high"))
    return formatting.format_effect(effect, low, high, row["unit"])


def _format_verdict(row: Row) -> str:
    """Return a phrase such as "0.8° less error (−0.7° to 2.3°), smaller effect"."""
    effect, interval = _format_effect(row)
    verdict = formatting.format_verdict(row["verdict"], row.get("is_smaller") == "True")
    return f"{effect} ({interval}), {verdict}" if interval else effect


def _format_range(row: Row, unit: str) -> str:
    """Return a phrase such as "0.6° to 7.5° less error" or "2% more to 9% fewer steps"."""
    effects = (float(row[key]) for key in ("min_effect", "max_effect"))
    first, last = (formatting.format_effect(x, x, x, unit)[0].split() for x in effects)
    while first and first[-1] in last:
        first.pop()
    return " to ".join(" ".join(tokens) for tokens in (first, last) if tokens)
