"""Assumptions and warnings as records, which results carry and the commands print.

A message refers to a parameter as Python spells it, in backticks: `mask` or `encoding="linear"`.
`shadeflow.cli.messages` rewrites these references as command-line flags.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

type Severity = Literal["assumption", "warning"]


@dataclass(frozen=True)
class Diagnostic:
    """One assumption or warning. `code` is a stable snake_case identifier of its cause."""

    severity: Severity
    code: str
    message: str


def make_assumption(code: str, message: str) -> Diagnostic:
    """Return the record of a value that was assumed or inferred rather than specified."""
    return Diagnostic("assumption", code, message)


def make_warning(code: str, message: str) -> Diagnostic:
    """Return the record of a reason why a result may be wrong."""
    return Diagnostic("warning", code, message)


def get_messages(diagnostics: Iterable[Diagnostic], severity: Severity) -> tuple[str, ...]:
    """Return the messages of the records that have this `severity`, in order."""
    return tuple(record.message for record in diagnostics if record.severity == severity)


@dataclass(frozen=True, eq=False)
class HasDiagnostics:
    """The base class of results that carry `diagnostics`."""

    diagnostics: tuple[Diagnostic, ...] = field(default=(), kw_only=True)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The messages about values that were assumed or inferred."""
        return get_messages(self.diagnostics, "assumption")

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages about reasons why the result may be wrong."""
        return get_messages(self.diagnostics, "warning")
