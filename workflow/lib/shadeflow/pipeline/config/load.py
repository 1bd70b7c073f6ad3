"""Merge layers of config over the defaults, and validate the result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.pipeline.config.cells import validate_sweep
from shadeflow.pipeline.config.files import locate_key, read_config
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.config.sweeps import BUILT_IN, Sweep, merge_sweeps
from shadeflow.pipeline.config.validation import ConfigError, suggest_choice, validate_content
from shadeflow.pipeline.experiment.claims import CLAIMS
from shadeflow.pipeline.migrations import migrate_config
from shadeflow.reconstruction.paper.settings import ADDED_TERMS, TERMS

# `energy_shares.csv` has these columns beside one for each custom term.
_RESERVED_TERM_NAMES = {*TERMS, *ADDED_TERMS, "setting", "assumed_light"}


class Layer(NamedTuple):
    """A partial config, and its source file, if any."""

    content: Mapping[str, Any]
    file: Path | None = None

    @classmethod
    def read(cls, file: Path) -> Layer:
        if file.is_relative_to(Path.cwd()):
            file = file.relative_to(Path.cwd())
        return cls(read_config(file), file)


def load_config(layers: Sequence[Layer]) -> Config:
    """Return the defaults, overlaid by each layer in order."""
    merged: dict[str, Any] = {}
    sweep_names = list(BUILT_IN)
    for content, file in layers:
        with prefix_errors(file or "config"):
            merged = _merge_mappings(merged, migrate_config(content))
        if isinstance(sweeps := content.get("sweeps"), Mapping):
            sweep_names += [name for name, sweep in sweeps.items() if sweep is not None]
    with locate_errors(layers):
        config = validate_content(Config, merged)
        _validate_references(config)
        for name in (merged.get("sweeps") or {}).keys() - sweep_names:
            cause = f"the sweep {name!r} is empty, and there is none of that name to remove."
            raise ConfigError(f"{cause} {suggest_choice(name, sweep_names)}", "sweeps", name)
        return config.model_copy(update={"sweeps": _validate_sweeps(config)})


def dump_config(content: Mapping[str, Any]) -> str:
    """Return YAML that loads as the same config."""
    style: Any = {"allow_unicode": True, "default_flow_style": None, "width": 100}
    return yaml.dump(content, Dumper=yaml.CSafeDumper, sort_keys=False, **style)


@contextmanager
def locate_errors(layers: Sequence[Layer]) -> Iterator[None]:
    """Prefix a `ConfigError` in the block with the file and line that set the value."""
    try:
        yield
    except ConfigError as error:
        # A later file overrides the value if it has as many of the keys, or replaces their list.
        list_depths = [depth for depth, key in enumerate(error.keys) if isinstance(key, int)]
        depth, location = 0, "config"
        for content, file in layers:
            if file is None:
                if error.keys[0] in content:
                    depth, location = 0, "config"
            elif (match := locate_key(file, error.keys))[0] >= max(1, min([depth, *list_depths])):
                depth, location = match[0], f"{file}, line {match[1]}"
        raise InputError(f"{location}: {error}") from None


def _merge_mappings(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """Merge mappings and replace everything else, as Snakemake does.

    A section with nothing under it, because its lines are commented out, changes nothing.
    """
    merged = {**base, **overlay}
    for key, value in overlay.items():
        if isinstance(old := base.get(key), Mapping) and isinstance(value, Mapping | None):
            is_sweeps = key == "sweeps"
            merged[key] = (
                merge_sweeps(value, old) if is_sweeps else _merge_mappings(old, value or {})
            )
    return merged


def _validate_references(config: Config) -> None:
    """Check the names that one part of the config defines and another uses."""
    for name in config.terms.keys() & _RESERVED_TERM_NAMES:
        raise ConfigError(f"the name {name!r} is reserved. Rename the term.", "terms", name)
    terms = [*TERMS, *config.terms]
    fallback = f"Choose from {', '.join(terms)}. Or define it under `terms`."
    for index, setting in enumerate(config.settings):
        for name in sorted(setting.weights.model_extra.keys() - terms):
            hint = suggest_choice(name, terms, fallback)
            if name in ("bending", "smoothness"):
                hint = "It is the same for every setting: set `solver.bending`."
            cause = f"the key 'settings[{index}].weights.{name}' is unknown."
            raise ConfigError(f"{cause} {hint}", "settings", index, "weights", name)
    settings = [*(setting.name for setting in config.settings), "silhouette"]
    for index, claim in enumerate(config.claims):
        subject = f"the claim {claim.name!r}"
        for role, name in (("better", claim.better), ("worse", claim.worse)):
            if name not in settings:
                cause = f"{subject} is about {name!r}, which is not a setting."
                raise ConfigError(
                    f"{cause} {suggest_choice(name, settings)}", "claims", index, role
                )
        if claim.better == claim.worse:
            raise ConfigError(f"{subject} has one setting twice. Name two.", "claims", index)
        if claim.name in (built_in.name for built_in in CLAIMS):
            raise ConfigError(f"{subject} is built in. Rename yours.", "claims", index, "name")


def _validate_sweeps(config: Config) -> dict[str, Sweep | None]:
    """Return the validated sweeps. Only a built-in one needs a None that records its removal."""
    sweeps: dict[str, Sweep | None] = {}
    for name, sweep in config.sweeps.items():
        try:
            if name.casefold() in map(str.casefold, sweeps):
                raise ConfigError("the name is a duplicate, ignoring case. Rename it.")
            if name == "choices" and sweep and sweep.vary:
                raise ConfigError("this sweep has only `choices`. Give yours a new name.", "vary")
            if sweep or name in BUILT_IN:
                sweeps[name] = sweep and validate_sweep(config, sweep)
        except ConfigError as error:
            message = f"in the sweep {name!r}, {error}"
            raise ConfigError(message, "sweeps", name, *error.keys) from None
    return sweeps
