"""Score a trained network and its constants on held-out renderings, and plot the result."""

from pathlib import Path

from command_line import run_main
from renderings import render_held_out_images

from shadeflow.core.fitted_constants import read_constants
from shadeflow.io.tables import write_table
from shadeflow.pipeline.prior_evaluation.scores import score_prior
from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.layout import PAGE_WIDTH_IN
from shadeflow.plotting.previews import plot_prior_evaluation
from shadeflow.reconstruction.auto.constants import AutoConstants


def main(weights: Path, constants: Path, table: Path, image_count: int = 1) -> None:
    """Write the mean errors to TABLE (.csv), and a figure beside it as .png and .pdf."""
    fitted = AutoConstants.from_json(read_constants(constants))
    scores, arrays = score_prior(render_held_out_images(image_count), weights, fitted)
    write_table(table, scores)
    save_figure(
        plot_prior_evaluation(arrays, PAGE_WIDTH_IN),
        table.with_suffix(".png"),
        table.with_suffix(".pdf"),
    )


if __name__ == "__main__":
    run_main(main)
