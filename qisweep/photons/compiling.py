"""Compiles the loops over single events."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def compiled(loop: _Loop) -> _Loop:
    """It releases the GIL, and its machine code is kept on disk if there is anywhere to write."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"nnan"}}
    try:
        return numba.njit(cache=True, **options)(loop)
    except RuntimeError:
        return numba.njit(**options)(loop)
