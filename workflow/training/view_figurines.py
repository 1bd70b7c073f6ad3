"""Render a shard of figurines, or a user's mesh, in random poses."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
from command_line import run_main
from renderer.figurines import Figurine
from renderer.layers import render_views
from typer import Option

from shadeflow.core.errors import prefix_errors
from shadeflow.core.seeds import create_rng
from shadeflow.io.arrays import load_arrays
from shadeflow.io.atomic import atomic_path
from shadeflow.mesh.mesh import Mesh
from shadeflow.reconstruction.prior.inputs import INPUT_SIZE
from shadeflow.rendering.files import read_surface


def read_figurines(source: Path, is_mesh: bool) -> Iterator[tuple[str, Figurine]]:
    """Yield each figurine of `source`, with the name that seeds its poses."""
    if is_mesh:
        mesh = read_surface(source, "mesh")
        yield source.name, Figurine("mesh", mesh, np.zeros(len(mesh.vertices), np.uint8))
        return
    saved = load_arrays(source)
    for k, kind in enumerate(saved["kinds"]):
        mesh = Mesh(saved[f"vertices{k}"].astype(float), saved[f"faces{k}"].astype(np.int64))
        yield str(saved["first"] + k), Figurine(str(kind), mesh, saved[f"parts{k}"])


def main(
    source: Path,
    output: Path,
    count: Annotated[int, Option(help="The number of poses per shape.")] = 1,
    seed: int = 0,
    mesh: Annotated[bool, Option(help="The source is a mesh file.")] = False,
) -> None:
    """Write the layers of the shapes in SOURCE to OUTPUT (.npy)."""
    views = []
    for name, figurine in read_figurines(source, mesh):
        with prefix_errors(source):
            views.append(render_views(figurine, count, INPUT_SIZE, create_rng(seed, "poses", name)))
    # A plain array, so that training can map it into memory.
    with atomic_path(output) as partial:
        np.save(partial, np.concatenate(views))


if __name__ == "__main__":
    run_main(main)
