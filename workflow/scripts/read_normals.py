"""Collect one shape's normals from the files of the config's first setting, as solves."""

import json

import numpy as np

from shadeflow.integration.axes import OPENGL, parse_axes
from shadeflow.io.arrays import load_arrays
from shadeflow.io.summaries import read_json
from shadeflow.pipeline.batches import get_main_conditions
from shadeflow.pipeline.experiment.solve_files import save_solves
from shadeflow.pipeline.experiment.trials import build_labels, list_trials
from shadeflow.pipeline.plugins.external import prefix_setting_errors, read_trial_normals
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "settings", "noise", "perturbation_deg")
    parser.add_argument("images", help="the output of render.py")
    parser.add_argument("axes", help="the output of detect_axes.py")
    parser.add_argument("output", help="the solves to write, as .npz")
    parser.add_argument("--conditions", help="a JSON list that replaces the main experiment's")
    args = parser.parse_args()
    rendered, setting = load_arrays(args.images), args.config.settings[0]
    conditions = args.conditions and json.loads(args.conditions.read_bytes())
    trials = list_trials(rendered["lights"], conditions or get_main_conditions(args.config))
    with prefix_setting_errors(setting.name):
        files = (read_trial_normals(setting.normals, rendered, trial) for trial in trials)
        vectors = np.array([file.vectors[rendered["mask"]] for file in files])
    normals = (parse_axes(read_json(args.axes)["normal_map"]) or OPENGL).apply(vectors)
    labels = {"setting": setting.name, "method": "files", "source": "user"}
    save_solves(args.output, labels | build_labels(trials, rendered) | {"normals": normals})


if __name__ == "__main__":
    run_script(main)
