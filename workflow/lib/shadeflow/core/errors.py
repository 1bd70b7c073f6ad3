"""The error that bad input raises, and how a command reports it."""

import errno
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager

_FIXES: dict[int | None, str] = {
    errno.ENOSPC: "The disk is full. Free some space or write elsewhere",
    errno.EDQUOT: "Your disk quota is exceeded. Free some space or write elsewhere",
    errno.EFBIG: "The disk is full, or has no space for a file this large. Write elsewhere",
}


class InputError(ValueError):
    """Bad input. The message names the file or argument, the cause and the fix.

    Examples:
        >>> try:
        ...     sf.Patch(slant=45)
        ... except sf.InputError as error:
        ...     print(str(error)[:19])
        slant is 45 radians
    """


@contextmanager
def exit_on_bad_input() -> Iterator[None]:
    """Turn bad input or a failing disk into one line on stderr and exit status 2."""
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    except OSError as error:
        location = f"{error.filename}: " if error.filename else ""
        fix = _FIXES.get(error.errno, "Check the path, its permissions and the free space")
        cause = f"{location}{error.strerror or error}"
        print(f"error: {cause}. {fix}, then run again.", file=sys.stderr)
        raise SystemExit(2) from None


@contextmanager
def prefix_errors(source: object) -> Iterator[None]:
    """Prefix the message of any `InputError` in the block with `source`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def validate_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")
