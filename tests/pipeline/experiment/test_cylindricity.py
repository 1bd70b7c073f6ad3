"""Errors binned by cylindricity, and their trend."""

import numpy as np
import pandas as pd
import pytest

from shadeflow.pipeline.experiment.statistics import (
    compute_cylindricity_gains,
    compute_gain_trend,
)
from shadeflow.pipeline.experiment.tables import BIN_COLUMNS, iterate_binned_errors
from shadeflow.plotting.experiments import plot_error_by_cylindricity

CYLINDRICITY = np.array([[0.0, 0.25, 0.375, 0.375], [0.875, 0.875, 1.0, np.nan]])


def make_rows(shape, setting, errors):
    scores = {"shape": np.array(shape), "setting": np.array(setting)}
    scores |= {"error_map_true": np.ones_like(errors), "error_map_wrong": errors}
    return list(iterate_binned_errors(CYLINDRICITY, scores, bin_count=4))


def make_errors(slopes):
    centers = np.minimum(np.floor(4 * CYLINDRICITY), 3) / 4 + 0.125
    table = []
    for shape, slope in slopes.items():
        table += make_rows(shape, "gradient", np.full((2, 4), 10.0))
        table += make_rows(shape, "gradient-cylindricity", 10 - slope * centers)
    return pd.DataFrame(table, columns=BIN_COLUMNS)


def test_errors_are_averaged_in_nonempty_bins():
    binned_rows = make_rows("a", "gradient", np.arange(8.0).reshape(2, 4))
    wrong = [row[3:] for row in binned_rows if row[2] == "wrong light"]
    assert wrong == [(0.125, 1, 0), (0.375, 3, 2), (0.875, 3, 5)]


def test_trend_matches_known_slopes():
    gains = compute_cylindricity_gains(make_errors({"a": 1, "b": 2, "c": 3}))
    half_width = 4.302653 / np.sqrt(3)
    assert compute_gain_trend(gains[gains["assumed_light"] == "wrong light"]) == pytest.approx(
        (2, 2 - half_width, 2 + half_width)
    )


def test_plot_handles_one_shape_missing_setting_and_empty_table():
    single_shape = make_errors({"a": 1})
    labels = plot_error_by_cylindricity(single_shape, 7).axes[2].get_legend_handles_labels()[1]
    assert labels[1] == "wrong light: trend +1.00°"
    assert (
        len(plot_error_by_cylindricity(single_shape[single_shape["setting"] == "gradient"], 7).axes)
        == 2
    )
    assert len(plot_error_by_cylindricity(single_shape[:0], 7).axes) == 2
