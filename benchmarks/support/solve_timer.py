"""Time solves with the shadeflow on PYTHONPATH, which is this version or the release.

For each pickled task on stdin, print the CPU time of its solve and the mean CPU time of a step.
"""

import pickle
import sys
import time
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

from shadeflow import Scene

is_release = not find_spec("shadeflow.reconstruction")
package = "shadeflow.solver.paper" if is_release else "shadeflow.reconstruction.paper"
SolverOptions = import_module(f"{package}.options").SolverOptions
Problem = import_module(f"{package}.problem").Problem
solve_module = import_module(f"{package}.solve")
solve_problem = solve_module.solve if is_release else solve_module.solve_problem

step_times: list[float] = []
with suppress(EOFError):
    while True:
        scene, weights, options, start = pickle.load(sys.stdin.buffer)
        problem = Problem(Scene(*scene), weights, SolverOptions(**options))
        step_times.clear()
        start_time = time.process_time()
        solve_problem(problem, start, lambda *_: step_times.append(time.process_time()))
        step_seconds = (step_times[-1] - step_times[0]) / (len(step_times) - 1)
        print(time.process_time() - start_time, step_seconds, flush=True)
