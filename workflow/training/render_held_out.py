"""Render the held-out images on which each study scores the shipped prior."""

from pathlib import Path

import numpy as np
from command_line import run_main
from renderings import render_held_out_images

from shadeflow.io.atomic import atomic_path


def main(output: Path, image_count: int = 20) -> None:
    """Write the images and their normals to OUTPUT (.npz)."""
    images = list(render_held_out_images(image_count))
    # The background is never read. Half-precision colors would change the scores by up to 0.1°.
    colors = np.array([image.color * image.mask[..., None] for image in images], np.float32)
    normals = np.array([image.normals for image in images], np.float16)
    appearances = [image.appearance for image in images]
    with atomic_path(output) as partial:
        np.savez_compressed(partial, colors=colors, normals=normals, appearances=appearances)


if __name__ == "__main__":
    run_main(main)
