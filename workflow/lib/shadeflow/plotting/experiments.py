"""Figures of the main experiment: its claims, errors and convergence."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from shadeflow.pipeline.experiment import formatting, statistics
from shadeflow.pipeline.experiment.claims import MEASURES, Claim
from shadeflow.pipeline.experiment.verdicts import pair_solves
from shadeflow.plotting import layout, style

# More shapes or lights than this cannot be labeled legibly.
_MAX_LABELS = 12
_NO_CURVES = "No setting uses the paper's energy, so there are no curves."
_SOURCE_NOTES = {"shadeflow": "\n(not from the paper)", "user": "\n(custom)"}
_STARTS = {"silhouette": "from the inflated silhouette", "flat": "from a plane"}
_PERTURBATION_MARKERS = {"toward": "v", "away": "^", "cw": "o", "ccw": "x"}
_LIGHT_STYLES = {
    "true light": {"color": "#777777", "ls": "--", "marker": "o"},
    "wrong light": {"color": "#111111", "ls": "-", "marker": "s"},
}
_ESTIMATOR_STYLES = {
    "known": {"color": "#2166ac", "ls": "-", "marker": "o"},
    "unknown": {"color": "#e08a00", "ls": "--", "marker": "s"},
    "isophote": {"color": "#1b9e5a", "ls": "-.", "marker": "^"},
}


@style.apply
def plot_claim(solves: pd.DataFrame, claim: Claim, width: float) -> Figure:
    """Draw each paired difference, each shape's mean, and their mean with its interval."""
    paired = pair_solves(statistics.drop_duplicate_shapes(solves), claim)
    pairs = pd.DataFrame({"shape": paired.shapes, "gain": paired.gains}).dropna()
    if pairs.empty:
        message = "Not tested: the study has no pair of solves for this claim."
        return layout.plot_message(message, width)
    unit, lines = MEASURES[claim.measure], style.get_setting_styles([claim.better, claim.worse])
    kinds = solves.reindex(columns=["shape", "kind"]).groupby("shape")["kind"].first()
    means = pairs.groupby("shape", sort=False, as_index=False)["gain"].mean()
    means["kind"] = [formatting.KIND_LABELS.get(kinds[name], "shapes") for name in means["shape"]]
    means = means.sort_values("kind", key=lambda x: pd.factorize(x)[0], kind="stable")
    key = "shape" if len(means) <= _MAX_LABELS else "kind"
    row_indices = {name: index for index, name in enumerate(means[key].unique())}
    groups = {f"mean of {kind}": rows for kind, rows in means.groupby("kind", sort=False)}
    groups = (groups if len(groups) > 1 else {}) | {"mean of all": means}
    labels = [style.wrap_text(style.escape_text(name), 1.1) for name in [*row_indices, *groups]]

    line_count = max(label.count("\n") + 1 for label in labels)
    figure = layout.create_figure(width, 0.6 + (0.05 + 0.11 * line_count) * len(labels))
    axes, color = figure.subplots(), lines[claim.better]["color"]
    if key == "shape":
        x, y = formatting.convert_effect(pairs["gain"], unit), pairs[key].map(row_indices)
        axes.plot(x, y, "|", color=color, alpha=0.35, ms=5, label="one pair of solves")
    x, y = formatting.convert_effect(means["gain"], unit), means[key].map(row_indices)
    axes.plot(x, y, "o", color=color, label="one shape's mean")
    axes.axvline(0, color="black", lw=0.6)
    data_limits = axes.get_xlim()
    for y, rows in enumerate(groups.values(), start=len(row_indices)):
        interval = statistics.compute_interval(rows["gain"], rows["shape"])
        mean, low, high = formatting.convert_effect(np.array(interval), unit)
        axes.plot(mean, y, "kD", ms=4.5)
        if not np.isnan(low):
            axes.hlines(y, low, high, "black", label=style.INTERVAL_LABEL)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlim=style.clip_limits(axes.get_xlim(), data_limits), ylim=(len(labels) - 0.4, -0.6))
    comparison = f" by {lines[claim.better]['label']}, against {lines[claim.worse]['label']}"
    axes.set_xlabel(formatting.label_effect(unit, comparison))
    return layout.add_legend(figure)


@style.apply
def plot_error_bars(solves: pd.DataFrame, title: str, width: float) -> Figure:
    """Draw each setting's mean error with its 95% interval, each shape's, and the baseline."""
    summary = statistics.summarize_errors(solves)
    baseline = summary.loc[summary["source"] == "baseline", "mean_error_deg"].iloc[0]
    summary = summary[summary["source"] != "baseline"]
    lines = style.get_setting_styles(summary["setting"])
    notes = summary.groupby("setting")["source"].first().map(_SOURCE_NOTES).fillna("")
    labels = [style.wrap_text(line["label"], 1.2) + notes[name] for name, line in lines.items()]
    groups = solves.groupby(["setting", statistics.label_lights(solves), "shape"])
    means = groups["mean_error_deg"].mean()
    titles = {"true": "true light", "wrong": f"light wrong by {solves.light_error_deg.max():g}°"}

    grid = layout.PanelGrid(width, 2, 2, margin=1.2)
    line_count = max(2, *(label.count("\n") + 1 for label in labels))
    figure, [panels] = grid.create_axes(0.8 + 0.15 * line_count * len(lines))
    for axes, light in zip(panels, titles, strict=True):
        for y, row in enumerate(summary[summary["assumed_light"] == light].itertuples()):
            hatch = "///" if row.source == "shadeflow" else None
            color, shape_means = lines[row.setting]["color"], means[row.setting, light]
            axes.barh(y, row.mean_error_deg, 0.7, color=color, alpha=0.7, hatch=hatch, ec="white")
            axes.hlines(y, row.ci_low, row.ci_high, "black", label=style.INTERVAL_LABEL)
            axes.plot(shape_means, [y + 0.22] * len(shape_means), "k.", ms=3, label="one shape")
            text = axes.text(0.99, y - 0.12, f"{row.mean_error_deg:.1f}°", size=style.SMALL_FONT)
            text.set(transform=axes.get_yaxis_transform(), ha="right")
        axes.axvline(baseline, color="#555555", ls=":", label=f"silhouette alone, {baseline:.1f}°")
        # The data set the limit, since the interval of two shapes can be many times wider.
        axes.set(xlim=(0, 1.3 * means.max()), ylim=(len(lines) - 0.5, -0.5), yticks=[])
        axes.set(title=titles[light], xlabel="mean normal error (degrees)")
    for axes in panels[:: grid.column_count]:
        axes.set_yticks(range(len(lines)), labels)
    if title:
        figure.suptitle(title)
    return layout.add_legend(figure)


@style.apply
def plot_convergence(curves: pd.DataFrame, width: float) -> Figure:
    """Draw the mean error per step: a column per start, with the wrong light above the true one."""
    if curves.empty:
        return layout.plot_message(_NO_CURVES, width)
    starts, lines = list(curves["start"].unique()), style.get_setting_styles(curves["setting"])
    grid = layout.PanelGrid(width, len(starts), 1.2, margin=0.4)
    figure, panels = grid.create_axes(1.8, 1.8)
    groups = curves.groupby(["assumed_light", "start", "setting"], sort=False)
    for (light, start, setting), rows in groups:
        axes = panels[int(light == "true"), starts.index(start)]
        axes.plot(rows["iteration"], rows["mean_error_deg"], **lines[setting] | {"marker": ""})
        axes.set_title(f"{light} light, {_STARTS[start]}")
    last_step = max([10, *curves.loc[groups["mean_error_deg"].diff().abs() > 0, "iteration"]])
    for axes in panels.flat:
        _set_step_axis(axes, last_step, [0, *10 ** np.arange(len(str(last_step)))])
        axes.set_ylim(0, 1.05 * curves["mean_error_deg"].max())
    for axes in panels[:, :: grid.column_count].flat:
        axes.set_ylabel("mean error (degrees)")
    return layout.add_legend(figure)


@style.apply
def plot_error_curves(curves: pd.DataFrame, width: float) -> Figure:
    """Draw the error per step of each solve with a wrong light, by shape and true light.

    The lights of a shape are stacked in one axes, since separate axes would triple the time.
    """
    curves = curves[curves["perturbation"] != "none"]
    if curves.empty:
        return layout.plot_message(_NO_CURVES, width)
    lights, shapes = (list(curves[key].unique()[:_MAX_LABELS]) for key in ("light", "shape"))
    slants = curves.groupby("light")["light_slant_deg"].mean()[lights]
    # The table continues to the step limit, but the figure ends soon after the last solve.
    keys = ["shape", "setting", "perturbation", "light"]
    changes = curves.groupby(keys)["mean_error_deg"].diff()
    last_step = min(3 * curves.loc[changes != 0, "iteration"].max(), curves["iteration"].max())
    lines = style.get_setting_styles(curves["setting"])
    curves = curves.query("iteration <= @last_step and light in @lights and shape in @shapes")
    max_error = 10 * int(curves["mean_error_deg"].max() // 10 + 1)
    offsets = pd.Series(1.2 * max_error * np.arange(len(lights))[::-1], lights)
    curves = curves.assign(height=curves["mean_error_deg"] + curves["light"].map(offsets))
    heights = curves.pivot(index=keys, columns="iteration", values="height")
    heights[np.nan] = np.nan  # One line holds all lights, separated by this column.
    steps = heights.columns.to_numpy(float)

    grid = layout.PanelGrid(width, len(shapes), 0.8, margin=0.6)
    figure, [panels] = grid.create_axes(0.8 + min(0.48 * grid.cell_width, 1.2) * len(lights))
    for (shape, setting, name), rows in heights.groupby(keys[:3]):
        # Markers are staggered so that none overlap.
        first = max(len(steps) - 2 - 2 * list(_PERTURBATION_MARKERS).index(name), 0)
        line = lines[setting] | {"marker": _PERTURBATION_MARKERS[name], "lw": 0.6, "ms": 2.5}
        x, y = np.tile(steps, len(rows)), rows.to_numpy().ravel()
        panels[shapes.index(shape)].plot(x, y, markevery=(first, len(steps)), mew=0.6, **line)
    for axes, shape in zip(panels, shapes, strict=True):
        _set_step_axis(axes, 1.5 * last_step, [0, 10, 100])
        axes.set(ylim=(0, offsets.max() + max_error), yticks=[], title=style.escape_text(shape))
        axes.hlines(offsets.iloc[:-1], 0, 1.5 * last_step, "black", lw=0.5)
    for axes in panels[:: grid.column_count]:
        ticks = [0, max_error // 2]
        axes.set_yticks(np.add.outer(offsets.to_numpy(), ticks).ravel(), ticks * len(lights))
        axes.set_ylabel("mean error (degrees)", labelpad=14)
        for y, label in zip(offsets + ticks[1], map(formatting.format_slant, slants), strict=True):
            text = axes.annotate(label, (0, y), (-19, 0), textcoords="offset points", rotation=90)
            text.set(size=style.SMALL_FONT, ha="center", va="center")
    handles = [Line2D([], [], **line | {"marker": ""}) for line in lines.values()]
    for name, marker in _PERTURBATION_MARKERS.items():
        label = formatting.PERTURBATION_LABELS[name]
        handles.append(Line2D([], [], color="k", ls="", marker=marker, label=label))
    return layout.add_legend(figure, handles)


def _set_step_axis(axes: Axes, last_step: float, ticks: list[int]) -> None:
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set(xticks=ticks, xlim=(0, last_step), xlabel="step")
    style.format_log_ticks(axes.xaxis)


@style.apply
def plot_error_by_cylindricity(errors: pd.DataFrame, width: float) -> Figure:
    """Draw the error against cylindricity for each light, and the cylindricity term's gain."""
    gains = statistics.compute_cylindricity_gains(errors)
    figure, [panels] = layout.PanelGrid(width, 2 if gains.empty else 3, 2).create_axes(2.2)
    for axes, light in zip(panels, _LIGHT_STYLES, strict=False):
        for setting, line in style.get_setting_styles(errors["setting"]).items():
            rows = errors[(errors["setting"] == setting) & (errors["assumed_light"] == light)]
            style.draw_band(axes, statistics.compute_bin_intervals(rows, "mean_error_deg"), line)
        means = [mean for line in axes.lines for mean in np.ravel(line.get_ydata())]
        _, top = style.clip_limits(axes.get_ylim(), means)
        axes.set(ylim=(0, top), title=light, ylabel="mean normal error (degrees)")
    for axes in panels[2:]:
        for light, line in _LIGHT_STYLES.items():
            rows = gains[gains["assumed_light"] == light]
            slope, low, high = statistics.compute_gain_trend(rows)
            label = light if np.isnan(slope) else f"{light}: trend {slope:+.2f}°"
            label += "" if np.isnan(low) else f" ({low:+.2f} to {high:+.2f})"
            bins = statistics.compute_bin_intervals(rows, "gain_deg")
            style.draw_band(axes, bins, line | {"label": label.replace("-", "−")})
        axes.axhline(0, color="black", lw=0.6)
        axes.set(title="saved by the cylindricity term", ylabel="paired difference (degrees)")
    for axes in panels:
        axes.set(xlabel="true cylindricity, 1 − |κ2/κ1|", xlim=(0, 1))
    return layout.add_legend(figure)


@style.apply
def plot_flat_direction(points: pd.DataFrame, width: float) -> Figure:
    """Draw the flat direction's error against cylindricity, and the posterior's coverage."""
    if points.empty:
        message = "No point is far enough from a silhouette. Lower patches.scale."
        return layout.plot_message(message, width)
    points = points.assign(cylindricity=(np.minimum(6 * points["cylindricity"] // 1, 5) + 0.5) / 6)
    figure, [(error, coverage)] = layout.PanelGrid(width, 2, 2.4).create_axes(2.5)
    for key, line in _ESTIMATOR_STYLES.items():
        rows = points[points["assumed_light"] == key.replace("isophote", "known")]
        name, column = "the isophote", "isophote_error_deg"
        if key != "isophote":
            name, column = f"posterior, light {key}", "flat_error_deg"
            percent = 100 * rows.filter(like="holds_").mean()
            coverage.plot(percent.index.str.removeprefix("holds_").astype(int), percent, **line)
        labeled = line | {"label": f"{name}: {rows[column].mean():.0f}° in all"}
        style.draw_band(error, statistics.compute_bin_intervals(rows, column), labeled)
    error.axhline(45, color="#777777", ls=":", label="chance: 45°")
    error.set(xlim=(0, 1), ylim=(0, 50), title="Finding the flattest direction")
    error.set(xlabel="cylindricity of the true surface, 1 − |κ2/κ1|", ylabel="mean error (degrees)")
    coverage.plot([40, 100], [40, 100], ":", color="#777777", label="perfect calibration")
    coverage.set(title="Intervals of Gaussian curvature", xlabel="stated probability (%)")
    coverage.set(ylabel="points where it holds (%)")
    coverage.legend(loc="upper left")
    return layout.add_legend(figure, error.get_legend_handles_labels()[0])
