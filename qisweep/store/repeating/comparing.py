"""Compares a repeat with the result that it repeats, and says what differs and why.

A dataset's coordinates need not be those that its values were computed with. `xarray.concat`, for
example, gives a coordinate that one dataset has to all of them, and keeps only the attributes of
the first. Nothing but the values can show that.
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
_MOST_EXPLAINED = 4  # points that are computed again, to find the cause of a difference


def _apart(name: str, old: xr.Variable, fresh: xr.Variable, allowed: float) -> xr.Variable:
    """Where the values differ by more than the relative tolerance. An old NaN is no difference."""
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
    """The user's functions whose fingerprints are not those that the result stored."""
    then = Record.of(result).own.stored
    for name, now in function_records(sweep).items():
        earlier = then.get(name, {})
        pairs = zip(earlier.get("derivatives", ()), now["derivatives"], strict=False)
        if earlier.get("fingerprint") != now["fingerprint"] or any(a != b for a, b in pairs):
            yield name


def _cause(check: SpotCheck) -> str | None:
    """Find why these points' stored values do not follow from their coordinates.

    It returns a sentence, or "" if it finds no cause. It returns None if the user's edits of the
    coordinates explain the difference, which is then intended.
    """
    if edits := Record.of(check.points).edits():
        check = check.changed(edits)
        if check.is_reproduced():
            return None
    for name in check.optional_parameters():
        if check.changed({name: None}).is_reproduced():
            return (
                f"The stored values were computed without {name}. When xarray joins datasets, it "
                "gives a coordinate that one of them has to all of them. Give that parameter to "
                "each part, or repeat the parts one by one."
            )
    return ""


class Earlier(NamedTuple):
    """What is kept of a result while it is repeated, since the repeat may overwrite its file."""

    sweep: Sweep
    thinned: xr.Dataset  # the result, or evenly spaced points of it if it is large
    thinning: dict[Hashable, slice]  # which picked those points
    sizes: Mapping[Hashable, int]  # of the whole result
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

    def _spot_check_of(self, points: xr.Dataset, names: list[str]) -> SpotCheck:
        return SpotCheck.of(points, self.sweep.catalogue.functions, names, self.compute)

    def _compared(self, new: xr.Dataset) -> Iterator[str]:
        """The variables that qisweep wrote, and that the repeat has with the same shape."""
        own = self._record.original_names - {"status", FLAGS}
        if self.sweep.optimisation:  # The place of a flat optimum may move, but not its value.
            own &= {self.sweep.optimisation.objective, "feasible"}
        for name in (str(name) for name in self.thinned if name in own and name in new):
            dims = self.thinned[name].dims
            if all(new.sizes.get(dim, 1) == self.sizes[dim] for dim in dims):
                yield name

    def _has_both_forms(self, name: str) -> bool:
        """Whether this output may be of the paper's formula at one point, and exact at another."""
        is_plain = self.sweep.kind == "sweep" and not self.sweep.reduction
        return is_plain and name in self.sweep.outputs and bool(self.sweep.needs([name]).deferred)

    def _is_of_formula(self, new: xr.Dataset, name: str, where: xr.Variable) -> bool:
        """Whether any of a few of these new values is that of the paper's formula."""
        if not where.any():
            return False
        thinned = new.isel(self.thinning, missing_dims="ignore")
        points = SpotCheck.points_at(thinned, name, _some_of(where))
        check = self._spot_check_of(points, [name])
        return bool(check.changed(dict([GAUSSIAN_COUNTS])).matches().any())

    def _differing(self, new: xr.Dataset) -> dict[str, xr.Variable]:
        """Each variable that differs anywhere, with an array that is true where it does."""
        found = {}
        for name in self._compared(new):
            old = self.thinned[name].variable.astype(float)
            fresh = new[name].variable.isel(self.thinning, missing_dims="ignore").astype(float)
            allowed = tolerance(name, self.sweep, self.thinned, new)
            if problem := self.sweep.optimisation:
                allowed = max(allowed, optimum_tolerance(self.sweep.needs(problem.outputs)))
            differs = _apart(name, old, fresh, allowed)
            if not differs.any() and self._has_both_forms(name):
                # That tolerance is the solver's. A value of the paper's formula must agree better.
                formula = tolerance(name, self.sweep.under(GAUSSIAN_COUNTS), self.thinned, new)
                slightly = _apart(name, old, fresh, formula)
                differs = slightly if self._is_of_formula(new, name, slightly) else differs
            if differs.any():
                found[name] = differs
        return found

    def is_reproduced_by(self, new: xr.Dataset) -> bool:
        return not self._differing(new)

    def _other_causes(self) -> str:
        version = self._record.version
        causes = [f"that {name} was edited" for name in self._record.edits()]
        causes = causes or [
            "that coordinates or values were edited",
            "that different sweeps were joined",
        ]
        causes += [f"a correction since qisweep {version}"] * (version != __version__)
        return (
            f"The cause may be {', or '.join(causes)}. The new values are those of the coordinates."
        )

    def _report(self, points: xr.Dataset | None, names: list[str], opening: str) -> None:
        """Warn with this opening and the cause, unless the user's edits are the cause."""
        cause: Any = ""
        if points is not None and not self._record.is_reduced:
            check = self._spot_check_of(points, names)
            cause = _cause(check) if check.outputs else ""
        if cause is not None:
            Problems(self.sweep.source).warn(f"{opening} {cause or self._other_causes()}")

    def _warn_of_functions(self, may_differ: bool) -> bool:
        """Warn if a function of the user's has changed, and return whether it warned.

        `may_differ` is false if every value was compared and is the same. It then does not warn.
        """
        changed = ", ".join(_changed_functions(self.thinned, self.sweep))
        if changed and may_differ:
            Problems(self.sweep.source).warn(
                f"your {changed} has changed since this result was computed, or cannot be shown "
                "to be the same. Do not join the old values with the new ones."
            )
        return bool(changed) and may_differ

    def compare(self, new: xr.Dataset) -> None:
        """Warn if the repeat's values are not those that were stored."""
        differing = self._differing(new)
        is_whole = self.thinned.sizes == self.sizes and not any(
            self.thinned[name].isnull().any() for name in self._compared(new)
        )
        if self._warn_of_functions(may_differ=bool(differing) or not is_whole) or not differing:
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
        """Compare a few points at once, for a lazy repeat, which has computed nothing yet."""
        if self._warn_of_functions(may_differ=True):
            return
        names = [name for name in self.sweep.outputs if name in self.thinned]
        if names := [name for name in names if name not in PARAMETERS]:
            indices = diagonal(self.thinned[names[0]].sizes)
            points = SpotCheck.points_at(self.thinned, names[0], indices)
            matches = self._spot_check_of(points, names).matches()
            if not matches.all():
                opening = (
                    f"this repeat will differ from the result: {(~matches).sum()} of "
                    f"{matches.size} points that were computed as a check do not have the values "
                    "that were stored."
                )
                self._report(points.isel(sampled=~matches), names, opening)
