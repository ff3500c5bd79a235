"""How large a result is, and whether it fits on the disk or in memory."""

import math
import shutil
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._memory import free_memory, in_bytes
from ..spec import Sweep
from .reduced import result_variables


def result_bytes(sweep: Sweep, precision: str) -> int:
    """The size of a sweep's variables and coordinates, uncompressed."""
    each = sum(np.dtype(v.dtype).itemsize for v in result_variables(sweep, precision).values())
    return math.prod(sweep.kept_sizes.values()) * each + sum(
        values.data.nbytes for values in sweep.parameters.values()
    )


def require_room(sweep: Sweep, size: int, folder: Path | None, reused: int = 0) -> None:
    """Refuses a result of `size` bytes that does not fit in the folder, or in memory if it is None.

    `reused` is the space that an interrupted run already holds there.
    """
    free = shutil.disk_usage(folder).free + reused if folder else free_memory()
    if size > free:
        place = f"is free in {folder}" if folder else "of memory is free"
        fix = "Free some space" if folder else 'Stream it to disk with output="result.nc"'
        raise InputError(
            f"{sweep.source or 'the sweep'}: {sweep.points:,} points need {in_bytes(size)}, but "
            f"only {in_bytes(free)} {place}. {fix}, "
            "ask for fewer points or outputs, or reduce some axes."
        )
