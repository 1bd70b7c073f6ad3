"""Figures of a fixed width. Text keeps its size, and panels and legends are arranged to fit.

Matplotlib's constrained layout measures every label several times, and wraps none to its panel.
"""

import io
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETLEFT, CARETRIGHT, CARETUP
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedLocator
from matplotlib.transforms import Bbox, ScaledTranslation, blended_transform_factory

from shadeflow.core.typing import Array
from shadeflow.plotting import style

PAGE_WIDTH_IN = 7.0
# The space around a panel's labels; a legend's line height; and an entry's width without its label.
_PADDING_IN, _LEGEND_LINE_IN, _LEGEND_HANDLE_IN = 0.045, 0.14, 0.42
_MAX_LAYOUT_PASSES, _MAX_TICK_INTERVALS = 4, 6
# The coordinate's index, the panel's edge in axes coordinates, and the arrowhead at that edge.
_EDGES: Any = ((0, 0, CARETLEFT), (0, 1, CARETRIGHT), (1, 0, CARETDOWN), (1, 1, CARETUP))


class _StyledFigure(Figure):
    """A figure that is arranged when it is first drawn. Drawing creates ticks, in the style."""

    is_arranged = False

    @style.apply
    def draw(self, renderer: Any) -> None:
        if not self.is_arranged:
            _arrange_panels(self, renderer)
            self.is_arranged = True
        super().draw(renderer)

    @style.apply
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **{"dpi": "figure", **options})

    def _repr_png_(self) -> bytes:
        return encode_png(self)


def create_figure(width: float, height: float, width_px: int = 1400) -> Figure:
    """Return an empty figure that needs no display, sized in inches and about `width_px` wide.

    Its subplots must each fill one cell, of grids that have the same rows.
    """
    dpi = min(max(10 * round(width_px / width / 10), 120), 300)
    return _StyledFigure((width, height), dpi, layout="none")  # type: ignore[arg-type]


def encode_png(figure: Figure) -> bytes:
    """Return `figure` as a PNG at screen resolution, which Jupyter shows without pyplot."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    return buffer.getvalue()


@style.apply
def plot_message(message: str, width: float) -> Figure:
    """Return a placeholder figure whose `message` says why there is no data."""
    figure = create_figure(width, 0.6)
    figure.suptitle(message, y=0.5, va="center")
    return figure


class PanelGrid:
    """`count` cells in the fewest rows that give each cell `min_cell_width`, in inches.

    `margin` is the part of `width` that the labels of a row take.
    """

    def __init__(self, width: float, count: int, min_cell_width: float, margin: float = 0) -> None:
        self.width, self.count = width, count
        self.row_count = math.ceil(count / max(int((width - margin) / min_cell_width), 1))
        self.column_count = math.ceil(count / self.row_count)
        self.cell_width = (width - margin) / self.column_count

    def create_axes(self, *heights: float, footer: float = 0) -> tuple[Figure, Array]:
        """Return a figure and axes (len(heights), count), stacked vertically in each cell.

        `heights` include the labels. They and the `footer`, for color bars, are in inches.
        """
        figure, ratios = create_figure(self.width, self.row_count * sum(heights) + footer), heights
        ratios *= self.row_count
        grid = figure.add_gridspec(len(ratios), self.column_count, height_ratios=ratios)
        panels = np.empty((self.count, len(heights)), object)
        for index, level in np.ndindex(panels.shape):
            row, column = divmod(index, self.column_count)
            panels[index, level] = figure.add_subplot(grid[row * len(heights) + level, column])
        return figure, panels.T


def add_colorbar(
    parent: Any, mappable: Any, label: str, center: float = 0.5, **options: Any
) -> Colorbar:
    """Add a color bar below an image's axes, or in a figure's footer at the fraction `center`."""
    if not isinstance(parent, Figure):
        inches = parent.figure.dpi_scale_trans + ScaledTranslation(0, 0, parent.transAxes)
        transform = blended_transform_factory(parent.transAxes, inches)
        axes = parent.inset_axes((0.15, -0.12, 0.7, 0.07), transform=transform)
    else:
        width, height = parent.get_size_inches()
        length = min(2.6 / width, 1.6 * min(center, 1 - center))
        axes = parent.add_axes((center - length / 2, 0.33 / height, length, 0.09 / height))
    colorbar = Colorbar(axes, mappable, orientation="horizontal", **options)
    colorbar.set_label(label, size=style.SMALL_FONT)
    return colorbar


def add_legend(figure: Figure, handles: Sequence[Any] | None = None, top: bool = False) -> Figure:
    """Return `figure`, extended by a legend of `handles`, by default of every labeled artist.

    It also marks the intervals that exceed their axis, so the axis limits must be final.
    """
    if handles is None:
        handles = [item for axes in figure.axes for item in axes.get_legend_handles_labels()[0]]
    handles = sorted(handles, key=lambda handle: handle.get_label().startswith("band:"))
    arrowheads = [item for axes in figure.axes for item in _mark_clipped_intervals(axes)]
    if not (entries := {str(handle.get_label()): handle for handle in [*handles, *arrowheads]}):
        return figure
    max_width = figure.get_figwidth() - 0.1
    labels = [style.wrap_text(label, max_width - _LEGEND_HANDLE_IN) for label in entries]
    widths = [style.measure_text(label) + _LEGEND_HANDLE_IN for label in labels]
    for row_count in range(1, len(labels) + 1):
        column_count = math.ceil(len(labels) / row_count)
        if sum(map(max, np.array_split(widths, column_count))) <= max_width:
            break
    line_count = row_count + sum(label.count("\n") for label in labels)
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE_IN * (line_count + 1))
    location: Any = "upper center" if top else "lower center"
    legend = figure.legend(entries.values(), labels, loc=location, ncols=column_count)
    for swatch, handle in zip(legend.legend_handles, entries.values(), strict=True):
        if swatch and isinstance(handle, PolyCollection):
            swatch.set(color="#e3e3e3")  # One entry stands for the bands of all colors.
    return figure


def _mark_clipped_intervals(axes: Axes) -> Iterator[Line2D]:
    """Add arrowheads where `vlines`, `hlines` or `fill_between` is clipped. Yield their handles."""
    for intervals in axes.collections:
        if not (isinstance(intervals, LineCollection | PolyCollection) and intervals.get_paths()):
            continue
        axes.get_xlim()  # This applies any pending autoscaling.
        ends = np.vstack([path.vertices for path in intervals.get_paths()])
        ends = (axes.transScale + axes.transLimits).transform(ends)
        is_band = isinstance(intervals, PolyCollection)
        colors = np.asarray(intervals.get_facecolor() if is_band else intervals.get_edgecolor())
        for coordinate, edge, marker in _EDGES:
            if len(tips := ends[(ends[:, coordinate] - edge) * (2 * edge - 1) > 1e-6].clip(0, 1)):
                line = Line2D(*tips.T, color=tuple(colors[0, :3]), ls="", marker=marker, ms=4.5)
                line.set(mew=0, zorder=4, transform=axes.transAxes, clip_on=False)
                axes.add_artist(line)
                label = "the interval goes on beyond the axis"
                yield Line2D([], [], color="black", ls="", marker=marker, ms=5, label=label)


def _arrange_panels(figure: Any, renderer: Any) -> None:
    """Fit the subplots and their labels between the figure's header and its footer."""
    (width, height), dpi = figure.bbox.size, figure.dpi
    for text in figure.texts:
        _wrap_label(text, width / dpi - 4 * _PADDING_IN)
    if not (panels := [axes for axes in figure.axes if axes.get_subplotspec()]):
        return
    others = [*figure.texts, *figure.legends, *(x for x in figure.axes if x not in panels)]
    boxes = [artist.get_tightbbox(renderer) for artist in others]
    bottom = max([0, *(box.y1 for box in boxes if box.y0 < height - box.y1)])
    top = min([height, *(box.y0 for box in boxes if box.y0 >= height - box.y1)])
    cells = [axes.get_subplotspec() for axes in panels]
    rows = [-1 - cell.rowspan.start for cell in cells]
    height_ratios = cells[0].get_gridspec().get_height_ratios()[::-1]
    # Wrapping a label shrinks its panel, which may require wrapping another label.
    for _ in range(_MAX_LAYOUT_PASSES):
        margins = np.array([_measure_margins(axes, renderer) for axes in panels])
        edges = np.empty_like(margins)
        edges[..., 1] = bottom + _divide_length(top - bottom, height_ratios, rows, margins[..., 1])
        for grid, group in groupby(range(len(cells)), lambda index: cells[index].get_gridspec()):
            indices = list(group)
            columns, ratios = [cells[i].colspan.start for i in indices], grid.get_width_ratios()
            edges[indices, :, 0] = _divide_length(width, ratios, columns, margins[indices, :, 0])
        changes = []
        for axes, corners in zip(panels, edges, strict=True):
            axes.set_position(Bbox(corners / (width, height)))
            width_in, height_in = np.ptp(corners, axis=0) / dpi + _PADDING_IN
            changes += [_wrap_label(text, width_in) for text in (axes.title, axes.xaxis.label)]
            changes.append(_wrap_label(axes.yaxis.label, height_in + 2 * _PADDING_IN))
        if not any(changes):
            break


def _divide_length(length: float, ratios: Any, indices: list[int], margins: Array) -> Array:
    """Return the (N, 2) ends of panels in the cells `indices`, which need `margins` (N, 2)."""
    cell_margins = np.zeros((len(ratios), 2))
    np.maximum.at(cell_margins, indices, margins)
    sizes = np.divide(ratios, sum(ratios)) * max(length - cell_margins.sum(), 0.1 * length)
    ends = np.cumsum(sizes + cell_margins.sum(axis=1)) - cell_margins[:, 1]
    return np.column_stack([ends - sizes, ends])[indices]


def _measure_margins(axes: Any, renderer: Any) -> Array:
    """Return the ((left, bottom), (right, top)) margins in pixels that the labels of `axes` need.

    It also fixes the ticks and the axis labels' offsets, which each draw would compute again.
    """
    dpi, boxes = axes.figure.dpi, [axes.bbox]
    for index, axis in enumerate((axes.yaxis, axes.xaxis) if axes.axison else ()):
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=np.clip(axis.get_tick_space(), 2, _MAX_TICK_INTERVALS))
        low, high = sorted(axis.get_view_interval())
        axis.set_major_locator(FixedLocator([x for x in locator() if low <= x <= high]))
        boxes.append(axis.get_tightbbox(renderer, for_layout_only=True))
        anchor, offset = np.full(2, 0.5), np.zeros(2)
        anchor[index] = 0
        position = axis.label.get_transform().transform(axis.label.get_position())
        offset[index] = (position - axes.bbox.min)[index] / dpi
        translation = ScaledTranslation(offset[0], offset[1], axes.figure.dpi_scale_trans)
        axis.set_label_coords(*anchor, axes.transAxes + translation)
    boxes += [child.get_tightbbox(renderer) for child in axes.child_axes]
    margins = abs(Bbox.union(list(filter(None, boxes))).get_points() - axes.bbox.get_points())
    if axes.get_title():
        margins[1, 1] = axes.title.get_window_extent(renderer).y1 - axes.bbox.y1
    return margins + _PADDING_IN * dpi


def _wrap_label(text: Text, max_width_in: float) -> bool:
    """Wrap `text` to `max_width_in`, and return whether it changed."""
    original = text.get_text()
    text.set_text(style.wrap_text(original, max_width_in, float(text.get_fontsize())))
    return text.get_text() != original
