"""The location of the workflow's files: the checkout, or the bundle in an installed package."""

from shadeflow.core.hashing import LIBRARY

ROOT = LIBRARY / "bundle" if (LIBRARY / "bundle").is_dir() else LIBRARY.parents[2]
SNAKEFILE = ROOT / "Snakefile"
