"""Solve one shape's trials with the paper's energy, recording snapshots for the error curves."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from shadeflow.core.silhouette import make_flat_normals
from shadeflow.core.typing import Array
from shadeflow.pipeline.experiment.trials import Rendered, Trial, run_trials
from shadeflow.pipeline.migrations import get_silhouette_normals
from shadeflow.reconstruction.engine.grid import clamp_normals, from_stereographic
from shadeflow.reconstruction.paper.compiled import Minimizer
from shadeflow.reconstruction.paper.options import SolverOptions
from shadeflow.reconstruction.paper.problem import CustomTerm, Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.reconstruction.paper.solve import select_start
from shadeflow.rendering.scene import Scene

_SNAPSHOT_PIXEL_COUNT = 500
_SNAPSHOTS_PER_DOUBLING = 3


def solve_paper(
    trials: Sequence[Trial],
    rendered: Rendered,
    weights: Mapping[str, float],
    options: SolverOptions,
    custom_terms: Mapping[str, CustomTerm] | None = None,
) -> dict[str, Any]:
    """Solve T trials on the N pixels of a rendered shape.

    Returns `normals` (T, N, 3); `converged`, `stalled`, `iterations`, `start`, `source` and
    `cylindricity_energy_ratio`, which is relative to the gradient term's energy (T,);
    and `snapshots` (T, S, P, 3) of the pixels `sample` (P,) at the first S `snapshot_iterations`,
    by which every solve has ended. The main condition also gets the final `energies` (T, K) of
    the terms `energy_names` (K,).
    """
    mask = rendered["mask"]
    starts = {"silhouette": np.zeros((*mask.shape, 3)), "flat": make_flat_normals(mask)}
    starts["silhouette"][mask] = get_silhouette_normals(rendered)
    sample = _sample_grid(mask)
    sample_pixels = tuple(index[sample] for index in np.nonzero(mask))

    @cache
    def resolve_options(overrides: str, noise: float) -> SolverOptions:
        resolved = options.replace(**json.loads(overrides).get("solver", {}))
        # From the image alone, a mesh's finest detail is indistinguishable from noise.
        is_exact = noise == 0 and "albedo" not in rendered
        return resolved.replace(blur=0.0) if is_exact and resolved.blur == "auto" else resolved

    max_iterations = max(resolve_options(t.overrides, t.noise).iterations for t in trials)
    schedule, snapshots_by_key = _list_snapshot_iterations(max_iterations), {}
    previous: dict[object, Minimizer] = {}

    def solve_trial(trial: Trial) -> dict[str, Any]:
        all_weights = json.loads(trial.overrides).get("weights", weights)
        active_weights = {name: weight for name, weight in all_weights.items() if weight}
        terms = {
            name: term for name, term in (custom_terms or {}).items() if name in active_weights
        }
        trial_options = resolve_options(trial.overrides, trial.noise)
        problem = Problem(_build_scene(trial, rendered), active_weights, trial_options, terms)
        start = select_start(problem, starts[trial_options.start])
        # Consecutive trials usually differ only in the assumed light.
        key = problem.scene.image.tobytes(), problem.scene.albedo, trial.overrides, trial.noise
        minimizer = Minimizer(problem, previous.get(key))
        previous.clear()
        previous[key], nodes = minimizer, minimizer.nodes[sample]
        recorded = [np.empty((2, 0), np.float32)]

        def record_snapshot(iteration: int, coordinates: Array) -> None:
            if iteration == schedule[len(recorded)]:
                recorded.append(coordinates.take(nodes, 1))

        result = minimizer.minimize(start, trial_options.iterations, record_snapshot)
        normals = clamp_normals(from_stereographic(np.hstack(recorded))).T.reshape(
            -1, len(nodes), 3
        )
        snapshots = snapshots_by_key[trial.cache_key] = [start[sample_pixels], *normals]
        if len(snapshots) < len(schedule):
            snapshots.append(result.normals[sample_pixels])
        row = {
            "normals": result.normals[mask],
            "converged": result.converged,
            "stalled": result.stalled,
            "iterations": result.iterations,
            "start": trial_options.start,
            "source": "paper" if active_weights in PAPER_SETTINGS.values() else "user",
        }
        energies, has_ratio = {}, {"gradient", "cylindricity"} <= active_weights.keys()
        if has_ratio or trial.condition == "main":
            energies = minimizer.compute_term_energies(result.normals)
        ratio = energies["cylindricity"] / (energies["gradient"] or np.nan) if has_ratio else np.nan
        row["cylindricity_energy_ratio"] = ratio
        if trial.condition == "main":
            row |= {"energies": list(energies.values()), "energy_names": list(energies)}
        return row

    solves = run_trials(trials, solve_trial)
    if "energy_names" in solves:
        solves["energy_names"], solves["source"] = solves["energy_names"][0], solves["source"][0]
    histories = [snapshots_by_key[trial.cache_key] for trial in trials]
    count = max(map(len, histories))
    padded = np.array(
        [(history + history[-1:] * count)[:count] for history in histories], np.float32
    )
    return solves | {
        "snapshots": padded,
        "snapshot_iterations": np.array(schedule),
        "sample": sample,
    }


def _build_scene(trial: Trial, rendered: Rendered) -> Scene:
    """Return the trial's scene. An estimated albedo is that of `sf.reconstruct`."""
    scene = trial.build_scene(rendered)
    if json.loads(trial.overrides).get("albedo") != "estimated":
        return scene
    # Only the estimate needs ONNX Runtime, which is slow to import.
    from shadeflow.reconstruction.auto.material import estimate_material

    image, mask, light, lighting = scene.image, scene.mask, scene.light, scene.lighting
    material = estimate_material(image, mask, light, lighting)
    return Scene((image - material.ambient) * mask, mask, light, lighting, material.albedo)


def _list_snapshot_iterations(max_iterations: int) -> list[int]:
    """Return 0 and log-spaced iterations, of which the last is at least `max_iterations`."""
    count = np.ceil(_SNAPSHOTS_PER_DOUBLING * np.log2(max_iterations)) + 1
    exponents = np.arange(count) / _SNAPSHOTS_PER_DOUBLING
    return sorted({0, *np.ceil(2**exponents).astype(int).tolist()})


def _sample_grid(mask: Array) -> Array:
    """Return the indices (P,), among the mask's pixels, of a regular grid."""
    rows, columns = np.nonzero(mask)
    spacing = max(round(np.sqrt(len(rows) / _SNAPSHOT_PIXEL_COUNT)), 1)
    is_on_grid = ((rows - rows[0]) % spacing == 0) & ((columns - columns[0]) % spacing == 0)
    return np.flatnonzero(is_on_grid)
