"""The variables that a sweep's result has, and whether they fit."""

import contextlib
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from .._errors import InputError
from ..quantities import STATUS_ATTRIBUTES, lookup
from ..spec import Sweep


class Variable(NamedTuple):
    dtype: str
    attributes: dict[str, Any]


def flag_attributes(meaning: str, meanings: str = "false true", first: int = 0) -> dict[str, Any]:
    values = np.arange(first, first + len(meanings.split()), dtype=np.int8)
    return {"long_name": meaning, "units": "1", "flag_values": values, "flag_meanings": meanings}


def result_variables(sweep: Sweep, precision: str) -> dict[str, Variable]:
    """An output that is also a given parameter is no variable: it is there as a coordinate."""
    problem = sweep.optimisation
    variables = {}
    for name in (*(limits.name for limits in (problem.free if problem else ())), *sweep.outputs):
        quantity = lookup(name)
        if quantity.dtype == "bool":
            variables[name] = Variable("bool", flag_attributes(quantity.meaning))
        elif name not in sweep.parameters:
            dtype = precision if quantity.dtype == "float" else quantity.dtype
            variables[name] = Variable(dtype, quantity.attributes)
    if problem:
        variables["converged"] = Variable("bool", flag_attributes("an optimum was found"))
        variables["feasible"] = Variable("bool", flag_attributes("the constraints can be met"))
        for name, _, _ in (*problem.free, *problem.constraints):
            attributes = flag_attributes(f"limit on {name} that is reached", "lower none upper", -1)
            variables[f"active_{name}"] = Variable("int8", attributes)
    return variables | {"status": Variable("int8", STATUS_ATTRIBUTES)}


def result_bytes(sweep: Sweep, precision: str) -> int:
    each = sum(np.dtype(v.dtype).itemsize for v in result_variables(sweep, precision).values())
    return sweep.points * each + sum(values.data.nbytes for values in sweep.parameters.values())


def in_bytes(size: float) -> str:
    power = min((len(str(int(size))) - 1) // 3, 5)
    return f"{float(f'{size / 1000**power:.3g}'):g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _free_memory() -> int:
    free = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):  # a container's limit, where there is one
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def require_room(sweep: Sweep, size: int, folder: Path | None, reused: int = 0) -> None:
    """Refuse a result that does not fit in the folder, or in memory if there is none."""
    free = shutil.disk_usage(folder).free + reused if folder else _free_memory()
    if size > free:
        place = f"is free in {folder}" if folder else "of memory is free"
        fix = "Free some space" if folder else 'Stream it to disk with output="result.nc"'
        raise InputError(
            f"{sweep.source or 'the sweep'}: {sweep.points:,} points need {in_bytes(size)}, but "
            f"only {in_bytes(free)} {place}. {fix}, or ask for fewer points or outputs."
        )
