"""The three lists of dependencies agree."""

import re
import tomllib
from importlib import metadata
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import shadeflow

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PYTHON_VERSION = (ROOT / ".python-version").read_text().strip()


def parse_pins(lines):
    pattern = r"([\w.-]+)==([\w.]+)( ; [^/@]+)?"
    matches = [re.fullmatch(pattern, line) for line in lines if line[0] != "#"]
    assert all(matches), "Every line is name==version with an optional marker, and no URL."
    return {canonicalize_name(match[1]): match[2] for match in matches}


PINS = parse_pins((ROOT / "constraints.txt").read_text().splitlines())


def test_pins_satisfy_every_requirement():
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        assert PINS[canonicalize_name(requirement.name)] in requirement.specifier


def test_pins_include_transitive_dependencies():
    for package in metadata.distributions():
        if PINS.get(canonicalize_name(package.name)) != package.version:
            continue
        for requirement in map(Requirement, package.requires or []):
            if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
                assert canonicalize_name(requirement.name) in PINS, package.name


def test_conda_environment_matches_pins():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    lines = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["heic"]
    names = [canonicalize_name(Requirement(line).name) for line in lines]
    assert python == f"python={PYTHON_VERSION}"
    assert parse_pins(pip["pip"]) == {name: PINS[name] for name in names}


def test_project_requires_the_python_of_python_version_file():
    assert PROJECT["requires-python"] == f">={PYTHON_VERSION}"


def test_package_version_matches_pyproject():
    assert shadeflow.__version__ == PROJECT["version"]
