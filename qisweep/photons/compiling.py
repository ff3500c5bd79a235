"""Compiles the loops over single events with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def compiled(loop: _Loop) -> _Loop:
    """A decorator for such a loop. The loop may assume that no value is NaN.

    The compiled code releases Python's global interpreter lock, so threads run it in parallel. It
    is cached on disk, unless Numba finds no folder that it can write to.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"nnan"}}
    try:
        return numba.njit(cache=True, **options)(loop)
    except RuntimeError:
        return numba.njit(**options)(loop)
