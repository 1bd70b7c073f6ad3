"""The memory and run time that each class of job requests."""

import math
from collections.abc import Callable, Collection
from pathlib import Path

from shadeflow.pipeline.batches import Batch, count_solves
from shadeflow.pipeline.config.schema import Config

type Resources = dict[str, Callable[..., int]]


def estimate_resources(config: Config, batches: Collection[Batch]) -> dict[str, Resources]:
    """Return each class's resources, scaled from its largest job in the default study."""
    area = (max(batch.image_size for batch in batches) / 128) ** 2
    shape_count = len(config.shapes)
    solve_count = max(count_solves(config, batch) for batch in batches)
    mesh_files = filter(Path.is_file, (Path(shape.path or "") for shape in config.shapes))
    mesh_sizes_mb = [path.stat().st_size / 1e6 for path in mesh_files]
    mesh_mb = max(mesh_sizes_mb, default=0)
    curvature_seconds = 2 * shape_count + sum(mesh_sizes_mb) + config.curvature.spread_lights / 200
    view_mb = (config.curvature.picture_size / 64) ** 2 + 4 * area
    case_count = len(config.densities.laws) * len(config.densities.quantities)
    case_count *= len(config.densities.patches)
    # Iterations grow with the image too, and a solve that does not converge runs to the cap.
    solve_seconds = max(area**1.3 * min(config.solver.iterations, 4000) / 10_000, area / 2)
    draws, point_count = config.patches.draws, config.patches.points * len(config.lights.names)
    peak_mb_and_seconds = {
        "table": (160 + shape_count + 4 * area, 2 + shape_count / 10),
        "figure": (250 + shape_count + 25 * area, 10),
        "mesh": (250 + view_mb + 30 * mesh_mb, 5 + mesh_mb),
        "curvature": (250 + view_mb + 30 * mesh_mb, 5 + curvature_seconds),
        "sampling": (300, 8 + case_count * (0.03 + 0.03 * config.densities.samples / 1e6)),
        "solve": (300 + area * (5 + solve_count / 2), 5 + solve_count * solve_seconds),
        "normal_files": (300 + 5 * area, 5 + shape_count * solve_count * area / 50),
        "patches": (160 + 5 * area + draws / 1000, 2 + shape_count * draws * point_count / 500_000),
        "photo": (1400, 60),
        "prior": (400, 20 + config.prior.report_pictures),
    }
    return {name: request_resources(*usage) for name, usage in peak_mb_and_seconds.items()}


def request_resources(mem_mb: float, seconds: float) -> Resources:
    """Return the resources of a job with this peak memory and run time.

    They include a margin for a slower node and for compilation, and double with each retry.
    """
    return {
        "mem_mb": lambda wildcards, attempt: math.ceil(1.5 * mem_mb * 2 ** (attempt - 1)),
        "runtime": lambda wildcards, attempt: math.ceil((2 + seconds / 15) * 2 ** (attempt - 1)),
    }
