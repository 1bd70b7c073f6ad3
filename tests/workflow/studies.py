"""A study's directory, driven through the commands that a user types."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from tests.forks import run_module

ROOT = Path(__file__).resolve().parents[2]
CHECKOUT_FILES = (
    *("Snakefile", "Makefile", "pyproject.toml", ".python-version", "environment.yml"),
    *("constraints.txt", "README.md", "LICENSE", ".gitignore", "data/README.md", "workflow"),
)
# `make test` exports these, and a `make` in a test would inherit them.
MAKE_VARIABLES = ("ARGS", "CONFIG", "CORES", "MAKEFLAGS", "MAKELEVEL", "MAKEOVERRIDES", "MFLAGS")


def parse_jobs(dry_run_output):
    """Return the rule and the indented lines of each job in the output of a dry run."""
    return re.findall(r"^(?:local)?rule (\w+):\n((?:    .*\n)+)", dry_run_output, re.M)


def copy_from_checkout(names, directory):
    for name in names:
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy2
        copy(ROOT / name, directory / name)


def copy_study(directory, parent):
    return shutil.copytree(directory, parent / "moved", symlinks=True)


def write_files(directory, contents):
    for name, text in contents.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(text)


class Study:
    """One study: its directory, config files, results directory and targets."""

    def __init__(self, directory, configs, results, targets=()):
        self.directory, self.results = directory, directory / results
        self.options = [*targets, "--configfile", *configs]
        self.environment = {k: v for k, v in os.environ.items() if k not in MAKE_VARIABLES}
        self.environment["PYTHONPATH"] = str(ROOT / "workflow/lib")

    @property
    def command(self):
        return [sys.executable, "-m", "shadeflow", "run", *self.options]

    def call(self, *command, status=0, cwd=None):
        """Return the output of a command, after checking its exit status."""
        process = subprocess.run(
            command,
            cwd=cwd or self.directory,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert process.returncode == status, process.stdout
        return process.stdout

    def call_module(self, *arguments, status=0, cwd=None):
        """Like `call` for `python -m`, but faster to start."""
        process = run_module(*arguments, cwd=cwd or self.directory, env=self.environment)
        assert process.returncode == status, process.stdout
        return process.stdout

    def run(self, *options, status=0):
        return self.call_module("shadeflow", "run", *self.options, *options, status=status)

    def run_snakemake(self, *options, **keywords):
        return self.call_module("snakemake", *options, **keywords)

    def plan_jobs(self):
        """Return the rule and wildcards of each job that plain Snakemake would run."""
        jobs = []
        for rule, details in parse_jobs(self.run_snakemake(*self.options, "--dry-run")):
            wildcards = "".join(re.findall(r"^    wildcards: (.*)", details, re.M))
            jobs.append((rule, dict(re.findall(r"(\w+)=([\w.-]+)", wildcards))))
        return [job for job in jobs if job[0] not in ("all", "study", "photos")]

    def count_planned_rules(self):
        return Counter(rule for rule, _ in self.plan_jobs())

    def edit(self, name, old, new):
        path = self.directory / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    @contextmanager
    def append_temporarily(self, name, suffix=b"\n"):
        """Change a file's content, and give it an older date, for the duration of a block."""
        content = (path := self.directory / name).read_bytes()
        path.write_bytes(content + suffix)
        os.utime(path, (1e9, 1e9))
        yield
        path.write_bytes(content)

    def remove_results(self, *names):
        for name in names:
            shutil.rmtree(self.results / name)

    def read_tables(self):
        return {path.name: path.read_bytes() for path in (self.results / "tables").iterdir()}

    def convert_to_checkout(self):
        """Add a copy of the project's sources, which later commands use."""
        copy_from_checkout(CHECKOUT_FILES, self.directory)
        self.environment["PYTHONPATH"] = str(self.directory / "workflow/lib")

    def link_environment(self):
        """Add a `.venv` that starts this Python, so that `make` installs nothing."""
        (programs := self.directory / ".venv/bin").mkdir(parents=True)
        for name, arguments in (("python", ""), ("shadeflow", "-m shadeflow")):
            (programs / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
            (programs / name).chmod(0o755)
        (programs / "activate").write_text('PATH="$PWD/.venv/bin:$PATH"')
        write_files(self.directory, {".uv/bin/uv": "", ".venv/ready": ""})

    def commit(self):
        git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.org"]
        for step in ("init -b main", "add .", "commit --no-gpg-sign -m Test"):
            self.call(*git, *step.split())
