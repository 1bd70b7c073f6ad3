"""The weight map and the cylindricity trial, on tables with known effects."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet

from shadeflow.pipeline.experiment.robustness import SOLVER_COLUMNS
from shadeflow.plotting.sweeps import plot_cylindricity_trial, plot_weight_map
from tests.pipeline.report.test_verdicts import make_solvers
from tests.plotting.legibility import find_defects


def test_map_shows_leads_contours_and_marks():
    figure = plot_weight_map(make_solvers(), 7)
    axes = figure.axes[0]
    mesh, *contours = axes.collections
    np.testing.assert_allclose(mesh.get_array(), [[4, 7, 10], [1, 4, 7]])
    assert all(isinstance(contour, ContourSet) for contour in contours)
    for contour, level in zip(contours, [4.3, 6.8], strict=True):
        x, y = contour.get_paths()[0].vertices.T
        np.testing.assert_allclose(4 + x - y, level)  # The error is 4 + log₁₀(ratio).
    marks = {line.get_label(): 10 ** line.get_xydata().ravel() for line in axes.lines}
    assert marks["the default: lead 7.0°"] == pytest.approx([10, 0.1])
    assert marks["the paper's weights, unscaled: lead 1.0°"] == pytest.approx([1, 0.5])
    assert find_defects(figure) == []


@pytest.mark.parametrize("query", ["image_weight == 1", "is_default", "boundary_ratio != 1000"])
def test_partial_map_of_one_shape_is_legible(query):
    solvers = make_solvers().query(query).assign(ci_low=np.nan, ci_high=np.nan)
    assert find_defects(plot_weight_map(solvers, 3.3)) == []


def test_missing_data_is_reported_as_not_tested():
    for figure in (
        plot_weight_map(pd.DataFrame(columns=SOLVER_COLUMNS), 7),
        plot_weight_map(make_solvers().assign(effect=np.nan), 7),
        plot_cylindricity_trial(pd.DataFrame({"effect": [np.nan], "scale": [1]}), 7),
    ):
        assert figure.get_suptitle().startswith("Not tested")
