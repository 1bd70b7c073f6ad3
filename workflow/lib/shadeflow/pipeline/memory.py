"""The memory that this process and its jobs may use. Workstation profiles import this module."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil


def usable_mb(root: Path = Path("/")) -> float:
    """Return the machine's memory, or the limit of a container or a cluster job if that is less."""
    return min([psutil.virtual_memory().total, *_read_cgroup_limits(root)]) / 1e6


def _read_cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control group and of its ancestors, in bytes."""
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group_name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 2 has one hierarchy, and names no controller.
        tree, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = Path(group_name.lstrip("/"))
        for directory in (group, *group.parents):
            # A container sees its group as the root. A group without a limit contains `max`.
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / tree / directory / name).read_text())
