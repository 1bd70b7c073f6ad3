"""Generate one shard of the prior's training figurines."""

from pathlib import Path
from typing import Any

import numpy as np
from command_line import run_main
from renderer.figurines import make_figurine

from shadeflow.core.seeds import create_rng
from shadeflow.io.arrays import save_arrays


def main(output: Path, first: int = 0, count: int = 1, seed: int = 0) -> None:
    """Write --count figurines, from the index --first on, to OUTPUT (.npz)."""
    figurines = [make_figurine(create_rng(seed, "figurine", str(first + k))) for k in range(count)]
    arrays: dict[str, Any] = {}
    for k, (_, mesh, parts) in enumerate(figurines):
        arrays[f"vertices{k}"] = mesh.vertices.astype(np.float32)
        arrays[f"faces{k}"], arrays[f"parts{k}"] = mesh.faces.astype(np.int32), parts
    save_arrays(output, kinds=[figurine.kind for figurine in figurines], first=first, **arrays)


if __name__ == "__main__":
    run_main(main)
