"""Read a YAML or JSON config file."""

import itertools
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from shadeflow.core.errors import InputError

# Text from a web page has no-break spaces where YAML needs plain ones.
_STRUCTURAL_SPACES = re.compile(r"(?:^|[-:,])[ \xa0]+", re.MULTILINE)
_MAX_VALUES = 1_000_000
_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
# The fix for a syntax error, by the first pattern that libyaml's message matches.
_FIXES = {
    "escape|hex": "Write paths with / and not with \\",
    "start any token": "Remove any tab or backtick there, and quote text that starts with @ or %",
    "": "Check the indentation and brackets up to here, and quote text that has : or #",
}


class _TextLoader(yaml.CSafeLoader):
    """YAML whose scalars stay text, so that only the schema gives `007` or `1e-3` a type."""

    yaml_implicit_resolvers = {}  # noqa: RUF012

    def construct_document(self, node: yaml.Node) -> Any:
        if _count_expanded_values(node, {}) > _MAX_VALUES:
            problem = f"with its aliases written out, this holds over {_MAX_VALUES:,} values"
            _reject_node(
                node, problem, "Use fewer aliases of aliases, and none inside its own anchor"
            )
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in lines:
                    problem = f"{key.value!r} is set twice, here and on line {lines[key.value]}"
                    _reject_node(key, problem, "Keep one")
                lines[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        for first, second in itertools.pairwise(node.value):
            joined = f"{first.value},{second.value}"
            are_adjacent = second.start_mark.index == first.end_mark.index + 1
            if are_adjacent and re.fullmatch(r"-?\d+,0\d+", joined):
                fix = "Write numbers with a decimal point, and no separator of thousands"
                _reject_node(first, f"{joined} would be two items of the list", fix)
        return super().construct_sequence(node, deep)


_TextLoader.add_implicit_resolver(_NULL, re.compile("(~|null|Null|NULL|)$"), None)
_TextLoader.add_implicit_resolver(_MERGE, re.compile("<<$"), None)


def _reject_node(node: yaml.Node, problem: str, fix: str) -> None:
    raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark, note=fix)


def _count_expanded_values(node: yaml.Node, sizes: dict[int, float]) -> float:
    """Count the values under a node. An anchor is visited once, and is infinite if recursive."""
    if id(node) not in sizes:
        sizes[id(node)] = math.inf
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            children = itertools.chain.from_iterable(children)
        sizes[id(node)] = 1 + sum(_count_expanded_values(child, sizes) for child in children)
    return sizes[id(node)]


def read_config(path: Path) -> dict[str, Any]:
    """Return the mapping in a YAML or JSON file. Every scalar is text, or None."""
    text = _read_text(path)
    try:
        content = yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        fixes = (fix for cause, fix in _FIXES.items() if re.search(cause, str(error.problem)))
        fix = error.note or next(fixes)
        raise InputError(f"{path}, line {line}: {error.problem}. {fix}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested hundreds of levels deep. Flatten it.") from None
    except (yaml.YAMLError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} is not YAML ({cause}). Save it as plain text.") from None
    if not isinstance(content, dict | None):
        fix = "Write lines such as `seed: 1`, with a space after the colon."
        raise InputError(f"{path} holds no keys. {fix}")
    return content or {}


def locate_key(path: Path, keys: Sequence[str | int]) -> tuple[int, int]:
    """Return how many of these nested keys and list indices a file has, and the last one's line."""
    node, line = yaml.compose(_read_text(path), _TextLoader), 0
    for depth, key in enumerate(keys):
        children: dict[Any, Any] = {}
        if isinstance(node, yaml.MappingNode):
            children = {str(name.value): (name, value) for name, value in node.value}
        elif isinstance(node, yaml.SequenceNode):
            children = {index: (item, item) for index, item in enumerate(node.value)}
        if key not in children:
            return depth, line
        start, node = children[key]
        line = start.start_mark.line + 1
    return len(keys), line


def _read_text(path: Path) -> str:
    """Return a file's text, without comment lines and with the spaces and newlines of YAML."""
    if not path.is_file():
        fix = "Check the path, and name any targets before --configfile."
        raise InputError(f"the config {path} is not a file. {fix}")
    data = path.read_bytes()
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {number}: this is not UTF-8. Save it as UTF-8.") from None
    # Concatenated files contain byte-order marks, and some editors append Ctrl-Z.
    text = re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    text = _STRUCTURAL_SPACES.sub(lambda match: match[0].replace("\xa0", " "), text)
    lines = ["" if line.lstrip().startswith("#") else line.rstrip() for line in text.split("\n")]
    is_json = text.lstrip().startswith("{")
    for number, line in enumerate(lines, start=1):
        if line.lstrip(" ").startswith("\t") and not is_json:
            cause = "it is indented with a tab, which YAML does not allow"
            raise InputError(f"{path}, line {number}: {cause}. Use spaces.")
    return "\n".join(lines)
