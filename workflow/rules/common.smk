import re
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

from shadeflow.core.errors import exit_on_bad_input
from shadeflow.core.hashing import hash_file
from shadeflow.core.text import slugify
from shadeflow.pipeline import batches
from shadeflow.pipeline.config.sweeps import BUILT_IN
from shadeflow.pipeline.experiment.capture_files import list_capture_files
from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.pipeline.experiment.formatting import get_claim_figure_name
from shadeflow.pipeline.jobs import format_command, hash_code
from shadeflow.pipeline.jobs import store_arguments, store_config, store_json
from shadeflow.pipeline.layout import ROOT
from shadeflow.pipeline.photos.manifest import list_photos
from shadeflow.pipeline.plugins import dependencies
from shadeflow.pipeline.resources import estimate_resources
from shadeflow.pipeline.snakefile import load_workflow_config, prepare_run
from shadeflow.pipeline.snakemake_patches import wrap_jobs
from shadeflow.rendering.choices import RANDOM_KINDS

CONFIG = load_workflow_config(workflow, config)
ENVIRONMENT = str(ROOT / "environment.yml")
IS_MODULE = not workflow.modifier.is_main_snakefile()
USE_CONDA = "conda" in map(str, workflow.deployment_settings.deployment_method)

# A script would read a path that starts with - or @ as an option.
RESULTS = Path(CONFIG.results)
RESULTS = RESULTS.absolute() if str(RESULTS).startswith(("-", "@")) else RESULTS
PREFIXED_RESULTS = Path(workflow.modifier.modify_path(f"{RESULTS}/", "output"))
LOGS = RESULTS / "logs"
BENCHMARKS = LOGS / "benchmarks"
TABLES = RESULTS / "tables"
FIGURES = RESULTS / "figures"
prepare_run(workflow, CONFIG, PREFIXED_RESULTS)

# Wildcards hold slugs. These map them to the config, which has the names as the user wrote them.
SHAPES = {slugify(shape.name): shape for shape in CONFIG.shapes}
SETTINGS = {slugify(setting.name): setting for setting in CONFIG.settings}
SWEEPS = {slugify(sweep.name): sweep for sweep in batches.plan_sweeps(CONFIG)}
# The built-in sweeps share their jobs, since starting one takes longer than its work.
SHARED_SWEEPS = [name for name, sweep in SWEEPS.items() if sweep.name in BUILT_IN]
BATCHES = batches.collect_batches(CONFIG, list(SWEEPS.values()))
RESOURCES = estimate_resources(CONFIG, BATCHES.values())
MESHES = [name for name, shape in SHAPES.items() if shape.kind != "photographs"]
FILE_SETTINGS = [name for name, setting in SETTINGS.items() if setting.normals]
with exit_on_bad_input():
    PHOTOS = {
        slugify(photo.name): photo
        for photo in list_photos(CONFIG.photos, require_files=not IS_MODULE)
    }
    CAPTURES = {
        name: list_capture_files(Path(shape.path), len(CONFIG.lights.names))
        for name, shape in SHAPES.items()
        if shape.kind == "photographs"
    }

# The library packages behind each kind of job, in addition to those that every job uses.
SCENE_CODE = ("mesh", "rendering")
EXPERIMENT_CODE = (*SCENE_CODE, "pipeline.experiment")
SOLVER_CODE = (*EXPERIMENT_CODE, "reconstruction", "pipeline.plugins")
IMAGE_CODE = (*SOLVER_CODE, "preprocessing", "integration")
PLOT_CODE = (*IMAGE_CODE, "theory", "local_shape", "plotting")


wildcard_constraints:
    shape=r"[\w-]+",
    setting=r"[\w-]+",
    photo=r"[\w-]+",
    batch="|".join(map(re.escape, BATCHES)),
    sweep="|".join(SWEEPS) or "(?!)",


def use_script(name, *packages, options=""):
    """Return a script's command, its output directory, and a hash that covers `packages`."""
    command = format_command(name, USE_CONDA) + options
    if "shadeflow" in workflow.output_settings.log_handler_settings:
        # The logger prints each job's log itself, above its progress bar.
        command = f"exec > /dev/null; {command}"
    return {
        # Snakemake does not track a function of `output`, so moving the installation reruns nothing.
        "script": lambda wildcards, output: command,
        "directory": lambda wildcards, output: Path(output[0]).parent,
        "code_hash": hash_code(name, *packages),
    }


def use_plot_script(name):
    """Like `use_script`, for a script that draws figures of the configured width."""
    width_in = CONFIG.figures.width_in
    return use_script(name, *PLOT_CODE, options=f" --width-in {width_in}") | {"width_in": width_in}


def match_any(names):
    """Return a wildcard constraint that matches exactly `names`."""
    return "|".join(names) or "(?!)"


def declare_figure(stem, category, caption=None):
    """Return a figure's PNG, which `snakemake --report` shows, and its PDF."""
    caption_path = f"../report/{caption or stem.name}.rst"
    return [report(f"{stem}.png", caption=caption_path, category=category), f"{stem}.pdf"]


def declare_table(name, category, caption=None):
    """Return a file in tables/, which `snakemake --report` shows."""
    caption_path = f"../report/tables/{caption or Path(name).stem}.rst"
    return report(str(TABLES / name), caption=caption_path, category=category, subcategory="Tables")


def declare_user_files(*paths):
    """Return input files of the user's. A module's `prefix` does not apply to them.

    Their content is tracked by `hash_user_files`, so their dates are ignored, except in a module,
    where another rule may update them.
    """
    return [local(path if IS_MODULE else ancient(path)) for path in paths if path]


def hash_user_files(*paths):
    """Return the hashes of files. Snakemake misses a replacement that has an older date."""
    return [hash_file(Path(path)) for path in paths if path]


def store_inputs(wildcards, input):
    """Return one argument that stands for all input files."""
    return store_arguments(input)


def get_shape_config(wildcards):
    """Return one shape's config. It has the study's seed only if the shape depends on it."""
    shape = SHAPES[wildcards.shape]
    is_random = shape.kind in RANDOM_KINDS and shape.seed is None and not shape.path
    return store_config(shapes=[shape], seed=CONFIG.seed if is_random else 0)


def get_render_config(wildcards):
    """Return the config of a batch's images. It has the study's seed only if they have noise."""
    batch = BATCHES[wildcards.batch]
    has_noise = any(material["noise"] for material in batch.materials)
    return store_config(lighting=batch.lighting, seed=CONFIG.seed if has_noise else 0)


def get_setting_config(wildcards, **sections):
    """Return a config with `sections`, one setting, and what its custom code reads."""
    setting = SETTINGS[wildcards.setting]
    seed = CONFIG.seed if dependencies.list_code_files(CONFIG, setting) else 0
    terms = dependencies.get_term_references(CONFIG, setting)
    return store_config(settings=[setting], terms=terms, seed=seed, **sections)


def get_solve_config(wildcards):
    """Return the config of a job of solves. A sweep's conditions have their own solver options."""
    solver = batches.normalize_solver(CONFIG, SETTINGS[wildcards.setting])
    return get_setting_config(wildcards, solver=solver if wildcards.batch == "main" else {})


def get_claims_config(wildcards):
    """Return a config with the user's claims, and the settings that they refer to."""
    sections = {"settings": CONFIG.settings, "terms": CONFIG.terms} if CONFIG.claims else {}
    return store_config(claims=CONFIG.claims, **sections)


def get_conditions(wildcards):
    """Return the file that lists the conditions of one job of solves."""
    names = SHAPES[wildcards.shape].name, SETTINGS[wildcards.setting].name
    return store_json(BATCHES[wildcards.batch].list_conditions(*names))


@exit_on_bad_input()
def hash_custom_code(wildcards):
    """Return a hash of the directory tree of a setting's custom code."""
    return dependencies.hash_custom_code(CONFIG, SETTINGS[wildcards.setting])


def track_custom_reads(output_pattern):
    """Return a param that changes with the files that a job's custom code read in its last run."""

    def get_revision(wildcards):
        if not dependencies.list_code_files(CONFIG, SETTINGS[wildcards.setting]):
            return "none"
        output_path = PREFIXED_RESULTS / output_pattern.format(**wildcards)
        return dependencies.get_revision(output_path, check_packages=not USE_CONDA)

    return get_revision


def get_custom_code_check(wildcards):
    """Return the record that a setting's custom code has passed its check, if it has such code."""
    has_code = dependencies.list_code_files(CONFIG, SETTINGS[wildcards.setting])
    return [RESULTS / f"own/{wildcards.setting}/checked.txt"] if has_code else []


@exit_on_bad_input()
def hash_setting_normals(wildcards):
    """Return a hash of all the files of normals that a setting reads."""
    return dependencies.hash_normal_files(CONFIG, SETTINGS[wildcards.setting], CONFIG.shapes)


def get_batch_images(wildcards):
    """Return the images that a job of solves reads."""
    name = wildcards.batch if BATCHES[wildcards.batch].materials else "main"
    return RESULTS / f"scenes/{wildcards.shape}/images-{name}.npz"


def get_batch_view(wildcards):
    """Return a shape's true normals at the size of a batch's images."""
    size = BATCHES[wildcards.batch].image_size
    name = "view" if size == CONFIG.image_size else f"view-{size}px"
    return RESULTS / f"scenes/{wildcards.shape}/{name}.npz"


def get_view_size(wildcards):
    """Return the image size that the suffix of a view's file name specifies."""
    return int(wildcards.suffix.strip("-px") or CONFIG.image_size)


def list_shape_files(shapes, *patterns):
    """Return the files of the main experiment that match `patterns`, grouped by shape."""
    return [
        RESULTS / path
        for shape in shapes
        for pattern in patterns
        for path in dict.fromkeys(pattern.format(shape=shape, setting=name) for name in SETTINGS)
    ]


def list_sweep_scores(sweep, main_settings=()):
    """Return a sweep's scores by shape, with the main experiment's scores for `main_settings`."""
    jobs = dict.fromkeys([*(("main", setting) for setting in main_settings), *sweep.jobs])
    return [
        RESULTS / f"scores/{batch}/{slugify(shape.name)}/{slugify(setting)}.npz"
        for shape in sweep.shapes
        for batch, setting in jobs
    ]


def declare_sweep_tables(names):
    """Return the tables of errors and of verdicts of the sweeps `names`."""
    return [
        *(declare_table(f"study_{name}.csv", "Sweeps", "study") for name in names),
        *(declare_table(f"verdicts_{name}.csv", "Sweeps", "verdicts") for name in names),
        *(TABLES / f"verdicts_{name}.{suffix}" for name in names for suffix in ("md", "tex")),
    ]


def store_sweeps(wildcards):
    """Return the file that has the cells, lights and order of shapes of a job's sweeps."""
    descriptions = {}
    for name in wildcards or SHARED_SWEEPS:
        sweep = SWEEPS[name]
        shape_names = [shape.name for shape in sweep.shapes]
        descriptions[name] = {"cells": sweep.cells, "lights": sweep.lights, "shapes": shape_names}
    return store_json(descriptions)


def require_sweep(name, files):
    """Return `files`, or none if the study lacks the sweep `name`."""
    return files if name in SWEEPS else []


def require_meshes(*files):
    """Return `files`, or none if the study has only photographs."""
    return list(files) if MESHES else []


@contextmanager
def tabulate_failed_photos(dag):
    """After the run, write photos.csv even if a photograph's job has failed.

    No rule can do this, since Snakemake skips a job whose input is missing.
    """
    try:
        yield
    finally:
        for job in dag.needrun_jobs():
            if str(PREFIXED_RESULTS / "tables/photos.csv") in job.output:
                failed_logs = [
                    dependency.log[0]
                    for dependency in dag.dependencies[job]
                    if dag.needrun(dependency) and not dag.finished(dependency)
                ]
                if failed_logs and dag.workflow.execution_settings.keep_going:
                    command = format_command("aggregate_photos")
                    arguments = [job.params.photos, job.params.results, job.output.table]
                    arguments += ["--failed-logs", store_arguments(failed_logs)]
                    # Without its metadata, the next run replaces the table.
                    dag.workflow.persistence.cleanup_metadata(job.output.table)
                    subprocess.run(f"{command} {shlex.join(map(str, arguments))}", shell=True)
