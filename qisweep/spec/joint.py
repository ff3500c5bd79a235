"""A fit's result among the uncertain inputs: its values, and their joint errors."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError, Problems, quoted
from ..quantities import rivals_of
from .numbers import to_value
from .sections import keyed
from .text import readable

KEY = "fit"
POOR_FIT = 1e-3  # the p-value under which the model is taken not to fit
_GIVE = 'Give the result of qisweep fit, as in "lab.nc".'


if TYPE_CHECKING:
    from .grid import Grid


class Fitted(NamedTuple):
    """One fitted parameter, in SI units."""

    name: str
    value: float
    low: float  # the bounds within which it was fitted
    high: float
    is_logarithmic: bool  # whether it is its logarithm whose errors are normal
    unit: str
    covariance: tuple[float, ...]  # with each of the fit's parameters


class Joint(NamedTuple):
    """Parameters that are drawn together. All of a fit's are drawn, and `names` are used."""

    fitted: tuple[Fitted, ...]
    names: tuple[str, ...]
    name: str = KEY

    @property
    def written(self) -> dict[str, Any]:
        """So that a result can be repeated without the fit's file."""
        return {"fitted": [list(each) for each in self.fitted], "only": self.names}


def as_table(written: Any) -> Any:
    """A fit may stand in the place of the whole [uncertainty] table."""
    is_dataset = "xarray" in sys.modules and isinstance(written, sys.modules["xarray"].Dataset)
    return {KEY: written} if is_dataset or isinstance(written, str | PathLike) else written


def _of_result(result: Any, problems: Problems) -> list[Fitted]:
    if getattr(result, "attrs", {}).get("kind") != "fit":
        raise InputError(f"is no result of a fit. {_GIVE}")
    if float(result.p_value) < POOR_FIT:
        problems.warn(
            "uncertainty: the model did not fit those counts, so its values are in doubt."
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
            raise InputError('has other keys than file and only. Write { file = "lab.nc" }.')
        only, written = table.get("only"), table.get("file")
    try:
        if "fitted" in table:
            fitted = [Fitted._make([*each[:-1], tuple(each[-1])]) for each in table["fitted"]]
        elif isinstance(written, str | PathLike):
            import xarray as xr

            with readable(path := folder / Path(written).expanduser()), path.open("rb") as file:
                is_hdf5 = file.read(4) == b"\x89HDF"
            fitted = _of_result(is_hdf5 and xr.load_dataset(path, engine="h5netcdf"), problems)
        else:
            fitted = _of_result(written, problems)
    except (AttributeError, KeyError, TypeError, OSError):
        raise InputError(f"is damaged, or only a part of a fit's result. {_GIVE}") from None
    names = [each.name for each in fitted]
    only = [only] if isinstance(only, str) else names if only is None else list(only)
    if unknown := [name for name in only if name not in names]:
        raise InputError(f"has not fitted {quoted(unknown[0])}. Choose among {', '.join(names)}.")
    return Joint(tuple(fitted), tuple(only)), path


def _why_unused(name: str, table: Mapping[str, Any], grid: "Grid", free: Collection[str]) -> str:
    """Why a sweep cannot take a fitted value, or nothing if it can."""
    if name not in grid.catalogue.parameters:
        return "none of this sweep's functions takes it. Give them with --with"
    if grid.catalogue.is_supplied(name):
        return "your function gives it"
    key = name.lower()  # as the tables spell it
    given = table.get(key, 0)
    if key in free or name in grid.named or isinstance(given, Mapping) or np.ndim(given):
        return "this sweep varies it"
    rivals = rivals_of(name) & {*table, *grid.named, *free}
    is_added = grid.catalogue.parameters[name].adds
    rivals = {x for x in rivals if x in grid.catalogue.parameters}
    rivals = {x for x in rivals if not (is_added or grid.catalogue.parameters[x].adds)}
    return f"{min(rivals)} is given" if rivals else ""


def take_values(joint: Joint, table: dict[str, Any], grid: "Grid", free: Collection[str]) -> Joint:
    """Puts the fitted values in a table of parameters, and keeps those that the sweep takes."""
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
