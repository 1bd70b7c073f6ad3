"""Solve trials with the method `auto`. Jobs of other methods do not import it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shadeflow.pipeline.experiment.trials import Rendered, Trial, run_trials
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.auto.solve import reconstruct_auto


def solve_auto(trials: Sequence[Trial], rendered: Rendered) -> dict[str, Any]:
    """Return the `normals` (T, N, 3), `refined_lights`, `converged` and `iterations` of T trials.

    `auto` estimates the light. It starts from the assumed light only on a surface without a
    silhouette, where the image cannot distinguish convex from concave.
    """
    mask = rendered["mask"]
    if has_silhouette := not mask.all():
        trials = [trial._replace(assumed_light=np.zeros(3)) for trial in trials]

    def solve_trial(trial: Trial) -> dict[str, Any]:
        scene = trial.build_scene(rendered)
        light = None if has_silhouette else scene.light
        result = reconstruct_auto(
            scene.image, mask, KnownLighting(light, scene.lighting, scene.albedo, True)
        )
        return {
            "normals": result.normals[mask],
            "refined_lights": result.light,
            "converged": result.converged,
            "iterations": result.iterations,
        }

    return run_trials(trials, solve_trial)
