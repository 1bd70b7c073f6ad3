"""The paper's energy: convergence, accuracy, and speed against the release and the reference."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import count, islice, product
from typing import Any, NamedTuple

import numpy as np

import shadeflow as sf
from benchmarks.harness import DATA, ROOT, Row, no_data, release_library
from benchmarks.support.reference_solver import ReferenceMinimizer
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.seeds import create_rng
from shadeflow.core.silhouette import inflate
from shadeflow.core.typing import Array
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.scores import compute_crease_thresholds, has_false_crease
from shadeflow.reconstruction.paper.compiled import Solution
from shadeflow.reconstruction.paper.options import SolverOptions
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering import shapes
from shadeflow.rendering.lights import PERTURBATIONS, make_light_arc, perturb_light
from shadeflow.rendering.scene import Scene
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.view import View, project_mesh

DIRECTIONS = ("none", *PERTURBATIONS)


class Task(NamedTuple):
    view: View
    start: Array
    light: Array
    way: str
    setting: str

    @property
    def problem(self) -> Problem:
        image = shade_matte(self.view.normals, self.light, "hemispheric")
        assumed = perturb_light(self.light, self.way, np.radians(22.5))
        scene = Scene(image, self.view.mask, assumed, "hemispheric", 1.0)
        return Problem(scene, PAPER_SETTINGS[self.setting])


def make_view(rng: np.random.Generator, size: int = 128) -> View:
    return project_mesh(shapes.fit_to_frame(shapes.generate_blob(rng)), size)


def compute_error(normals: Array, view: View) -> float:
    return float(compute_angle_deg(normals[view.mask], view.normals[view.mask]).mean())


def list_tasks(views: Sequence[View], ways: Sequence[str] = DIRECTIONS) -> list[Task]:
    pairs = [(view, inflate(view.mask)) for view in views]
    cases = product(pairs, make_light_arc(7), ways, PAPER_SETTINGS)
    return [Task(*pair, light, way, setting) for pair, light, way, setting in cases]


def solve_reference(problem: Problem, start: Array) -> Solution:
    return ReferenceMinimizer(problem).minimize(start, problem.options.iterations)


def time_solves(
    tasks: Sequence[Task],
    solver: Callable[[Problem, Array], Solution] = solve_problem,
    **options: Any,
) -> tuple[float, float]:
    """Return the mean CPU time of a solve, set-up included, and its mean number of steps."""
    problems = [replace(task.problem, options=SolverOptions(**options)) for task in tasks]
    solver(replace(problems[0], options=SolverOptions(iterations=2)), tasks[0].start)
    before = time.process_time()
    iterations = [solver(p, task.start).iterations for p, task in zip(problems, tasks, strict=True)]
    return (time.process_time() - before) / len(tasks), float(np.mean(iterations))


@contextmanager
def start_workers() -> Iterator[list[Any]]:
    """Yield two processes that time solves: one of this version, and one of the release."""
    command = [sys.executable, "-P", str(ROOT / "benchmarks/support/solve_timer.py")]
    start = partial(subprocess.Popen, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with release_library() as release, ExitStack() as stack:
        yield [
            stack.enter_context(start(env=os.environ | {"PYTHONPATH": str(library)}))
            for library in (ROOT / "workflow/lib", release)
        ]


def compare_workers(workers: Sequence[Any], tasks: Sequence[Task], **options: Any) -> Array:
    """Return the median ratios to the release of the CPU time of a solve, and of one step.

    The workers alternate on each task, so that a change of the machine's load affects both. An
    extra first solve loads the kernels.
    """
    seconds = np.array(
        [[_time_task(worker, task, options) for worker in workers] for task in [tasks[0], *tasks]]
    )
    return np.median(seconds[1:, 0] / seconds[1:, 1], axis=0)


def _time_task(worker: Any, task: Task, options: dict[str, Any]) -> list[float]:
    problem = task.problem
    pickle.dump((problem.scene[:5], problem.weights, options, task.start), worker.stdin)
    worker.stdin.flush()
    return [float(token) for token in worker.stdout.readline().split()]


def measure_steps(workers: Sequence[Any]) -> Iterator[Row]:
    for size, directions in ((128, DIRECTIONS), (512, ["none"])):
        tasks = list_tasks([make_view(create_rng(0, "bench"), size)], directions)
        for setting in PAPER_SETTINGS:
            subset = [task for task in tasks if task.setting == setting]
            _, ratio = compare_workers(workers, subset, restarts=0, iterations=60, blur=0.0)
            yield Row(f"a step at {size} px, against the release's: {setting}", ratio, "×", 0.65)


def measure() -> Iterator[Row]:
    default = [
        make_view(create_rng(shape.seed or 0, "blob")) for shape in Config.model_validate({}).shapes
    ]
    # Every eleventh case of the study, which cycles through the lights, directions and settings.
    sample = list_tasks(default)[::11]
    with start_workers() as workers:
        yield from measure_steps(workers)
        total_ratio, ratio = (compare_workers(workers, sample, restarts=n)[0] for n in (8, 0))
    (total_seconds, _), (seconds, iterations) = time_solves(sample), time_solves(sample, restarts=0)
    note = f"{1e3 * total_seconds:.0f} ms"
    yield Row("a solve, against the release's", total_ratio, "×", 1, note=note)
    note = f"{1e3 * seconds:.0f} ms, in {iterations:.0f} steps"
    yield Row("  without restarts", ratio, "×", 1, note=note)
    slow = np.divide(*time_solves(sample[:3], solve_reference, iterations=100, restarts=0))
    yield Row("a step: speed over the reference", slow / (seconds / iterations), "×", minimum=25)

    sizes = [list_tasks([make_view(create_rng(0, "bench"), size)])[::13] for size in (128, 405)]
    (small, small_iterations), (large, large_iterations) = (
        time_solves(tasks, restarts=0) for tasks in sizes
    )
    yield Row(
        "10× the pixels: time per step",
        large / large_iterations / (small / small_iterations),
        "×",
        maximum=13,
    )
    yield Row(
        "10× the pixels: steps to converge", large_iterations / small_iterations, "×", maximum=2
    )

    candidates = (make_view(create_rng(k, "unseen")) for k in count())
    unseen = list(islice((v for v in candidates if compute_error(inflate(v.mask), v) >= 12), 6))
    yield from _measure_unseen_shapes(unseen)
    yield from _measure_author_shapes()


def _measure_author_shapes() -> Iterator[Row]:
    if not DATA.is_dir():
        yield no_data("the first author's shapes")
        return
    names = ("blob01", "blob06", "blob07", "lump000")
    views = [sf.render_mesh(sf.read_mesh(DATA / f"meshes/{name}.ply")) for name in names]
    for setting, target in (("intensity", 4.0), ("gradient", 5.0)):
        tasks = [
            Task(view, inflate(view.mask), light, "none", setting)
            for view, light in product(views, make_light_arc(7)[1::2])
        ]
        errors = [
            compute_error(solve_problem(task.problem, task.start).normals, task.view)
            for task in tasks
        ]
        shape_errors = np.reshape(errors, (len(views), -1)).mean(axis=1)
        note = ", ".join(
            f"{name} {value:.1f}°" for name, value in zip(names, shape_errors, strict=True)
        )
        yield Row(
            f"the first author's shapes: {setting}",
            shape_errors.mean(),
            "°",
            target,
            note=note,
        )


def _measure_unseen_shapes(views: Sequence[View]) -> Iterator[Row]:
    tasks = list_tasks(views, ["none"]) + list_tasks(views, PERTURBATIONS)[::5]
    solved = [(task, solve_problem(task.problem, task.start)) for task in tasks]
    converged = np.mean([result.converged for _, result in solved])
    creased = np.mean(
        [has_false_crease(f.normals, compute_crease_thresholds(*t.view[:2])) for t, f in solved]
    )
    yield Row("unseen blobs: solves that converge", 100 * converged, "%", minimum=99)
    yield Row("  with a false crease", 100 * creased, "%", maximum=2)
    for setting, target in (("intensity", 2.0), ("gradient", 3.5)):
        true_light = [(t, f) for t, f in solved if (t.setting, t.way) == (setting, "none")]
        errors = [compute_error(result.normals, task.view) for task, result in true_light]
        note = f"the median solve has {np.median(errors):.1f}°"
        yield Row(f"  {setting}, true light", float(np.mean(errors)), "°", target, note=note)

    changes, rng = [], np.random.default_rng(0)
    for task, result in [pair for pair in solved if pair[0].way != "none"][::4]:
        image = task.problem.scene.image + rng.normal(0, 1e-6, task.view.mask.shape)
        scene = task.problem.scene._replace(image=image)
        repeated = solve_problem(replace(task.problem, scene=scene), task.start)
        changes.append(compute_angle_deg(repeated.normals, result.normals)[task.view.mask].mean())
    yield Row("  median move under noise of 1e-6", float(np.median(changes)), "°", maximum=0.1)
