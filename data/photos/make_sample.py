"""Render the sample photograph and its true normals: `python data/photos/make_sample.py`."""

from pathlib import Path

import numpy as np
from PIL import Image

from shadeflow.io.encodings import linear_to_srgb
from shadeflow.io.normal_maps import write_normal_map
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.shapes import fit_to_frame, generate_blob
from shadeflow.rendering.view import project_mesh

SEED = 2
SIZE = 160
LIGHT = np.array([-0.3, 0.4, 0.866])
ALBEDO = 0.8
BACKGROUND = 0.015


def main(directory: Path) -> None:
    view = project_mesh(fit_to_frame(generate_blob(np.random.default_rng(SEED))), SIZE)
    image = np.where(view.mask, ALBEDO * shade_matte(view.normals, LIGHT, "point"), BACKGROUND)
    Image.fromarray(np.rint(255 * linear_to_srgb(image)).astype(np.uint8)).save(
        directory / "sample.png"
    )
    write_normal_map(directory / "sample-normals.png", view.normals)


if __name__ == "__main__":
    main(Path(__file__).parent)
