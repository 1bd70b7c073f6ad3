"""Compare the posterior at random points of each shape's images with the true shape."""

from collections.abc import Iterator
from itertools import batched
from pathlib import Path

import pandas as pd

from shadeflow.core.seeds import create_rng
from shadeflow.io.arrays import load_arrays
from shadeflow.io.tables import write_table
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.scores import sample_points, score_points
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.statistics import summarize_patches
from shadeflow.pipeline.scripts import create_parser, run_script


def score_shape(images_path: Path, view_path: Path, config: Config) -> Iterator[pd.DataFrame]:
    """Yield the tables of `score_points` for each image of one shape."""
    rendered, normals = load_arrays(images_path), load_arrays(view_path, "normals")["normals"]
    shape, lighting, options = str(rendered["shape"]), rendered["lighting"].item(), config.patches
    images = zip(rendered["light_names"], rendered["lights"], rendered["images"][0], strict=True)
    for name, light, pixels in images:
        image = ObservedImage(pixels, rendered["mask"], lighting, options.scale, 1.0)
        rng = create_rng(config.seed, shape, str(name), "patches")
        if len(points := sample_points(image.readable, options.points, rng)):
            for table in score_points(image, light, normals, points, options.draws, rng):
                yield pd.DataFrame({"shape": shape, "light": name, **table})


def main() -> None:
    parser = create_parser(__doc__, "patches", "seed")
    parser.add_argument("scenes", nargs="+", help="the images and the view of each shape, as .npz")
    parser.add_argument("summary", help="the summary table to write")
    parser.add_argument("points", help="the table of points to write")
    args = parser.parse_args()
    if len(args.scenes) % 2:
        parser.error("scenes must be pairs: the output of render.py, then of project_shape.py")
    pairs = batched(args.scenes, 2, strict=True)
    parts = [table for images, view in pairs for table in score_shape(images, view, args.config)]
    table = pd.concat(parts) if parts else pd.DataFrame(columns=["shape", "assumed_light"])
    write_table(args.points, table)
    write_table(args.summary, summarize_patches(table))


if __name__ == "__main__":
    run_script(main)
