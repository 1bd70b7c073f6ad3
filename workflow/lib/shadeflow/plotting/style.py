"""The style of all figures, their text, and the drawing primitives that they share."""

import textwrap
import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.image import AxesImage
from matplotlib.ticker import NullLocator

from shadeflow.core.text import MINUS
from shadeflow.core.typing import Array
from shadeflow.io.atomic import atomic_path

# A dict of keyword arguments of `Axes.plot`.
type LineStyle = Any

INTERVAL_LABEL = "95% interval over shapes"
# Sizes in points. No text uses mathtext, whose subscripts would be smaller than `SMALL_FONT`.
NORMAL_FONT, SMALL_FONT = 8, 7
_FONT_SUBSET = "DejaVu Sans subset"
_SUBSET_CHARACTERS = "".join(map(chr, range(32, 127))) + "°±²³¹×·½…−√∇≠≤≥ℓκστφ⁰⁴⁵⁶⁷⁸⁹⁻₁₂"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_RC_GROUPS: dict[str, dict[str, Any]] = {
    "font": {"family": [_FONT_SUBSET, "DejaVu Sans"], "size": NORMAL_FONT},
    "text": {"hinting": "no_hinting"},
    "figure": {"titlesize": NORMAL_FONT, "labelsize": NORMAL_FONT},
    # An automatic `titley` measures every tick label in every draw.
    "axes": {"titlesize": NORMAL_FONT, "titlepad": 4, "titley": 1, "linewidth": 0.6}
    | {"labelsize": NORMAL_FONT, "labelpad": 2.5, "spines.top": False, "spines.right": False},
    "xtick": {"labelsize": SMALL_FONT, "major.pad": 2, "major.size": 2.5},
    "ytick": {"labelsize": SMALL_FONT, "major.pad": 2, "major.size": 2.5},
    "legend": {"fontsize": SMALL_FONT, "frameon": False, "labelspacing": 0.35, "borderaxespad": 0.2}
    | {"columnspacing": 1.2, "handlelength": 2.4, "handletextpad": 0.6},
    "lines": {"linewidth": 1.2, "markersize": 3.5},
    "image": {"composite_image": False},
    "pdf": {"fonttype": 42},
}
_RC_PARAMS: Any = {
    f"{group}.{key}": value for group, values in _RC_GROUPS.items() for key, value in values.items()
}
# A decorator that applies the style during a call, and then restores the caller's rcParams.
apply = mpl.rc_context(_RC_PARAMS)

# Blue, red and green are the paper's. Dashes and markers serve color-blind readers.
_SETTING_STYLES: dict[str, LineStyle] = {
    "intensity": {"color": "#2166ac", "ls": "-", "marker": "o"},
    "gradient": {"color": "#d6352b", "ls": "--", "marker": "s"},
    "gradient-cylindricity": {"color": "#1b9e5a", "ls": "-.", "marker": "^"},
    "auto": {"color": "#7b4fa3", "ls": (0, (1, 0.7)), "marker": "D"},
    "silhouette": {"color": "#777777", "ls": ":", "marker": "x", "label": "silhouette alone"},
}
_CUSTOM_STYLES: list[LineStyle] = [
    {"color": "#e08a00", "ls": (0, (6, 1.5)), "marker": "v"},
    {"color": "#00a0b0", "ls": (0, (3, 1, 1, 1, 1, 1)), "marker": "P"},
    {"color": "#8c564b", "ls": (0, (2, 2)), "marker": "*"},
    {"color": "#d45fa8", "ls": (0, (6, 1, 2, 1)), "marker": "h"},
]


def _register_font_subset() -> None:
    """Register a cached subset of the font, which a PDF embeds several times faster."""
    path = Path(mpl.get_cachedir(), f"shadeflow-{mpl.__version__}-{len(_SUBSET_CHARACTERS)}.ttf")
    if not path.exists():
        from fontTools import subset

        options = subset.Options(layout_features=[], legacy_kern=True, hinting=False)
        options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=_SUBSET_CHARACTERS)
        source_path = Path(mpl.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
        with subset.load_font(source_path, options) as font, atomic_path(path) as temporary_path:
            subsetter.subset(font)
            font.save(temporary_path)
    fontManager.ttflist.append(FontEntry(str(path), name=_FONT_SUBSET, weight=400, size="scalable"))


_register_font_subset()


def get_setting_styles(names: Iterable[str]) -> dict[str, LineStyle]:
    """Return each setting's line style and label. Custom settings cycle through four styles."""
    custom_styles = cycle(_CUSTOM_STYLES)
    return {
        name: {"label": escape_text(name)} | (_SETTING_STYLES.get(name) or next(custom_styles))
        for name in dict.fromkeys(names)
    }


def escape_text(text: object) -> str:
    """Escape user text so that Matplotlib draws it literally."""
    escaped = str(text).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


@cache
def measure_text(text: str, font_size: float = SMALL_FONT) -> float:
    """Return the width in inches of the longest line of `text`."""
    font, renderer, lines = FontProperties(size=font_size), RendererAgg(1, 1, 200), text.split("\n")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # `save_figure` adds fallback fonts.
        return max(renderer.get_text_width_height_descent(x, font, False)[0] for x in lines) / 200


def wrap_text(text: str, max_width_in: float, font_size: float = SMALL_FONT) -> str:
    """Return `text` with the line breaks that make it fit `max_width_in`."""
    lines = []
    for line in text.split("\n"):
        wrapped, length = line, len(line)
        while length > 1 and (width_in := measure_text(wrapped, font_size)) > max_width_in:
            longest = max(map(len, wrapped.split("\n")))
            length = max(min(longest - 1, round(1.1 * longest * max_width_in / width_in)), 1)
            wrapped = textwrap.fill(line, length)
        lines.append(wrapped)
    return "\n".join(lines)


def format_log_ticks(*axes: Axis) -> None:
    """Label the ticks of logarithmic `axes` without mathtext."""
    for axis in axes:
        axis.set(major_formatter=_format_power, minor_locator=NullLocator())


def _format_power(value: float, _position: float) -> str:
    if value == 0 or 0.001 <= abs(value) < 1000:
        return f"{value:g}".replace("-", MINUS)
    return MINUS * bool(value < 0) + "10" + f"{np.log10(abs(value)):.0f}".translate(_SUPERSCRIPTS)


def clip_limits(limits: tuple[float, float], effects: Any) -> Any:
    """Keep axis `limits` near 0 and `effects`. The interval of a few shapes can be far wider."""
    low, high = np.nanmin([0, *effects]), np.nanmax([0, *effects])
    margin = 0.4 * (high - low) + 0.3
    return np.clip(limits, low - margin, high + margin)


def draw_band(axes: Axes, table: Any, line: LineStyle, meaning: str = INTERVAL_LABEL) -> None:
    """Draw a `table` of (center, low, high) against its index. The legend gives its `meaning`."""
    center, low, high = table.to_numpy(float).T
    axes.plot(table.index, center, **line)
    band = axes.fill_between(table.index, low, high, fc=line["color"], alpha=0.1)
    band.set_label(f"band: {meaning}" if np.isfinite(low).any() else None)


def show_array(axes: Axes, array: Array, title: str = "", **options: Any) -> AxesImage:
    """Call `imshow` with `options`, and hide the ticks and the frame."""
    axes.set(xticks=[], yticks=[], frame_on=False, title=title)
    return axes.imshow(array, **options)


def show_masked(axes: Axes, image: Array, mask: Array, title: str = "") -> None:
    """Draw a gray (H, W) or RGB (H, W, 3) `image` in [0, 1], transparent outside `mask`."""
    rgb = np.broadcast_to(np.atleast_3d(image), (*mask.shape, 3)).clip(0, 1)
    show_array(axes, np.dstack([rgb, mask]).astype(np.float32), title)


def label_tiles(axes: Axes, labels: Sequence[str], tile_px: int) -> None:
    """Label the tiles, `tile_px` wide, of an image. It draws faster than an axes for each."""
    axes.set_xticks(tile_px * (np.arange(len(labels)) + 0.5), labels)
    axes.tick_params(length=0)


def draw_contours(axes: Axes, values: Array, levels: Array, color: str) -> None:
    """Draw the `levels` that lie within the range of `values`, with negative ones dashed."""
    if len(levels := levels[(levels > values.min()) & (levels < values.max())]):
        dashes = ["--" if level < 0 else "-" for level in levels]
        axes.contour(values, levels, colors=color, linewidths=0.9, linestyles=dashes)


def encode_gamma(linear: Array) -> Array:
    """Clip `linear` intensities to [0, 1], and encode them for display."""
    return np.clip(linear, 0, 1) ** (1 / 2.2)
