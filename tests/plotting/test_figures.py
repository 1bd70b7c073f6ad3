import matplotlib as mpl
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.image import imread

from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.layout import create_figure


def create_crowded_figure(show):
    figure = create_figure(3, 2)
    axes = figure.add_subplot(title="two\nlines", xlabel="x", ylabel="two\nlines")
    show(axes, np.random.default_rng(0).random((6, 9)))
    return figure


@pytest.mark.parametrize(
    ("show", "rc_params"), [(Axes.imshow, {}), (Axes.pcolormesh, {"figure.autolayout": True})]
)
def test_save_draws_once_per_file_and_matches_savefig(show, rc_params, tmp_path):
    with mpl.rc_context(rc_params):
        figure, draw_events = create_crowded_figure(show), []
        figure.canvas.mpl_connect("draw_event", draw_events.append)
        save_figure(figure, tmp_path / "actual.png", tmp_path / "actual.pdf")
    assert len(draw_events) == 2
    create_crowded_figure(show).savefig(tmp_path / "expected.png")
    actual, expected = (imread(tmp_path / f"{x}.png")[..., :3] for x in ("actual", "expected"))
    errors = np.rint(255 * abs(actual - expected))
    assert errors.max() <= (1 if show is Axes.imshow else 16) and errors.mean() < 1.5
    assert (actual[0, 0] == 1).all()


def write_square_font(path, character):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord(character): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": "Squares", "styleName": "Regular", "psName": "Squares"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_missing_glyph_uses_installed_font_or_prints_note(tmp_path, monkeypatch, capsys):
    def measure_black_fraction(name):
        figure = create_figure(2, 2)
        figure.add_subplot(yticks=[], frame_on=False).set_xticks([0.5], [name], fontsize=72)
        save_figure(figure, tmp_path / "name.png", tmp_path / "name.pdf")
        return (imread(tmp_path / "name.png")[..., 0] < 0.5).mean()

    fonts = [str(tmp_path / "missing.ttf"), write_square_font(tmp_path / "squares.ttf", "猫")]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    assert measure_black_fraction("猫") == pytest.approx(0.25, abs=0.01)
    assert capsys.readouterr().err == ""
    assert measure_black_fraction("犬") < 0.2
    [note] = capsys.readouterr().err.splitlines()
    assert note.startswith("note: no installed font has 犬,")
