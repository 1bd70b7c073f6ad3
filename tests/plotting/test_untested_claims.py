"""The study's figures, when it has one shape or lacks the paper's settings."""

import pandas as pd
import pytest

from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.pipeline.experiment.verdicts import judge_specifications
from shadeflow.plotting.experiments import plot_claim, plot_error_bars
from shadeflow.plotting.sweeps import (
    plot_image_weight,
    plot_specifications,
    plot_sweep,
)
from tests.pipeline.experiment.test_claims import make_solves

IMAGE_WEIGHT_KEY = "solver.image_weight"


@pytest.mark.parametrize(
    ("errors", "expected"),
    [({"intensity": 20, "gradient": 14}, "error saved by gradient"), ({"mine": 9}, "Not tested")],
)
def test_figures_of_one_shape_are_drawn(errors, expected):
    solves = make_solves(errors | {"silhouette": 17}, 1).assign(light_error_deg=22.5)
    solves.loc[solves["setting"] == "silhouette", "source"] = "baseline"
    sweep = pd.concat([solves.assign(**{IMAGE_WEIGHT_KEY: weight}) for weight in (1, 0.1)])
    sweep = sweep.reset_index(drop=True)
    claim = plot_claim(solves, CLAIMS[0], 7)
    assert (claim.get_suptitle() or claim.axes[0].get_xlabel()).startswith(expected)
    specifications = plot_specifications(judge_specifications(solves.assign(choice="default")), 7)
    assert specifications.get_suptitle().startswith("Not tested") == ("mine" in errors)
    for figure in (
        plot_error_bars(solves, "", 7),
        plot_image_weight(sweep, 0.1, 7),
        plot_sweep(sweep, [IMAGE_WEIGHT_KEY], 7),
    ):
        assert any("silhouette" in text.get_text() for text in figure.legends[0].texts)
