"""Prints one point's intervals, and the inputs that cause most of each."""

import math
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .formatting import print_table

if TYPE_CHECKING:
    import xarray as xr

_MOST = 0.9  # of the variance, that the inputs which are named account for


def with_intervals(result: "xr.Dataset") -> list[str]:
    if '"uncertainty": {' not in str(result.attrs.get("sweep")):
        return []
    return [str(n) for n in result if f"{n}_low" in result and f"{n}_high" in result]


def _main_causes(shares: dict[str, float]) -> Iterator[str]:
    explained = 0.0
    for name, share in shares.items():
        if explained < _MOST:
            yield f"{name} {share:.0%}"
        explained += share


def _causes(point: "xr.Dataset", functions: Any) -> dict[str, dict[str, float]]:
    """They take the sweep, which a result with the user's functions cannot give by itself."""
    from ..running.sources import read_sweep
    from ..running.spread import causes_of_spread

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sweep = read_sweep(point, functions=functions)
    except InputError:
        return {}
    return causes_of_spread(sweep, point)


def print_intervals(point: "xr.Dataset", functions: Any) -> None:
    causes, rows = _causes(point, functions), []
    for name in with_intervals(point):
        value, low, high = (float(point[name + end]) for end in ("", "_low", "_high"))
        unit = "" if (unit := point[name].attrs.get("units", "1")) == "1" else unit
        because = ", ".join(_main_causes(causes.get(name, {}))) if math.isfinite(value) else ""
        rows.append((name, f"{value:.7g} {unit}", f"{low:.4g} to {high:.4g} {unit}", because))
    header = "output", "value", "68% interval", "share of its variance" * bool(causes)
    print_table(rows, header)
