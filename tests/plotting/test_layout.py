import subprocess
import sys

import matplotlib as mpl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.plotting.experiments import plot_claim
from shadeflow.plotting.layout import PanelGrid, add_legend, create_figure
from shadeflow.plotting.style import measure_text, wrap_text
from tests.pipeline.experiment.test_claims import SETTING_ERRORS, make_solves
from tests.plotting.legibility import find_defects


def test_import_does_not_change_rc_params():
    program = (
        "import matplotlib as m; before = repr(m.rcParams); import shadeflow.plotting.style;"
        "assert repr(m.rcParams) == before"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_style_overrides_and_restores_rc_params():
    with mpl.rc_context({"font.size": 4, "xtick.labelsize": 3}):
        assert find_defects(plot_claim(make_solves(SETTING_ERRORS), CLAIMS[0], 3.3)) == []
        assert mpl.rcParams["font.size"] == 4


@settings(max_examples=40, derandomize=True)
@given(st.text("iWm -é", max_size=80), st.floats(0.3, 3))
def test_wrapped_text_fits_and_keeps_all_characters(text, width_in):
    lines = wrap_text(text, width_in, 7)
    assert measure_text(lines, 7) <= width_in
    assert "".join(lines.split()) == "".join(text.split())


@settings(max_examples=40, derandomize=True)
@given(st.floats(3, 14), st.integers(1, 40), st.floats(0.5, 3))
def test_grid_fits_all_cells_without_empty_rows(width, count, min_cell_width):
    grid = PanelGrid(width, count, min_cell_width)
    assert grid.cell_width >= min_cell_width - 1e-9
    assert (grid.row_count - 1) * grid.column_count < count <= grid.row_count * grid.column_count


def test_defects_are_detected_and_clipped_intervals_marked():
    figure = create_figure(3, 2)
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
    axes.text(0.5, 0.5, "one", size=6)
    axes.text(0.5, 0.5, "two")
    axes.text(1.5, 0.5, "three", in_layout=False)
    axes.vlines([0.2, 0.7], [0.1, 0.1], [0.9, 5])
    kinds = ["small", "clipped", "overlap", "unmarked"]
    assert [defect.partition(":")[0] for defect in find_defects(figure)] == kinds
    add_legend(figure)
    [arrowheads] = axes.lines
    assert arrowheads.get_xydata().tolist() == [[0.7, 1]]
    assert "beyond the axis" in figure.legends[0].texts[0].get_text()


@pytest.mark.parametrize(("claim", "effect"), [(CLAIMS[0], 6), (CLAIMS[1], 75)])
def test_claim_plots_paired_differences_in_reported_unit(claim, effect):
    [axes] = plot_claim(make_solves(SETTING_ERRORS), claim, 7).axes
    pairs, shapes, _, mean = (line.get_xdata() for line in axes.lines)
    assert (len(pairs), len(shapes)) == (20, 5)
    assert [*shapes, *mean] == pytest.approx([effect] * 6, abs=0.4)
