"""Finds the uncertain inputs that cause most of each output's variance, at one point."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from .._errors import InputError, without_warnings
from ..running.sources import read_sweep
from ..running.spread import causes_of_spread
from ..store.record import Record

_MOST = 0.9  # inputs are named until they account for this share of the variance


def _largest(shares: dict[str, float]) -> Iterator[str]:
    explained = 0.0
    for name, share in shares.items():
        if explained < _MOST:
            yield f"{name} {share:.0%}"
        explained += share


def main_causes(point: xr.Dataset, functions: Any = None) -> dict[str, list[str]]:
    """For each uncertain output, its largest causes with their shares, such as "xi 71%".

    This runs the point's sweep again. It gives nothing if that needs the user's `functions`, and
    they are not passed.
    """
    point = Record.of(point).in_si_units().result
    try:
        with without_warnings():
            sweep = read_sweep(point, functions=functions)
    except InputError:
        return {}
    return {name: list(_largest(x)) for name, x in causes_of_spread(sweep, point).items()}
