"""Takes a fit's result as an input of a sweep, under [uncertainty].

The fitted values become the sweep's values. Their errors are correlated, so they are drawn jointly,
from the fit's covariance.
"""

import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError, Problems, quoted
from .needs import excluded_by
from .numbers import to_value
from .sections import keyed
from .text import readable

if TYPE_CHECKING:
    from .grid import Grid

KEY = "fit"  # under [uncertainty]
POOR_FIT = 1e-3  # the p-value under which we say that the model does not fit
_GIVE = 'Give the result of qisweep fit, as in "lab.nc".'


class Fitted(NamedTuple):
    """One fitted parameter, in SI units."""

    name: str
    value: float
    low: float  # the bounds within which it was fitted
    high: float
    is_logarithmic: bool  # whether the errors are normal in its logarithm, or else in itself
    unit: str
    covariance: tuple[float, ...]  # with each of the fit's parameters


class Joint(NamedTuple):
    """The parameters of one fit, which are drawn together.

    All of `fitted` are drawn, so that the correlations hold. The sweep uses those in `names`.
    """

    fitted: tuple[Fitted, ...]
    names: tuple[str, ...]
    name: str = KEY

    @property
    def written(self) -> dict[str, Any]:
        """The table that a result stores, so that it can be repeated without the fit's file."""
        return {"fitted": [list(each) for each in self.fitted], "only": self.names}


def is_dataset(value: object) -> bool:
    """Whether this is an xarray dataset. It does not import xarray, which is slow to load."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].Dataset)


def as_table(written: Any) -> Any:
    """The [uncertainty] table. A fit that was given in its place becomes its entry `fit`."""
    return {KEY: written} if is_dataset(written) or isinstance(written, str | PathLike) else written


def _loaded(path: Path) -> Any:
    """The dataset in a file, or None if the file is no netCDF-4."""
    import h5py
    import xarray as xr

    with readable(path):
        path.open("rb").close()
    return xr.load_dataset(path, engine="h5netcdf") if h5py.is_hdf5(path) else None


def _of_result(result: Any, problems: Problems) -> list[Fitted]:
    """The fitted parameters in a fit's result."""
    if getattr(result, "attrs", {}).get("kind") != "fit":
        raise InputError(f"is not the result of a fit. {_GIVE}")
    if float(result.p_value) < POOR_FIT:
        problems.warn(
            f"uncertainty: the model did not fit those counts (the p_value is under {POOR_FIT:g}), "
            "so the fitted values may be wrong. Compare its measured and fitted counts."
        )
    found = []
    for name in map(str, result.parameter.values):
        row = result.sel(parameter=name)
        low, high, is_log = float(row.lower_bound), float(row.upper_bound), bool(row.is_logarithmic)
        covariance = tuple(
            row.covariance.sel(other_parameter=result.parameter.values).values.tolist()
        )
        found.append(Fitted(name, float(row[name]), low, high, is_log, row[name].units, covariance))
    return found


def read_joint(written: Any, folder: Path, problems: Problems) -> tuple[Joint, Path | None]:
    """The fit that is given as a result, a path or a table, and the file that it came from."""
    only, path, table = None, None, {}
    if isinstance(written, Mapping) and not hasattr(written, "attrs"):
        table = keyed(written, f"uncertainty.{KEY}", problems)
        if table.keys() - {"only"} not in ({"file"}, {"fitted"}):
            raise InputError(
                'fit takes the keys "file" and "only". Write fit = { file = "lab.nc" }.'
            )
        only, written = table.get("only"), table.get("file")
    try:
        if "fitted" in table:
            fitted = [Fitted._make([*each[:-1], tuple(each[-1])]) for each in table["fitted"]]
        elif isinstance(written, str | PathLike):
            path = folder / Path(written).expanduser()
            fitted = _of_result(_loaded(path), problems)
        else:
            fitted = _of_result(written, problems)
    except (AttributeError, KeyError, TypeError, OSError):
        raise InputError(f"is damaged, or only a part of a fit's result. {_GIVE}") from None
    names = [each.name for each in fitted]
    only = [only] if isinstance(only, str) else names if only is None else list(only)
    if unknown := [name for name in only if name not in names]:
        raise InputError(
            f"{KEY}.only names {quoted(unknown[0])}, which was not fitted. Choose among "
            f"{', '.join(names)}."
        )
    return Joint(tuple(fitted), tuple(only)), path


def _why_unused(name: str, table: Mapping[str, Any], grid: "Grid", free: Collection[str]) -> str:
    """Why this sweep cannot take a fitted value, or "" if it can."""
    if name not in grid.catalogue.parameters:
        return "none of this sweep's functions takes it. Give the fit's functions with --with"
    if grid.catalogue.is_supplied(name):
        return "your function gives it"
    key = name.lower()  # as the tables spell it
    given = table.get(key, 0)
    if key in free or name in grid.named or isinstance(given, Mapping) or np.ndim(given):
        return "this sweep varies it"
    rivals = excluded_by(name) & {*table, *grid.named, *free}
    return f"{min(rivals)} is given" if rivals else ""


def take_values(joint: Joint, table: dict[str, Any], grid: "Grid", free: Collection[str]) -> Joint:
    """Put the fitted values in the table of parameters, and return the fit with just those.

    A fitted value replaces a single value that the sweep gives. It is left out if the sweep varies
    that parameter, or sets the same quantity in another way.
    """
    taken, given = [], dict(table)
    for each in (each for each in joint.fitted if each.name in joint.names):
        key = each.name.lower()
        if reason := _why_unused(each.name, given, grid, free):
            grid.problems.warn(f"uncertainty: the fitted {each.name} is not used, since {reason}.")
            continue
        quantity = grid.catalogue.parameters[each.name]
        if quantity.is_own:
            quantity = replace(quantity, unit=each.unit)
            grid.catalogue = grid.catalogue.with_parameter(quantity)
        if key in given and not np.isclose(to_value(given[key], quantity), each.value, 1e-12, 0):
            grid.problems.warn(
                f"uncertainty: the fitted {each.name}, {each.value:.4g}, takes the place of "
                f"{quoted(given[key])}. To keep yours, name the others in uncertainty.{KEY}.only."
            )
        table[key] = each.value
        taken.append(each.name)
    return joint._replace(names=tuple(taken))
