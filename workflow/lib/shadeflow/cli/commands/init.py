"""`shadeflow init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from shadeflow.core.errors import InputError
from shadeflow.io.atomic import atomic_path
from shadeflow.pipeline.layout import ROOT

# The config is last, so that an interrupted `init` can be repeated.
_TEMPLATE_PATTERNS = (
    *("data/README.md", "data/photos/photos.csv", "data/photos/sample*.png", "examples/*.*"),
    *("config/profiles/*/*.yaml", "config/schema.json", "config/quick.yaml"),
    *("config/materials.yaml", "config/thorough.yaml", "config/photographs.yaml"),
    "config/config.yaml",
)
_SNAKEFILE = b"""\
# Runs the installed shadeflow on config/config.yaml with plain `snakemake`. Add your rules below.

from shadeflow.pipeline.layout import SNAKEFILE


include: SNAKEFILE


rule study:
    default_target: True
    input:
        rules.all.input,
"""


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The new study's directory.")],
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing files.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="List the files written.")] = False,
) -> None:
    """Start a new study: a Snakefile, a config, profiles, and data/ with a sample photograph."""
    directory = directory.expanduser()
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Name a directory for the study.")
    if (directory / "config/config.yaml").exists() and not force:
        raise InputError(
            f"{directory} already contains config/config.yaml. Use `shadeflow run` there, name a"
            " new directory, or pass --force to reset the study's files."
        )
    sources = (source for pattern in _TEMPLATE_PATTERNS for source in ROOT.glob(pattern))
    contents = {source.relative_to(ROOT): source.read_bytes() for source in sources}
    for name, content in ({Path("Snakefile"): _SNAKEFILE} | contents).items():
        if (target := directory / name).exists(follow_symlinks=False) and not force:
            print(f"Kept the existing {target}")
            continue
        with atomic_path(target) as partial_path:
            partial_path.write_bytes(content)
        if verbose:
            print(f"Wrote {target}")
    (directory / "data/meshes").mkdir(exist_ok=True)
    print(f"Created a study in {directory}. Edit its config/config.yaml, or run it as it is:")
    print(f"  cd {shlex.quote(str(directory))} && shadeflow run")
