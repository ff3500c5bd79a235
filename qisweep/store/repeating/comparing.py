"""Compares a repeated result with the one that it repeats, and says what differs.

A dataset's coordinates need not be those of its values. `xarray.concat` gives a coordinate that one
dataset has to all of them, and keeps the attributes of the first. Only the values show that.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._errors import Problems
from ..._hints import listed
from ..._version import __version__
from ...quantities import FLAGS, PARAMETERS
from ...quantities.records import GAUSSIAN_COUNTS
from ...spec import Sweep
from ...spec.sweep import optimum_tolerance
from ..record import Record
from ..skeleton import function_records
from ..thinning import thinning
from .spot_check import Compute, SpotCheck, diagonal, floor_of, tolerance

_MOST_COMPARED = 1_000_000  # points of one variable
_MOST_EXPLAINED = 4


def _apart(name: str, old: xr.Variable, fresh: xr.Variable, allowed: float) -> xr.Variable:
    """Where two values differ by more than this share. A gap is no difference."""
    floor = floor_of(name, allowed)
    with np.errstate(invalid="ignore"):
        is_close = (abs(fresh - old) <= allowed * abs(fresh) + floor) & np.isfinite(fresh)
    return ~(is_close | (fresh == old) | old.isnull())


def _some_of(where: xr.Variable) -> list[dict[Hashable, int]]:
    """The indices of a few of the points at which this is true, from the first to the last."""
    places = np.argwhere(where.values) if where.dims else np.zeros((1, 0), int)
    picked = places[np.linspace(0, len(places) - 1, _MOST_EXPLAINED).astype(int)]
    return [dict(zip(where.dims, place, strict=True)) for place in picked]


def _changed_functions(result: xr.Dataset, sweep: Sweep) -> Iterator[str]:
    then = Record.of(result).own.stored
    for name, now in function_records(sweep).items():
        earlier = then.get(name, {})
        pairs = zip(earlier.get("derivatives", ()), now["derivatives"], strict=False)
        if earlier.get("fingerprint") != now["fingerprint"] or any(a != b for a, b in pairs):
            yield name


def _cause(sample: SpotCheck) -> str | None:
    """Why these points' values are not those of their coordinates. None if they were edited."""
    if edits := Record.of(sample.points).edits():
        sample = sample.changed(edits)
        if sample.is_reproduced():
            return None
    for name in sample.optional_parameters():
        if sample.changed({name: None}).is_reproduced():
            return (
                f"They were computed without {name}. A join gives a coordinate of one dataset to "
                "all, so give that parameter to each part, or repeat the parts one by one."
            )
    return ""


class Earlier(NamedTuple):
    """What is kept of a result while it is repeated, since the repeat may replace its file."""

    sweep: Sweep
    thinned: xr.Dataset
    thinning: dict[Hashable, slice]
    sizes: Mapping[Hashable, int]
    compute: Compute

    @classmethod
    def of(cls, result: xr.Dataset, sweep: Sweep, is_lazy: bool, compute: Compute) -> "Earlier":
        is_cheap = not is_lazy and not any(each.chunks for each in result.values())
        slices = thinning(result.sizes, _MOST_COMPARED if is_cheap else 2 ** len(result.dims))
        thinned = result.isel(slices).compute()
        thinned.encoding = result.encoding
        return cls(sweep, Record.of(thinned).in_si_units().result, slices, result.sizes, compute)

    @property
    def _record(self) -> Record:
        return Record.of(self.thinned)

    def _sample(self, points: xr.Dataset, names: list[str]) -> SpotCheck:
        return SpotCheck.of(points, self.sweep.catalogue.functions, names, self.compute)

    def _compared(self, new: xr.Dataset) -> Iterator[str]:
        own = self._record.original_names - {"status", FLAGS}
        if self.sweep.optimisation:  # where an optimum is flat, its place is not sharp
            own &= {self.sweep.optimisation.objective, "feasible"}
        for name in (str(name) for name in self.thinned if name in own and name in new):
            dims = self.thinned[name].dims
            if all(new.sizes.get(dim, 1) == self.sizes[dim] for dim in dims):
                yield name

    def _has_both_forms(self, name: str) -> bool:
        is_plain = self.sweep.kind == "sweep" and not self.sweep.reduction
        return is_plain and name in self.sweep.outputs and bool(self.sweep.needs([name]).deferred)

    def _is_of_formula(self, new: xr.Dataset, name: str, where: xr.Variable) -> bool:
        """Whether any of a few of these new values is that of the paper's formula."""
        if not where.any():
            return False
        thinned = new.isel(self.thinning, missing_dims="ignore")
        points = SpotCheck.points_at(thinned, name, _some_of(where))
        sample = self._sample(points, [name])
        return bool(sample.changed(dict([GAUSSIAN_COUNTS])).matches().any())

    def _differing(self, new: xr.Dataset) -> dict[str, xr.Variable]:
        """For each variable that has any, where its values differ."""
        found = {}
        for name in self._compared(new):
            old = self.thinned[name].variable.astype(float)
            fresh = new[name].variable.isel(self.thinning, missing_dims="ignore").astype(float)
            allowed = tolerance(name, self.sweep, self.thinned, new)
            if problem := self.sweep.optimisation:
                allowed = max(allowed, optimum_tolerance(self.sweep.needs(problem.outputs)))
            differs = _apart(name, old, fresh, allowed)
            if not differs.any() and self._has_both_forms(name):
                # Only a value that a solver found may move by that much.
                formula = tolerance(name, self.sweep.under(GAUSSIAN_COUNTS), self.thinned, new)
                slightly = _apart(name, old, fresh, formula)
                differs = slightly if self._is_of_formula(new, name, slightly) else differs
            if differs.any():
                found[name] = differs
        return found

    def _other_causes(self) -> str:
        version = self._record.version
        causes = [f"that {name} was edited" for name in self._record.edits()]
        causes = causes or ["edited coordinates or values", "a join of unlike sweeps"]
        causes += [f"a correction since qisweep {version}"] * (version != __version__)
        return f"The cause may be {', or '.join(causes)}."

    def _report(self, points: xr.Dataset | None, names: list[str], opening: str) -> None:
        cause: Any = ""
        if points is not None and not self._record.is_reduced:
            sample = self._sample(points, names)
            cause = _cause(sample) if sample.outputs else ""
        if cause is not None:
            Problems(self.sweep.source).warn(f"{opening} {cause or self._other_causes()}")

    def _warn_of_functions(self, has_gaps: bool) -> bool:
        """Values that are the same again say nothing of those that are new."""
        changed = ", ".join(_changed_functions(self.thinned, self.sweep))
        if changed and has_gaps:
            Problems(self.sweep.source).warn(
                f"your {changed} has changed since this result was computed, or cannot be shown "
                "to be the same. Do not join the old values with the new ones."
            )
        return bool(changed) and has_gaps

    def compare(self, new: xr.Dataset) -> None:
        differing = self._differing(new)
        is_whole = self.thinned.sizes == self.sizes and not any(
            self.thinned[name].isnull().any() for name in self._compared(new)
        )
        if self._warn_of_functions(has_gaps=bool(differing) or not is_whole) or not differing:
            return
        name, differs = next(iter(differing.items()))
        indices, count = _some_of(differs), int(differs.sum())
        first = self.thinned.isel(indices[0], missing_dims="ignore")
        where = [f"{dim} = {first[dim].values}" for dim in differs.dims if dim in first.coords]
        others = [f"{int(x.sum()):,} of {other}" for other, x in differing.items() if other != name]
        self._report(
            None if self.sweep.ranging else SpotCheck.points_at(self.thinned, name, indices),
            list(differing),
            f"{count:,} of {differs.size:,} values of {name} are not those that were stored"
            + (f", first at {', '.join(where)}." if where else ".")
            + (f" Nor are {listed(others)}." if others else ""),
        )

    def spot_check(self) -> None:
        """For a repeat that computes nothing yet."""
        if self._warn_of_functions(has_gaps=True):
            return
        names = [name for name in self.sweep.outputs if name in self.thinned]
        if names := [name for name in names if name not in PARAMETERS]:
            indices = diagonal(self.thinned[names[0]].sizes)
            points = SpotCheck.points_at(self.thinned, names[0], indices)
            matches = self._sample(points, names).matches()
            if not matches.all():
                opening = "some values will not be those that were stored."
                self._report(points.isel(sampled=~matches), names, opening)
