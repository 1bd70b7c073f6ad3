# `make` runs the whole study. `make help` lists the rest.

# A version for uv to find, or the path of an interpreter.
PYTHON ?= $(shell cat .python-version)
export CONFIG CORES

BIN := .venv/bin
READY := .venv/ready
UV_VERSION := 0.14.1
UV := $(or $(shell command -v uv),.uv/bin/uv)
INSTALL := "$(UV)" pip install --quiet --python $(BIN)/python --constraints constraints.txt
# The checkout's own library, even if .venv was copied from another directory.
IN_VENV := PYTHONPATH="$$PWD/workflow/lib" $(BIN)/python -m
RUN := $(IN_VENV) shadeflow run $(ARGS) $${CORES:+--cores "$$CORES"}
TRAIN := $(IN_VENV) shadeflow run --snakefile workflow/training/Snakefile $${CORES:+--cores "$$CORES"}
SNAKEFILES := Snakefile workflow/Snakefile workflow/rules workflow/training/Snakefile
# uv compiles no bytecode, and a job that may not write any would compile every import again.
COMPILE := $(BIN)/python -W ignore -m compileall -qq -j 0 -x "/(tests?|pip|lexers|f2py)/" workflow/lib .venv/lib || true

.PHONY: all quick prior constants setup test test-study test-slurm test-conda lint format bench docs schema pins help

all: $(READY) ## the full study; CONFIG=mine.yaml, CORES=4 and ARGS="--dry-run" change it
	@$(RUN) $${CONFIG:+--configfile "$$CONFIG"}

quick: $(READY) ## every rule on a tiny config, into results/quick
	@$(RUN) --configfile config/quick.yaml $${CONFIG:+"$$CONFIG"}

prior: $(READY)-train ## train the shape prior of `auto` again; it takes CPU-hours
	@$(TRAIN) $(or $(ARGS),prior) $${CONFIG:+--configfile "$$CONFIG"}

constants: $(READY) ## fit the other shipped constants again; ARGS names one rule
	@$(TRAIN) $(ARGS) $${CONFIG:+--configfile "$$CONFIG"}

setup: $(READY) ## only .venv

test: $(READY)-dev ## the tests; ARGS go to pytest
	$(IN_VENV) pytest --numprocesses 2 --dist worksteal $(ARGS)

test-study: $(READY)-dev ## the README's figures, against the default study's tables
	@$(IN_VENV) shadeflow run reconstruction
	$(IN_VENV) pytest -m study tests/test_readme.py

test-slurm: $(READY)-dev ## the quick config on a private Slurm cluster; needs root
	.ci/with-slurm env $(IN_VENV) pytest tests/workflow/test_slurm.py $(ARGS)

test-conda: $(READY)-dev ## jobs in the environment of environment.yml; needs conda on the PATH
	SHADEFLOW_TEST_CONDA=1 $(IN_VENV) pytest tests/workflow/test_conda.py $(ARGS)

lint: $(READY)-dev ## format, style and types
	$(IN_VENV) ruff format --check .
	$(IN_VENV) ruff check .
	$(BIN)/snakefmt --check $(SNAKEFILES)
	$(IN_VENV) snakemake --lint
	$(IN_VENV) mypy

format: $(READY)-dev ## format the code in place
	$(IN_VENV) ruff format .
	$(BIN)/snakefmt $(SNAKEFILES)

bench: $(READY)-bench ## measure speed and accuracy; ARGS name topics
	$(IN_VENV) benchmarks $(ARGS)

docs: $(READY)-docs ## the manual, as site/index.html; a broken link fails it
	$(IN_VENV) sphinx --quiet --fail-on-warning --fresh-env --doctree-dir site/.doctrees docs site
	@echo "The manual is site/index.html"

schema: $(READY) ## config/schema.json, after a change to the config's keys
	$(BIN)/python -c 'from shadeflow.pipeline.config.schema import dump_json_schema as dump; print(end=dump())' > config/schema.json

pins: $(READY) ## move every pinned version to its latest release
	"$(UV)" pip compile --quiet --upgrade --universal --all-extras --no-annotate \
	  --custom-compile-command "make pins" --output-file constraints.txt pyproject.toml
	$(BIN)/python .ci/pins.py

help: ## this list
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/make \1|\2/p' Makefile | awk -F'|' '{printf "%-17s%s\n", $$1, $$2}'

.uv/bin/uv:
	@for python in python3 python$(shell cat .python-version); do \
	  output=$$($$python -m pip install --quiet --target .uv uv==$(UV_VERSION) 2>&1) && exit; \
	done; \
	echo "error: pip could not install uv ($$(echo "$$output" | tail -n 1))." \
	  "Install it as https://docs.astral.sh/uv/ describes, then run make again." >&2; exit 2

# A .venv of another Python version is replaced.
$(READY): .python-version constraints.txt pyproject.toml | $(filter .uv/%,$(UV))
	@test "$$(uname -sm)" != "Darwin x86_64" || { \
	  echo "error: Numba, ONNX Runtime and rawpy have no wheels for Intel Macs." \
	    "Use Linux, or a Mac with Apple silicon and a terminal that is not under Rosetta." >&2; exit 2; }
	@version=$$(cat .python-version); \
	is_supported() { "$$1" -V 2>/dev/null | grep -qF "Python $$version."; }; \
	is_supported $(BIN)/python || { \
	  python=$$("$(UV)" python find --system --no-project --no-python-downloads "$(PYTHON)" 2>/dev/null); \
	  is_supported "$$python" || { \
	    echo "error: shadeflow needs Python $$version, and found none for PYTHON=$(PYTHON)." \
	      "Install it with \`$(UV) python install $$version\`, then run make again." >&2; exit 2; }; \
	  "$(UV)" venv --quiet --clear --seed --python "$$python" .venv; }
	@echo "Installing into .venv, once."
	@$(INSTALL) --editable ".[slurm,heic]"
	@$(COMPILE)
	@touch $@

# The tools of one extra of pyproject.toml.
$(READY)-%: $(READY)
	@echo "Adding the $* tools to .venv, once."
	@$(INSTALL) --editable ".[$*]"
	@$(COMPILE)
	@touch $@
