"""The few sentences that say what a result found."""

import itertools
import json
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..plot.rival import rival_name
from ..store.shown import amount, as_given, number, value_of
from .located import is_whole_ranging, ranging_sentences
from .sampling import RIVALS, count_of, place_of, reference_index, thinned

_MOST_READ, _SAMPLED = 4_000_000, 50_000  # points
_MOST_TOLD_APART = 3  # points that each get their sentences
_LEAST_LEAD = 1.02
RANGES = "range_to_detect", "max_range"
TIMES = "time_to_detect", "time", "shots_to_detect", "shots_exact", "shots"


class Entry(NamedTuple):
    """One lidar's value at one point."""

    lidar: str
    value: float
    text: str  # with its unit and any interval


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def first_stem(result: xr.Dataset, stems: Sequence[str]) -> str | None:
    return next((x for x in stems if f"{x}_qi" in result or f"{x}_ci" in result), None)


def _with_interval(point: xr.Dataset, name: str) -> str:
    unit = str(point[name].attrs.get("units", "1"))
    unit = "shots" if name.startswith("shots") else unit
    value = float(point[name])
    if not math.isfinite(value):
        reason = (
            str(point.status.attrs["flag_meanings"]).split()[int(point.status)]
            if "status" in point
            else ""
        )
        word = "for ever" if value > 0 else "no value"
        return f"{word} ({reason.replace('_', ' ')})" if reason else word
    if f"{name}_low" not in point or f"{name}_high" not in point:
        return amount(value, unit)
    low, high = (amount(float(point[f"{name}_{end}"]), unit) for end in ("low", "high"))
    return f"{amount(value, unit)} (68% interval {low} to {high})"


def _entries(point: xr.Dataset, stem: str) -> Iterator[Entry]:
    """`point` may still have an axis of rivals."""
    rivals = [point.isel({RIVALS: i}) for i in range(point.sizes.get(RIVALS, 0))] or [point]
    if (name := f"{stem}_qi") in point:
        yield Entry("photon pairs", float(rivals[0][name]), _with_interval(rivals[0], name))
    for rival in rivals if (name := f"{stem}_ci") in point else ():
        kind, _, rate = rival_name(rival).partition(", ")
        lidar = f"the {kind} ({rate})" if rate else f"the {kind}"
        yield Entry(lidar, float(rival[name]), _with_interval(rival, name))


def _winner(entries: list[Entry], is_range: bool) -> Iterator[str]:
    valued = (each for each in entries if not math.isnan(each.value))
    ranked = sorted(valued, key=lambda each: -each.value if is_range else each.value)
    if len(ranked) < 2 or not 0 < ranked[0].value < math.inf:
        return
    best, second = ranked[:2]
    less, more = sorted((best.value, second.value))
    lead = more / less if less else math.inf
    verb = "win" if best.lidar == "photon pairs" else "wins"
    if lead < _LEAST_LEAD:
        yield f"{_capital(best.lidar)} and {second.lidar} are level."
    elif lead == math.inf:
        yield f"{_capital(best.lidar)} {verb}, since no other lidar detects it."
    else:
        how = "as far" if is_range else "as fast"
        yield f"{_capital(best.lidar)} {verb}: {number(lead)} times {how} as {second.lidar}."


def _requirement(point: xr.Dataset, stem: str) -> str:
    def stated(name: str) -> str:
        return (
            number(float(point[name]))
            if name in point.variables and not point[name].dims
            else "its target"
        )

    if "to_detect" in stem:
        return f"P_D = {stated('p_detect_target')} at P_FA = {stated('p_false_alarm_target')}"
    return f"P_D - P_FA = {stated('phi_target')}"


def _comparison(point: xr.Dataset, stem: str, place: str, names_winner: bool) -> Iterator[str]:
    entries, is_range = list(_entries(point, stem)), stem in RANGES
    values = listed([f"{each.text} with {each.lidar}" for each in entries])
    subject = "detection takes"
    if is_range:
        has_budget = "time_budget" in point.variables
        subject = f"the range in {value_of(point.time_budget)} is" if has_budget else "the range is"
    opening = f"at {place}, " * bool(place)
    yield _capital(f"{opening}{subject} {values}, for {_requirement(point, stem)}.")
    yield from _winner(entries, is_range) if names_winner else ()


def _varying(result: xr.Dataset, names: list[str], dims: Sequence[Hashable]) -> list[Hashable]:
    def varies(array: xr.DataArray, dim: Hashable) -> bool:
        first = array.isel({dim: [0]}).values
        return not np.allclose(array.values, first, rtol=1e-3, atol=0, equal_nan=True)

    return [d for d in dims if any(d in result[n].dims and varies(result[n], d) for n in names)]


def _comparisons(result: xr.Dataset, stem: str, names_winner: bool) -> Iterator[str]:
    """At each point if there are few, and else at one."""
    index = reference_index(result)
    names = [name for name in (f"{stem}_qi", f"{stem}_ci") if name in result]
    dims = _varying(result, names, list(index))
    places = [index]
    if math.prod(result.sizes[dim] for dim in dims) <= _MOST_TOLD_APART:
        each = itertools.product(*(range(result.sizes[dim]) for dim in dims))
        places = [index | dict(zip(dims, at, strict=True)) for at in each]
    for at in places:
        point = result.isel(at)
        yield from _comparison(point, stem, place_of(point, dims, result), names_winner)


def _share_won(result: xr.Dataset, stem: str) -> Iterator[str]:
    if not {f"{stem}_qi", f"{stem}_ci"} <= set(result) or RIVALS in result.dims:
        return
    pairs, rival = result[f"{stem}_qi"].values, result[f"{stem}_ci"].values
    is_won = rival * _LEAST_LEAD < pairs if stem in RANGES else pairs * _LEAST_LEAD < rival
    if pairs.size > _MOST_TOLD_APART:
        won = f"{is_won.sum():,} of {pairs.size:,} points"
        yield f"Photon pairs beat the {rival_name(result)} at {won}."


def _extent(result: xr.Dataset, name: Hashable) -> Iterator[str]:
    array = result[name]
    if not (is_finite := np.isfinite(values := array.values)).any():
        yield f"{name} is inf or NaN at every point."
        return
    at = np.unravel_index(np.where(is_finite, values, -np.inf).argmax(), values.shape)
    greatest = result.isel(dict(zip(array.dims, at, strict=True)))
    low, high = (as_given(array, x, 4) for x in (values[is_finite].min(), values[at]))
    if low == high:
        yield f"{name} is {_with_interval(greatest, str(name))}."
        return
    yield f"{name} runs{'' if is_finite.all() else ', where finite,'} from {low} to {high}."
    if place := place_of(greatest, array.dims, result):
        yield f"It is greatest at {place}."


def _optimum(result: xr.Dataset, problem: dict) -> Iterator[str]:
    index = reference_index(result)
    point = result.isel(dict.fromkeys(result.dims, 0) | index)
    opening = f"at {place}, " if (place := place_of(point, list(result.dims), result)) else ""
    objective = problem.get("maximise") or problem["minimise"]
    if not point.get("feasible", True):
        yield _capital(f"{opening}the constraints cannot be met.")
    elif objective in point:
        others = [name for name in problem["free"] if name != objective and name in point]
        free = f", with {listed([f'{n} = {value_of(point[n])}' for n in others])}" if others else ""
        extreme = "greatest" if "maximise" in problem else "least"
        yield _capital(
            f"{opening}the {extreme} {objective} is {_with_interval(point, objective)}{free}."
        )
    if result.dims and "feasible" in result and not result.feasible.all():
        unsolved = int((~result.feasible).sum())
        yield f"{unsolved:,} of {result.feasible.size:,} problems have no solution."


def sentences(whole: xr.Dataset) -> list[str]:
    """Of a large result, it reads an even sample."""
    if is_whole_ranging(whole):
        return ranging_sentences(whole)
    result, found = whole, []
    if count_of(whole) > _MOST_READ:
        result = thinned(whole, _SAMPLED).compute()
        found.append(f"This is from {count_of(result):,} of its {count_of(whole):,} points.")
    tables = json.loads(result.attrs.get("sweep", "{}"))
    if "optimise" in tables:
        found += _optimum(result, tables["optimise"])
    stems = list(filter(None, (first_stem(result, RANGES), first_stem(result, TIMES))))
    for stem in stems:
        found += _comparisons(result, stem, names_winner=stem == stems[0])
    numeric = [name for name, variable in result.items() if variable.dtype.kind == "f"]
    others = [n for n in numeric if not str(n).startswith(tuple(f"{x}_" for x in RANGES + TIMES))]
    if stems:
        found += _share_won(result, stems[0])
    if "optimise" not in tables and (names := others if stems else numeric):
        found += _extent(result, names[0])
    return found
