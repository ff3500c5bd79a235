"""Notices a process that was forked after JAX had started, where JAX would hang for ever."""

import contextlib
import os
from pathlib import Path

from .._errors import RunError

_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process
_started_in: int | None = None  # the process in which qisweep first used JAX


def _has_lost_its_threads() -> bool:
    """Whether this process is a fork in which JAX's threads are missing. Only Linux can tell.

    A started JAX has threads whose names begin with "tf_", and a fork copies none of them. Other
    libraries, such as pyarrow, may start threads of their own in the fork.
    """
    with contextlib.suppress(OSError, ValueError, IndexError):
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        if flags & _FORKED_WITHOUT_EXEC:
            threads = Path("/proc/self/task").iterdir()
            return not any((thread / "comm").read_text().startswith("tf_") for thread in threads)
    return False


def require_own_jax() -> None:
    """Raises a `RunError` if JAX was started in another process. Call it once JAX has started."""
    global _started_in
    if _started_in is None and not _has_lost_its_threads():
        _started_in = os.getpid()
    if _started_in != os.getpid():
        raise RunError(
            "this process was forked after JAX had started, and JAX cannot run in it. Start "
            'processes with multiprocessing.get_context("spawn"), or use threads.'
        )
