"""Save figures as PNG and PDF, with fallback fonts for glyphs that Matplotlib's font lacks."""

import re
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from PIL import Image

from shadeflow.core.typing import Array
from shadeflow.io.atomic import atomic_path

_MISSING_GLYPH = re.compile(r"Glyph (\d+) .* missing from font")
# The number of colors of a palette that are not approximated.
_EXACT_COUNT = 176


def save_figure(figure: Figure, *paths: Path) -> None:
    """Save `figure` to each of `paths`, in the format of its suffix."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH.pattern)
        canvas.draw()
        matches = [_MISSING_GLYPH.match(str(warning.message)) for warning in caught]
        if missing := frozenset(chr(int(match[1])) for match in matches if match):
            for text in figure.findobj(Text):
                text.set_fontfamily([*text.get_fontfamily(), *_find_font_families(missing)])
            figure.is_arranged = False  # type: ignore[attr-defined]
            canvas.draw()
        for path in map(Path, paths):
            with atomic_path(path) as temporary_path:
                if path.suffix == ".png":
                    image = _convert_to_image(figure, np.asarray(canvas.buffer_rgba()))
                    image.save(temporary_path, dpi=(figure.dpi, figure.dpi), compress_level=5)
                else:  # A PDF without a date is reproducible.
                    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
                    figure.savefig(temporary_path, metadata=metadata)
    for warning in caught:
        if not _MISSING_GLYPH.match(str(warning.message)):
            warnings.warn(warning.message, stacklevel=2)


def _convert_to_image(figure: Figure, rgba: Array) -> Image.Image:
    """Return the pixels `rgba` (H, W, 4) with fewer colors, which compress far better."""
    if any(axes.images for axes in figure.axes):
        # A palette would show bands in a smooth image, but its lowest bit is invisible.
        return Image.fromarray(rgba | 1).convert("RGB")
    pixels = rgba.view("<u4")[..., 0] & 0xFFFFFF | 0x030303  # A chart needs 6 bits per channel.
    colors, counts = np.unique(pixels, return_counts=True)
    # The most frequent colors stay exact. The rest, which are mostly of edges, are quantized.
    order = np.argsort(-counts, kind="stable")
    rgb = colors[order].view(np.uint8).reshape(1, -1, 4)[..., :3]
    quantized, exact = Image.fromarray(rgb).quantize(256 - _EXACT_COUNT), rgb[0, :_EXACT_COUNT]
    indices = np.zeros(2**24, np.uint8)
    indices[colors[order]] = np.asarray(quantized)[0] + len(exact)
    indices[colors[order[: len(exact)]]] = range(len(exact))
    image = Image.fromarray(indices[pixels])
    image.putpalette([*exact.flat, *(quantized.getpalette() or ())])
    return image


@cache
def _find_font_families(characters: frozenset[str]) -> list[str]:
    """Register installed fonts that cover `characters`, and return their family names."""
    families, missing = [], set(characters)
    # Matplotlib's cached font list lacks any font that was installed after its first run.
    for path in sorted(font_manager.findSystemFonts(), key=lambda x: ("Regular" not in x, x)):
        with suppress(OSError, RuntimeError):  # The file is corrupt, or has only bitmaps.
            font = FT2Font(path)
            covered = {character for character in missing if font.get_char_index(ord(character))}
            # The Last Resort font has a placeholder for every character.
            if covered and "lastresort" not in font.family_name.casefold().replace(" ", ""):
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                missing -= covered
        if not missing:
            return families
    print(
        f"note: no installed font has {' '.join(sorted(missing)[:10])}, so figures show boxes."
        " Install one that does, such as Noto Sans, and delete the figures to redraw them.",
        file=sys.stderr,
    )
    return families
