"""Figures of the sweeps: the errors in any sweep, and the claims against weights and choices."""

import re
from collections.abc import Sequence
from itertools import batched, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from shadeflow.core.text import MINUS
from shadeflow.pipeline.experiment import formatting, verdicts
from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.pipeline.experiment.statistics import label_lights
from shadeflow.plotting import layout, style
from shadeflow.reconstruction.paper.options import PAPER_ERRORS_DEG

_IMAGE_WEIGHT_KEY = "solver.image_weight"
_AXIS_LABELS = {
    "noise": "noise (s.d.; white is 1)",
    "perturbation_deg": "error of the assumed light (degrees)",
    "image_size": "side of the image (pixels)",
    "gloss": "gloss (highlight's height)",
    "gamma": "tone curve (power)",
    "second_lamp": "second light (the first is 1)",
    "solver.blur": "blur (pixels)",
    "solver.scales.cylindricity": "cylindricity scale",
    _IMAGE_WEIGHT_KEY: "image weight",
}
_SPECIFICATION_LABELS = {
    "raw": "raw error",
    "rotation": "after rotation",
    "relief": "after bas-relief",
    "iterations": "steps of the energy",
    "settling_steps": "steps of the error",
    formatting.MAIN_EXPERIMENT: "default, whole study",
}
_VERDICT_STYLES: dict[str, style.LineStyle] = {
    "reproduced": {"color": "#1b7837", "marker": "o", "ls": ""},
    "negligible": {"color": "#c98a00", "marker": "D", "ls": ""},
    "smaller effect": {"color": "#5aa0d0", "marker": "P", "ls": ""},
    "inconclusive": {"color": "#888888", "marker": "s", "ls": ""},
    "not reproduced": {"color": "#c51b29", "marker": "X", "ls": ""},
    "not tested": {"color": "#222222", "marker": "v", "ls": ""},
}
_KIND_STYLES = (("#111111", "o"), ("#e08a00", "s"), ("#00a0b0", "^"), ("#d45fa8", "D"))
_MARKS: dict[str, tuple[str, style.LineStyle]] = {
    "is_default": ("the default", {"marker": "o", "ms": 9, "mfc": "none", "mew": 1.3}),
    "is_unscaled": ("the paper's weights, unscaled", {"marker": "*", "ms": 10, "mfc": "#ffd23f"}),
}
_LEAD_LABEL = "lead under a wrong light (degrees)"
_RANGE_LABEL = "range of the shapes' means"
_PAPER_LEVELS = {min(PAPER_ERRORS_DEG): "the paper's best", max(PAPER_ERRORS_DEG): "its worst"}
# Contours of the error in degrees. The first three that lie within the map's range are drawn.
_CONTOUR_LEVELS = (*_PAPER_LEVELS, 3, 10, 15, 2, 20, 30, 1, 45)
_MAX_PANELS, _MAX_LABELED_CELLS = 16, 5
# Positive values that span this ratio get a logarithmic axis.
_MIN_LOG_RATIO = 30
# In points: the offsets of the weight labels of the first two settings, and a label's size.
_LABEL_OFFSETS, _LABEL_SIZE = ((0, 9), (-12, -8)), (22, 8)


@style.apply
def plot_sweep(solves: pd.DataFrame, keys: Sequence[str], width: float) -> Figure:
    """Draw the error against the first of `keys`, in a panel per combination of the others."""
    column = "amount" if "amount" in keys else next((x for x in keys if x != "choice"), "choice")
    others = [x for x in keys if x != column and (column != "amount" or x in ("choice", "varied"))]
    groups = list(solves.groupby(others, sort=False, dropna=False)) if others else [((), solves)]
    labels = [_label_categories(rows[column]) for _, rows in groups[:_MAX_PANELS]]
    if any(labels):
        line_count = max(len(row) * (x.count("\n") + 1) for row in labels for x in row.values())
        grid = layout.PanelGrid(width, 2 * len(labels), 0.45 * width)
        figure, panels = grid.create_axes(max(1.1 + 0.2 * line_count, 1.9))
    elif len(labels) == 1:
        figure, panels = layout.PanelGrid(width, 2, 2).create_axes(2.1)
    else:
        figure, panels = layout.PanelGrid(width, len(labels), 1.5).create_axes(2, 2)
    lines = style.get_setting_styles(solves["setting"])
    cells = solves.groupby([*keys, "setting", label_lights(solves), "shape"], dropna=False)
    limits = (0, 1.05 * cells["mean_error_deg"].mean().max())
    pairs = panels.T.reshape(-1, 2)
    for (values, rows), categories, pair in zip(groups, labels, pairs, strict=False):
        fixed = dict(zip(others, values, strict=True))
        key = fixed.pop("varied", column)
        heading = ", ".join(formatting.format_condition(*item) for item in fixed.items())
        angles = rows.loc[rows["perturbation"] != "none", "light_error_deg"].unique()
        wrong = f"light wrong by {angles[0]:g}°" if len(angles) == 1 else "wrong light"
        positions = rows[column].map(list(categories).index if categories else float)
        _draw_sweep_panel(pair, rows.assign(position=positions), lines, bool(categories))
        for axes, title in zip(pair, ("true light", wrong), strict=True):
            axes.set_title(style.escape_text(f"{heading}\n{title}".strip()))
            if categories:
                axes.set(xlabel="mean error (degrees)", xlim=limits)
                axes.set(ylim=(len(categories) - 0.5, -0.5), yticks=[])
            else:
                label = style.escape_text(_AXIS_LABELS.get(key.removeprefix("appearance."), key))
                axes.set(xlabel=label, ylabel="mean error (degrees)", ylim=limits)
                if 0 < _MIN_LOG_RATIO * positions.min() <= positions.max():
                    axes.set_xscale("log")
                    style.format_log_ticks(axes.xaxis)
        if categories:
            pair[0].set_yticks(range(len(categories)), categories.values())
            pair[0].plot([], [], color="black", alpha=0.3, label=_RANGE_LABEL)
    if len(groups) > len(labels):
        figure.suptitle(f"These are the first {len(labels)} of {len(groups):,} panels.")
    return layout.add_legend(figure)


def _label_categories(values: pd.Series) -> dict[Any, str]:
    """Return the label of each distinct value, or nothing if `values` are numbers."""
    is_text = values.name == "choice" or pd.api.types.is_bool_dtype(values)
    names = values.unique() if is_text or pd.to_numeric(values, "coerce").hasnans else []
    labels = {name: formatting.format_condition(values.name, name) for name in names}
    return {name: style.wrap_text(style.escape_text(label), 1.65) for name, label in labels.items()}


def _draw_sweep_panel(pair: Any, solves: pd.DataFrame, lines: Any, is_categorical: bool) -> None:
    """Draw the errors against `position`, under true and wrong lights in the `pair` of axes."""
    groups = solves.groupby([label_lights(solves), "setting", "position", "shape"], sort=False)
    means = groups["mean_error_deg"].mean().reset_index("position")
    offsets = dict(zip(lines, np.linspace(-0.3, 0.3, len(lines)), strict=True))
    for (light, name), rows in means.groupby(level=(0, 1), sort=False):
        table = rows.groupby("position")["mean_error_deg"].agg(["mean", "min", "max"])
        axes, line = pair[int(light == "wrong")], lines[name]
        if is_categorical:
            y = table.index + offsets[name]
            axes.plot(table["mean"], y, ms=3, **line | {"ls": ""})
            axes.hlines(y, table["min"], table["max"], line["color"], alpha=0.3)
        else:
            style.draw_band(axes, table, line, _RANGE_LABEL)


@style.apply
def plot_image_weight(solves: pd.DataFrame, default_weight: float | None, width: float) -> Figure:
    """Draw each setting's error under wrong against true lights, and the lead of gradients."""
    leads = verdicts.judge_cells(solves, [_IMAGE_WEIGHT_KEY], CLAIMS[:1]).dropna(subset="effect")
    leads = leads.set_index(_IMAGE_WEIGHT_KEY).sort_index()
    figure, [panels] = layout.PanelGrid(width, 2 if len(leads) else 1, 2.6).create_axes(2.9)
    # Tables have six significant digits.
    default_weight = float(f"{np.nan if default_weight is None else default_weight:.6g}")
    _draw_tradeoff(panels[0], solves, default_weight)
    for axes in panels[1:]:
        axes.plot(leads["effect"], "k.-")
        axes.vlines(leads.index, leads["ci_low"], leads["ci_high"], "black", lw=1)
        if default_weight in leads.index:
            _circle_default(axes, default_weight, leads["effect"][default_weight])
        axes.axhline(0, color="#555555", lw=0.6)
        axes.set(xscale="log", xlabel="image weight", ylabel=_LEAD_LABEL)
        axes.set_title("the paired lead of gradients, with 95% intervals")
        style.format_log_ticks(axes.xaxis)
    return layout.add_legend(figure)


def _draw_tradeoff(axes: Axes, solves: pd.DataFrame, default_weight: float) -> None:
    solves, curves = solves.assign(assumed=label_lights(solves)), {}
    means = solves.pivot_table("mean_error_deg", ["setting", _IMAGE_WEIGHT_KEY], "assumed")
    for setting, line in style.get_setting_styles(solves["setting"]).items():
        curve, label = means.loc[setting], line["label"]
        if setting == "silhouette":
            error = curve["wrong"].iloc[0]
            axes.axhline(error, **line | {"marker": "", "label": f"{label}, {error:.1f}°"})
        elif len(curve.drop_duplicates()) == 1 < len(curve):
            axes.plot(*curve.iloc[0], **line | {"ls": "", "label": f"{label}, at any weight"})
        else:
            axes.plot(curve["true"], curve["wrong"], **line)
            curves[line["color"]] = curve
    (low, high), angle = _PAPER_LEVELS, solves.light_error_deg.max()
    label = f"band: the paper's accuracy, {low}° to {high}°"
    axes.axvspan(low, high, color="#f3e7c4", zorder=0, label=label)
    axes.axhline(angle, color="#555555", lw=0.6, label=f"the light's error, {angle:g}°")
    axes.margins(0.12)
    axes.set(xlim=(0, None), xlabel="error under the true light (degrees)")
    axes.set(ylim=(0, None), ylabel="error under a wrong light (degrees)")
    axes.set_title("each point is one image weight")
    for curve in curves.values():
        if default_weight in curve.index:
            _circle_default(axes, *curve.loc[default_weight])

    # Label each weight unless labels would overlap. The panel will be at least 160 × 150 points.
    scale = np.divide([160, 150], [axes.get_xlim()[1], axes.get_ylim()[1]])
    positions: list[Any] = []
    for offset, (color, curve) in zip(_LABEL_OFFSETS, curves.items(), strict=False):
        for weight, point in curve.iloc[::-1].iterrows():
            position = scale * point.to_numpy() + offset
            if all((abs(position - other) > _LABEL_SIZE).any() for other in positions):
                positions.append(position)
                text = axes.annotate(f"{weight:g}", point, offset, textcoords="offset points")
                text.set(color=color, size=style.SMALL_FONT, ha="center", va="center")


def _circle_default(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "ko", ms=9, mfc="none", mew=0.8, label="the main experiment's weight")


@style.apply
def plot_specifications(table: pd.DataFrame, width: float) -> Figure:
    """Draw each claim's specification curve (Simonsohn, Simmons and Nelson, 2020)."""
    if (table := _select_effects(table)).empty:
        message = "Not tested: the study lacks the settings that the claims compare."
        return layout.plot_message(message, width)
    keys = ["claim", "metric", "kind"]
    is_smaller = verdicts.find_smaller_effects(table, table["choice"] == "default", keys)
    table["verdict"] = table["verdict"].combine(is_smaller, formatting.format_verdict)
    by_kind = table.groupby("kind", sort=False)
    curves = [rows for _, subset in by_kind for _, rows in subset.groupby("claim", sort=False)]
    row_names = [[*rows["metric"].unique(), *rows["choice"].unique()] for rows in curves]

    grid = layout.PanelGrid(width, len(curves), 3.2)
    figure, panels = grid.create_axes(1, 1)
    counts = [max(map(len, names)) for names in batched(row_names, grid.column_count, strict=False)]
    heights = [height for count in counts for height in (0.95, 0.115 * count)]
    panels[0, 0].get_gridspec().set_height_ratios(heights)
    figure.set_figheight(sum(heights) + 0.6 * grid.row_count)
    for top, bottom, rows, names in zip(*panels, curves, row_names, strict=True):
        _draw_specifications(top, bottom, rows.sort_values("effect", ignore_index=True), names)
    lines = {name: line for name, line in _VERDICT_STYLES.items() if name in set(table["verdict"])}
    lines[style.INTERVAL_LABEL] = {"color": "k", "marker": "|", "ms": 8, "ls": ""}
    hollow = {"color": "k", "marker": "o", "mfc": "white", "ls": ""}
    lines["hollow: many solves are creased or unconverged"] = hollow
    return layout.add_legend(figure, [Line2D([], [], label=x, **line) for x, line in lines.items()])


def _draw_specifications(top: Axes, bottom: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    metric_count = rows["metric"].nunique()
    for verdict, subset in rows.groupby("verdict"):
        line = _VERDICT_STYLES[verdict] | {"ms": 2.4}
        top.vlines(subset.index, subset["ci_low"], subset["ci_high"], line["color"], lw=0.7)
        top.plot(subset["effect"], **line)
        top.plot(subset["effect"][subset["caution"].notna()], mfc="white", mew=0.5, **line)
        y = [names.index(name) for name in subset["metric"]]
        y += [names.index(name, metric_count) for name in subset["choice"]]
        bottom.plot(np.tile(subset.index, 2), y, **line)
    statement, kind, unit = rows[["statement", "kind", "unit"]].iloc[0]
    statement += "" if kind == "all" else f", on {formatting.KIND_LABELS.get(kind)}"
    top.axhline(0, color="black", lw=0.6)
    top.set(title=style.escape_text(statement), ylabel=formatting.label_effect(unit), xticks=[])
    top.set(xlim=(-1, len(rows)), ylim=style.clip_limits(top.get_ylim(), rows["effect"]))
    bottom.hlines(range(len(names)), -1, len(rows), "#eeeeee", lw=0.6, zorder=0)
    bottom.axhline(metric_count - 0.5, color="#999999", lw=0.6)
    bottom.set(xlim=(-1, len(rows)), ylim=(len(names) - 0.5, -0.5), xticks=[], frame_on=False)
    bottom.tick_params(left=False)
    # A row has one line, so a longer label is truncated.
    labels = [style.escape_text(_SPECIFICATION_LABELS.get(name, name)) for name in names]
    labels = [re.sub(r"(?s)\n.*", "…", style.wrap_text(label, 1.7)) for label in labels]
    bottom.set_yticks(range(len(names)), labels)


def _select_effects(table: pd.DataFrame) -> pd.DataFrame:
    """Return the verdicts that have an effect, in display units, by kind if there are several."""
    table = table[table["effect"].notna()]
    table = table[(table["kind"] != "all") | (table["kind"] == "all").all()]
    return table.assign(**{x: table[f"{x}_percent"].fillna(table[x]) for x in verdicts.EFFECTS})


@style.apply
def plot_weight_map(solvers: pd.DataFrame, width: float) -> Figure:
    """Draw the lead of gradients in `claims_by_solver.csv`, as a map and against the ratio."""
    solvers = solvers[(solvers["claim"] == CLAIMS[0].name) & solvers["effect"].notna()]
    solvers = solvers[solvers["boundary_ratio"].between(0, np.inf, "neither")]
    if (cells := solvers[solvers["sweep"] == "weight_map"]).empty:
        message = "Not tested: this needs the sweep weight_map, with intensity and gradient."
        return layout.plot_message(message, width)
    grid, unscaled = layout.PanelGrid(width, 2, 3), solvers[solvers["is_unscaled"]][:1]
    figure, [(map_axes, ratio_axes)] = grid.create_axes(2.9)
    map_axes.get_gridspec().set_width_ratios([3, 2][: grid.column_count])
    _draw_map(map_axes, cells)
    _draw_ratios(ratio_axes, pd.concat([cells, unscaled]))
    for rows, (key, (name, mark)) in zip((cells, unscaled), _MARKS.items(), strict=True):
        for row in rows[rows[key]][:1].itertuples():
            label = f"{name}: lead {row.effect:z.1f}°".replace("-", MINUS)
            line = {"color": "black", "ls": "", "mew": 0.6, "zorder": 5, "label": label} | mark
            map_axes.plot(np.log10(row.boundary_scale), np.log10(row.image_weight), **line)
            ratio_axes.plot(row.boundary_ratio, row.effect, **line)
    return layout.add_legend(figure)


def _draw_map(axes: Axes, cells: pd.DataFrame) -> None:
    """Draw `cells` in the coordinates (log₁₀ boundary scale, log₁₀ image weight)."""
    means = cells.groupby(["image_weight", "boundary_scale"])
    leads, errors = (means[key].mean().unstack() for key in ("effect", "true_light_error_deg"))
    x, y = np.log10(leads.columns.to_numpy(float)), np.log10(leads.index.to_numpy(float))
    edges = (np.r_[c[0] - 0.5, (c[1:] + c[:-1]) / 2, c[-1] + 0.5] for c in (x, y))
    # Red and blue are the colors of the two settings. Their pale range keeps black text legible.
    norm = CenteredNorm(halfrange=1.5 * max(cells["effect"].abs().max(), 0.5))
    mesh = axes.pcolormesh(*edges, leads, cmap="RdBu_r", norm=norm)
    colorbar = axes.figure.colorbar(mesh, axes.inset_axes((1.02, 0, 0.03, 1)), label=_LEAD_LABEL)
    colorbar.ax.set_ylim(min(cells["effect"].min(), 0), max(cells["effect"].max(), 0.5))

    low, high = errors.min(axis=None), errors.max(axis=None)
    levels = [level for level in _CONTOUR_LEVELS if low < level < high and min(leads.shape) > 1]
    for level, dashes in zip(sorted(levels[:3]), (":", "--", "-"), strict=False):
        axes.contour(x, y, errors, [level], colors="#333333", linewidths=0.9, linestyles=dashes)
        label = f"{level}° error under the true light"
        label += f" ({_PAPER_LEVELS[level]})" if level in _PAPER_LEVELS else ""
        axes.plot([], [], dashes, color="#333333", lw=0.9, label=label)
    for (row, column), lead in np.ndenumerate(leads.to_numpy()):
        if max(leads.shape) <= _MAX_LABELED_CELLS and not np.isnan(lead):
            label = f"{lead:z.1f}°\n({errors.iat[row, column]:.1f}°)".replace("-", MINUS)
            text = axes.annotate(label, (x[column], y[row]), (0, -6), textcoords="offset points")
            box = {"fc": mesh.to_rgba(np.array(lead)), "lw": 0, "pad": 0.5}
            text.set(size=style.SMALL_FONT, ha="center", va="top", bbox=box)
    axes.plot(*np.log10(cells[["boundary_scale", "image_weight"]].to_numpy(float).T), "k.", ms=2)
    axes.set_xticks(x, map("{:g}".format, leads.columns))
    axes.set_yticks(y, map("{:g}".format, leads.index))
    axes.set(xlabel="boundary scale", ylabel="image weight")
    axes.set_title("lead of gradients (and error under the true light)")


def _draw_ratios(axes: Axes, rows: pd.DataFrame) -> None:
    # Cells with equal ratios are offset, so that their intervals do not coincide.
    groups = rows.sort_values("is_default", ascending=False).groupby("boundary_ratio")
    x = rows["boundary_ratio"] * 1.25 ** groups.cumcount()[rows.index]
    if rows["ci_low"].notna().any():
        axes.vlines(x, rows.ci_low, rows.ci_high, "#777777", lw=0.8, label=style.INTERVAL_LABEL)
    for is_accurate, subset in rows.groupby("is_accurate"):
        label = "at least as accurate as the paper" if is_accurate else "less accurate"
        color = "black" if is_accurate else "white"
        axes.plot(x[subset.index], subset["effect"], "ko", mfc=color, mew=0.7, label=label)
    axes.axhline(0, color="black", lw=0.6)
    axes.set(xscale="log", xlabel="boundary scale / image weight", ylabel="lead (degrees)")
    axes.set(title="the same, against the ratio")
    axes.set_ylim(style.clip_limits(axes.get_ylim(), rows["effect"]))
    style.format_log_ticks(axes.xaxis)


@style.apply
def plot_cylindricity_trial(trial: pd.DataFrame, width: float) -> Figure:
    """Draw each claim in `cylindricity_trial.csv` against the term's scale, by kind of shape."""
    if (trial := trial[trial["effect"].notna() & (trial["scale"] > 0)]).empty:
        message = "Not tested: this needs gradient and gradient-cylindricity."
        return layout.plot_message(message, width)
    claims = _select_effects(trial).sort_values("scale", kind="stable").groupby("unit", sort=False)
    figure, [panels] = layout.PanelGrid(width, len(claims), 3).create_axes(2.3)
    scale_marks = {"is_default": (":", "the default")}
    scale_marks["is_calibrated"] = "--", "best on calibration shapes"
    for axes, (unit, rows) in zip(panels, claims, strict=True):
        kinds = zip(rows.groupby("kind", sort=False), cycle(_KIND_STYLES))
        for index, ((kind, subset), (color, marker)) in enumerate(kinds):
            x, label = subset["scale"] * 1.06**index, formatting.KIND_LABELS.get(kind, "all shapes")
            axes.plot(x, subset["effect"], color=color, marker=marker, label=label)
            axes.vlines(x, subset["ci_low"], subset["ci_high"], color, lw=0.7)
        axes.plot([], [], "k|", ms=8, mew=0.7, label=style.INTERVAL_LABEL)
        bound, statement = rows[["min_effect", "statement"]].iloc[0]
        axes.axhspan(-bound, bound, color="#fdeec4", zorder=0, label="band: a negligible effect")
        axes.axhline(0, color="black", lw=0.6)
        for key, (dashes, label) in scale_marks.items():
            for scale in rows.loc[rows[key], "scale"][:1]:
                axes.axvline(scale, color="#555555", ls=dashes, lw=0.8, label=label)
        axes.set(xscale="log", xlabel="scale, and cylindricity energy / gradient energy")
        axes.set(title=style.escape_text(statement), ylabel=formatting.label_effect(unit))
        axes.set_ylim(style.clip_limits(axes.get_ylim(), [*rows["effect"], -bound, bound]))
        axes.minorticks_off()
        ratios = rows.groupby("scale")["energy_ratio"].mean()
        labels = [f"{x:g}\n{ratio:.0%}".removesuffix("\nnan%") for x, ratio in ratios.items()]
        axes.set_xticks(ratios.index, labels)
    return layout.add_legend(figure)
