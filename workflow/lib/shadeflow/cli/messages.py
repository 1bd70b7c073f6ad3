"""What the commands print. The library's parameter names are rewritten as flags."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

from shadeflow.core.diagnostics import Diagnostic, HasDiagnostics
from shadeflow.core.errors import InputError
from shadeflow.core.text import to_valid_unicode

# The flag of each parameter of the running command, by its Python name.
COMMAND_FLAGS: ContextVar[Mapping[str, str]] = ContextVar("COMMAND_FLAGS")


def insert_flags(message: str) -> str:
    """Rewrite `encoding="linear"` as --encoding linear, for each option of the running command."""
    flags = COMMAND_FLAGS.get({})

    def format_flag(reference: re.Match[str]) -> str:
        name, value = reference.groups()
        if name not in flags or value in (None, "True"):
            return flags.get(name, reference[0])
        argument = "auto" if value == "None" else value.strip("\"'()[]").replace(", ", ",")
        return f"{flags[name]} {argument}"

    return re.sub(r"`(\w+)(?:=([^`]+))?`", format_flag, message)


@contextmanager
def insert_flags_in_errors() -> Iterator[None]:
    """Apply `insert_flags` to any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(insert_flags(str(error))) from None


def with_flags[Result: HasDiagnostics](result: Result, *additions: Diagnostic) -> Result:
    """Return `result` with `additions` to its diagnostics, and flags in all of their messages."""
    records = (*result.diagnostics, *additions)
    records = tuple(replace(record, message=insert_flags(record.message)) for record in records)
    return replace(result, diagnostics=records)


def print_outcome(
    file_names: Iterable[str], out: Path, result: HasDiagnostics, verbose: bool, prefix: str = ""
) -> None:
    """Print the written files, the assumptions if `verbose`, and each warning after `prefix`."""
    lines = result.assumptions if verbose else ()
    print(f"Wrote {', '.join(file_names)} to {to_valid_unicode(out)}", *lines, sep="\n", flush=True)
    for message in result.warnings:
        print(f"warning: {prefix}{message}", file=sys.stderr)
