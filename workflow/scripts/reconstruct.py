"""Reconstruct one shape's images with each setting, under true and perturbed lights."""

import json
from typing import Any

from shadeflow.core.text import slugify
from shadeflow.io.arrays import load_arrays
from shadeflow.pipeline.batches import get_main_conditions, normalize_solver
from shadeflow.pipeline.config.reconstruction import Setting
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.solve_files import save_solves
from shadeflow.pipeline.experiment.solves import solve_paper
from shadeflow.pipeline.experiment.trials import Rendered, Trial, build_labels, list_trials
from shadeflow.pipeline.plugins.dependencies import get_term_references
from shadeflow.pipeline.plugins.functions import load_terms, run_custom_code, solve_custom
from shadeflow.pipeline.scripts import create_parser, run_script


def solve_trials(
    trials: list[Trial], rendered: Rendered, config: Config, setting: Setting
) -> dict[str, Any]:
    """Return the arrays of solving `trials` with the method of `setting`."""
    if setting.method == "auto":
        # Only `auto` needs ONNX Runtime and SciPy's filters, which are slow to import.
        from shadeflow.pipeline.experiment.auto_solves import solve_auto

        return {"source": "shadeflow"} | solve_auto(trials, rendered)
    if setting.method != "paper":
        return {"source": "user"} | solve_custom(trials, rendered, setting.method, config.seed)
    options = config.solver.replace(**normalize_solver(config, setting))
    terms = load_terms(get_term_references(config, setting), config.seed)
    return solve_paper(trials, rendered, setting.weights.model_dump(), options, terms)


def main() -> None:
    parser = create_parser(
        __doc__, "settings", "terms", "solver", "perturbation_deg", "noise", "seed"
    )
    parser.add_argument("images", help="the output of render.py")
    parser.add_argument("directory", help="where to write SETTING.npz")
    parser.add_argument("--conditions", help="a JSON list that replaces the main experiment's")
    parser.add_argument(
        "--revision", type=str, default="", help="set by the workflow, to detect changes"
    )
    args = parser.parse_args()
    config, rendered = args.config, load_arrays(args.images)
    conditions = args.conditions and json.loads(args.conditions.read_bytes())
    trials = list_trials(rendered["lights"], conditions or get_main_conditions(config))
    for setting in (setting for setting in config.settings if not setting.normals):
        output = args.directory / f"{slugify(setting.name)}.npz"
        terms = get_term_references(config, setting)
        with run_custom_code(setting.model_dump(), terms, output, args.revision):
            solves = solve_trials(trials, rendered, config, setting)
        labels = {"setting": setting.name, "method": setting.method}
        save_solves(output, labels | build_labels(trials, rendered) | solves)


if __name__ == "__main__":
    run_script(main)
