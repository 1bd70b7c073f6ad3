"""Detect legibility defects in a figure from its artists."""

from itertools import combinations
from unittest import mock

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.text import Text
from matplotlib.transforms import Bbox

ARROWHEADS = range(4, 8)


def get_text_boxes(figure):
    """Return each text artist that is drawn, with its bounding box in points."""
    boxes, draw = {}, Text.draw

    def record_draw(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            box = text.get_window_extent(renderer)
            boxes[text] = Bbox(box.get_points() * 72 / figure.dpi)

    with mock.patch.object(Text, "draw", record_draw):
        FigureCanvasAgg(figure)
        figure.draw_without_rendering()
    return boxes


def find_defects(figure):
    """Return a message per small, clipped or overlapping label, and per unmarked interval."""
    texts = get_text_boxes(figure)
    page = Bbox.from_bounds(0, 0, *72 * figure.get_size_inches()).padded(0.5)
    defects = [f"small: {text.get_text()!r}" for text in texts if text.get_size() < 7]
    defects += [
        f"clipped: {text.get_text()!r}"
        for text, box in texts.items()
        if not (page.contains(*box.min) and page.contains(*box.max))
    ]
    defects += [
        f"overlap: {first.get_text()!r} and {second.get_text()!r}"
        for (first, a), (second, b) in combinations(texts.items(), 2)
        if a.padded(-0.4).overlaps(b.padded(-0.4))
    ]
    return defects + [
        f"unmarked: {axes.get_title()!r}" for axes in figure.axes if has_wrong_arrowheads(axes)
    ]


def has_wrong_arrowheads(axes):
    ends = [
        path.vertices
        for collection in axes.collections
        if isinstance(collection, LineCollection | PolyCollection)
        for path in collection.get_paths()
    ]
    if not ends:
        return False
    (left, right), (low, high) = sorted(axes.get_xlim()), sorted(axes.get_ylim())
    x, y = np.vstack(ends).T
    is_clipped = (
        (x < left - 1e-3) | (x > right + 1e-3) | (y < low - 1e-3) | (y > high + 1e-3)
    ).any()
    return is_clipped != any(line.get_marker() in ARROWHEADS for line in axes.lines)
