"""The manual's reference pages, from docstrings, `--help`, the config's schema and the rules."""

import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import typer
from typer.core import TyperOption

import shadeflow as sf
from shadeflow.cli.app import build_app
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.layout import ROOT

# The heading for the public names of each package of the library.
SUBJECTS = {
    "theory": "Patches and densities",
    "local_shape": "What is in a patch",
    "reconstruction": "Shape from shading",
    "preprocessing": "Photographs",
    "photometric": "Photometric stereo",
    "pipeline": "Studies",
    "rendering": "Shapes and images",
    "integration": "Surfaces",
    "mesh": "Curvature",
    "core": "Tensors, angles and errors",
}
OTHER = "Files"


def write_reference(directory: Path) -> None:
    pages = {
        "python.rst": document_python,
        "commands.md": document_commands,
        "config.md": document_config,
        "rules.md": document_rules,
    }
    directory.mkdir(exist_ok=True)
    for name, page in pages.items():
        (directory / name).write_text("\n".join(page()) + "\n", encoding="utf-8")


def document_python() -> Iterator[str]:
    yield "Python\n======\n\nExamples assume `import numpy as np` and `import shadeflow as sf`."
    yield "Parentheses give an array's shape, in which `...` stands for any leading axes."
    yield "So *the angle (...)* is a number or an array of them, and such arrays broadcast.\n"
    names = defaultdict(list)
    for name in vars(sf)["__all__"]:
        package = getattr(sf, name).__module__.split(".")[1]
        names[SUBJECTS.get(package, OTHER)].append(name)
    for heading in dict.fromkeys([*SUBJECTS.values(), OTHER]):
        yield f"{heading}\n{'-' * len(heading)}\n"
        for name in names[heading]:
            is_class = inspect.isclass(getattr(sf, name))
            yield f".. auto{'class' if is_class else 'function'}:: sf.{name}"
            yield _format_member_options(getattr(sf, name)) if is_class else ""


def _format_member_options(subject: type) -> str:
    library_bases = [base for base in subject.__mro__ if base.__module__.startswith("shadeflow")]
    # The docstring of a class describes its fields, which need no entries of their own.
    fields = (
        ", ".join(name for base in library_bases for name in inspect.get_annotations(base))
        or "none"
    )
    # A base that is not public has no entry, so its members stand here.
    inherits = any(getattr(sf, base.__name__, None) is not base for base in library_bases)
    inherited = "   :inherited-members:\n" * inherits
    return f"   :members:\n{inherited}   :exclude-members: {fields}\n"


def document_commands() -> Iterator[str]:
    yield "# Commands"
    for name, command in vars(typer.main.get_command(build_app()))["commands"].items():
        yield from _document_command(name, command)
    yield "\n## make\n"
    targets = re.findall(r"^([a-z-]+):.*## (.*)", (ROOT / "Makefile").read_text("utf-8"), re.M)
    for target, purpose in targets:
        yield f"- `make {target}`: " + re.sub(r'[A-Z]+=("[^"]*"|[\w.]+)', r"`\g<0>`", purpose)


def _document_command(name: str, command: Any) -> Iterator[str]:
    """Yield what `--help` says, as a list that follows the page's width."""
    types = get_type_hints(inspect.unwrap(command.callback))
    parameters = {
        _format_parameter(parameter, types[parameter.name]): parameter
        for parameter in command.params
        if not parameter.hidden
    }
    purpose, _, examples = command.help.partition("\b")
    usage = [
        usage_text
        for usage_text, parameter in parameters.items()
        if parameter.required or not _is_option(parameter)
    ]
    usage += ["[OPTIONS]"] * (len(usage) < len(parameters))
    lines = inspect.cleandoc(examples) or " ".join(["shadeflow", name, *usage])
    yield f"\n## shadeflow {name}\n\n{_convert_to_markdown(purpose)}\n\n```text\n{lines}\n```"
    for usage_text, parameter in parameters.items():
        has_default = parameter.default is not None and not isinstance(parameter.default, bool)
        default = f" The default is `{parameter.default}`." * has_default
        yield f"\n`{usage_text}`\n: {_convert_to_markdown(parameter.help or '')}{default}"


def _is_option(parameter: Any) -> bool:
    return isinstance(parameter, TyperOption)


def _format_parameter(parameter: Any, kind: Any) -> str:
    choices = "|".join(get_args(kind)) if get_origin(kind) is Literal else ""
    value = parameter.metavar or choices or parameter.name.upper()
    if _is_option(parameter):
        return ", ".join(parameter.opts) + f" {value}" * (kind is not bool)
    return value + "..." * (get_origin(kind) is list and "..." not in value)


def _convert_to_markdown(help_text: str) -> str:
    """Options become code, in which two hyphens stay two."""
    fragments = re.split(r"(`[^`]*`|(?<![\w-])--[a-z][a-z-]*)", " ".join(help_text.split()))
    return "".join(
        f"`{fragment.strip('`')}`" if n % 2 else re.sub(r"[*_<$\[]", r"\\\g<0>", fragment)
        for n, fragment in enumerate(fragments)
    )


def document_config() -> Iterator[str]:
    yield "# Config keys\n"
    yield "`[]` marks the entries of a list, and `NAME` those of a mapping. Angles are in degrees."
    schema = Config.model_json_schema()
    yield from _document_section(
        "", schema, schema["$defs"], Config.model_validate({}).model_dump(mode="json")
    )


def _document_section(path: str, node: Any, definitions: Any, defaults: Any) -> Iterator[str]:
    yield f"\n## {path or 'Top level'}\n\n{node.get('description', '')}\n"
    yield "| Key | Default | Meaning |\n|---|---|---|"
    subsections = []
    for key, field in node["properties"].items():
        value, text = defaults.get(key, field.get("default")), json.dumps(field)
        default_text = "required" if key in node.get("required", ()) else f"`{json.dumps(value)}`"
        if inner := re.search(r'"#/\$defs/(\w+)"', text):
            entry = "[]" * ("items" in field) + ".NAME" * ("additionalProperties" in field)
            name = f"{path}.{key}{entry}".lstrip(".")
            subsections.append((name, definitions[inner[1]], {} if entry else value or {}))
            default_text = f"{len(value)} entries" if entry else "see below"
        options = field.get("enum", ())
        choices = f" One of {', '.join(f'`{option}`' for option in options)}." * bool(options)
        meaning = (field.get("description", "") + choices).replace("|", r"\|")
        yield f"| `{key}` | {default_text} | {meaning} |"
    for name, definition, values in subsections:
        yield from _document_section(name, definition, definitions, values)


def document_rules() -> Iterator[str]:
    yield "# Rules\n\n`shadeflow run --rulegraph` shows how they connect."
    for file in sorted(ROOT.glob("workflow/rules/*.smk")):
        matches = re.findall(r'^rule (\w+):\n +"""(.*?)"""', file.read_text("utf-8"), re.M | re.S)
        if matches:
            yield f"\n## {file.name}\n"
            yield from (f"- `{name}`: {' '.join(purpose.split())}" for name, purpose in matches)
