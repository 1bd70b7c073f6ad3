import numpy as np
import pandas as pd
import pytest

import shadeflow as sf
from shadeflow.plotting.shading_statistics import (
    RANK_ONE_CASES,
    plot_curvature_likelihood,
    plot_density_convergence,
    plot_density_fit,
    plot_four_fold_family,
    plot_light_spread,
    plot_taylor_images,
)
from shadeflow.theory.densities.check.cases import (
    FigureCase,
    compute_histogram,
    measure_convergence,
)

PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
CASE = FigureCase("gradient", {"name": r"$\not math$", "kind": "ball"})


def test_drawn_density_matches_gradient_density():
    result = compute_histogram(CASE, PATCH, 200_000, seed=0)
    figure = plot_density_fit([result], 7)
    figure.draw_without_rendering()
    centers = (result.corners[1:, 1:] + result.corners[:-1, :-1])[8:-8, 8:-8] / 2
    drawn = figure.axes[1].collections[0].get_array()[8:-8, 8:-8].data
    assert drawn == pytest.approx(sf.gradient_density(PATCH, centers, sf.BallLights()), rel=0.02)


def test_reference_line_matches_sampling_distance():
    case = FigureCase("gradient", {"name": "uniform", "kind": "uniform"})
    # One sample's distance, a sum over 100 cells, scatters by 8%. The mean of nine scatters by 3%.
    rows = pd.DataFrame(
        row for seed in range(9) for row in measure_convergence(case, PATCH, 100_000, seed)
    )
    means = rows.groupby(["quantity", "law", "formula", "samples"]).mean(numeric_only=True)
    figure = plot_density_convergence(means.reset_index(), 7)
    figure.draw_without_rendering()
    measured, reference = (line.get_xydata() for line in figure.axes[0].lines)
    is_large = measured[:, 0] >= 10_000
    assert is_large.sum() >= 2
    assert reference[is_large] == pytest.approx(measured[is_large], rel=0.1)


def test_likelihood_peaks_at_cylinder():
    aligned, oblique = (x.images[0].get_array() for x in plot_curvature_likelihood(7).axes[:2])
    assert aligned.max(axis=1).argmax() == len(aligned) // 2
    # The figure reflects one quadrant into the other three.
    expected = sf.curvature_likelihood(
        (0.5, 0), -0.6, 0.3, np.radians(10), sf.GaussianLights(), 0.01
    )
    assert oblique[120, 60] == pytest.approx(expected)


def test_rank_one_titles_state_ranks():
    figure = plot_light_spread(RANK_ONE_CASES, sf.UniformLights().sample(500, seed=0), 7)
    assert [axes.get_title() for axes in figure.axes[::2]] == list(RANK_ONE_CASES)
    assert [axes.get_title()[5] for axes in figure.axes[1::2]] == list("11123")


def test_family_has_one_frontal_and_two_slanted_hessians():
    labels = [axes.get_xlabel() for axes in plot_four_fold_family(PATCH, 7).axes]
    assert (len(set(labels[:4])), len(set(labels[4:]))) == (1, 2)


def test_taylor_error_decreases_with_order():
    errors = [
        float(axes.get_title().split()[-1]) for axes in plot_taylor_images(PATCH, 7).axes[3:10:2]
    ]
    assert errors == sorted(errors, reverse=True)
