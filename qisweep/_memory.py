"""Finds how much more memory this process may take.

psutil gives the machine's free memory. A container or a batch job has a lower limit of its own,
which Linux keeps in a *control group*, and which psutil does not read.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

_PROCESS = Path("/proc/self")


class _Files(NamedTuple):
    """Where one version of Linux's control groups keeps its figures."""

    limit: str
    usage: str
    cache: tuple[str, ...]  # the entries of memory.stat that count as used, but can be dropped


_VERSIONS = {
    "cgroup2": _Files("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": _Files(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def _memberships() -> dict[str, Path]:
    """The control group that limits this process's memory, for each version of control groups."""
    found = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            found["cgroup" if controllers else "cgroup2"] = Path(group)
    return found


def _groups() -> Iterator[tuple[Path, _Files]]:
    """The folders of this process's groups and of their parents, since SLURM limits a whole job."""
    memberships = _memberships()
    for line in (_PROCESS / "mountinfo").read_text().splitlines():
        mount, _, system = line.partition(" - ")
        root, folder = map(Path, mount.split()[3:5])
        version = system.split()[0]
        if group := memberships.get(version):
            inside = group.relative_to(root) if group.is_relative_to(root) else Path()
            for level in (inside, *inside.parents):
                yield folder / level, _VERSIONS[version]


def _room_in(folder: Path, files: _Files) -> int:
    """One group's limit, less the memory in use that cannot be reclaimed, in bytes."""
    room = int((folder / files.limit).read_text())
    with contextlib.suppress(OSError, ValueError):
        room -= int((folder / files.usage).read_text())
        figures = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        room += sum(int(figures.get(name, 0)) for name in files.cache)
    return room


def free_memory() -> int:
    """The least that the machine, a container, a batch job or `ulimit -v` leaves, in bytes."""
    rooms = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):
        for folder, files in _groups():
            with contextlib.suppress(OSError, ValueError):  # this level has no limit
                rooms.append(_room_in(folder, files))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            rooms.append(limit - process.memory_info().vms)
    return max(min(rooms), 0)


def in_bytes(size: float) -> str:
    """A size as text to three digits, such as "27 MB", in powers of 1000."""
    power = min((len(str(int(size))) - 1) // 3, 5)
    return f"{float(f'{size / 1000**power:.3g}'):g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
