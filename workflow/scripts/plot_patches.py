"""Draw the flat direction's error, and the shapes that remain at one point after each order."""

import numpy as np
from matplotlib.figure import Figure

from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.arrays import load_arrays
from shadeflow.io.tables import read_table
from shadeflow.local_shape.jets import measure_points
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.prior import PatchPrior
from shadeflow.local_shape.scores import measure_true_patches
from shadeflow.local_shape.shapes import infer_local_shapes
from shadeflow.pipeline.scripts import create_plot_parser, get_figure_paths, run_script
from shadeflow.plotting.experiments import plot_flat_direction
from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.layout import plot_message
from shadeflow.plotting.posteriors import plot_remaining_shapes


def draw_remaining_shapes(
    rendered: dict[str, Array], normals: Array, scale: float, seed: int, width_in: float
) -> Figure:
    """Draw the posterior at one point, given its intensity, then its gradient, then its Hessian."""
    index, mask = len(rendered["lights"]) // 2, rendered["mask"]
    image = ObservedImage(rendered["images"][0, index], mask, rendered["lighting"].item(), scale)
    if not len(points := np.argwhere(image.readable)):
        return plot_message(
            "No point is far enough from the silhouette. Lower patches.scale.", width_in
        )
    # The point is selected from the image alone: its gradient is at the upper quartile.
    points = points[:: len(points) // 2000 + 1]
    magnitudes = np.hypot(
        *measure_points(image.image, points[:, 0], points[:, 1], scale).gradient.T
    )
    point = points[np.argsort(magnitudes)[3 * len(points) // 4]]
    query = image, point[0], point[1], rendered["lights"][index], PatchPrior(), 10_000
    posteriors = [
        infer_local_shapes(*query, create_rng(seed, "remaining"), order) for order in range(3)
    ]
    true_patch = measure_true_patches(normals, point[None], scale)[0]
    return plot_remaining_shapes(posteriors, true_patch, np.sqrt(mask.sum() / np.pi), width_in)


def main() -> None:
    parser = create_plot_parser(__doc__, "patches", "seed")
    parser.add_argument("points", help="patch_points.csv")
    parser.add_argument("images", help="the output of render.py for one shape")
    parser.add_argument("view", help="the output of project_shape.py for that shape")
    parser.add_argument("directory", help="where to write the figures")
    args = parser.parse_args()
    figure = plot_flat_direction(read_table(args.points), args.width_in)
    save_figure(figure, *get_figure_paths(args.directory, "flat_direction"))
    scene = load_arrays(args.images), load_arrays(args.view, "normals")["normals"]
    config = args.config
    figure = draw_remaining_shapes(*scene, config.patches.scale, config.seed, args.width_in)
    save_figure(figure, *get_figure_paths(args.directory, "remaining_shapes"))


if __name__ == "__main__":
    run_script(main)
