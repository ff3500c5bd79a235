"""The few sentences that say what a result found."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._hints import capital, listed
from .._numbers import number
from ..plot.rival import rival_name
from ..quantities import ways_to_give
from ..store.fitted import is_whole_fit
from ..store.record import Record
from ..store.selection import NOTES
from ..store.shown import as_given, value_of
from .design import design_sentences
from .fitted import fit_sentences
from .located import is_whole_ranging, ranging_sentences
from .phrases import requirement, with_interval
from .sampling import (
    RANGES,
    TIMES,
    count_of,
    first_stem,
    named_rivals,
    reference_index,
    rival_dims,
    thinned,
    whole_place,
)

_MOST_READ, _SAMPLED = 4_000_000, 50_000  # points
_MOST_TOLD_APART = 3  # points that each get their sentences
_LEAST_LEAD = 1.02
_PAIRS = "photon pairs"


class Entry(NamedTuple):
    """One lidar's value at one point."""

    lidar: str
    value: float
    text: str  # with its unit and any interval


def _entries(point: xr.Dataset, stem: str) -> Iterator[Entry]:
    """`point` may still have the rivals' axes."""
    if (name := f"{stem}_qi") in point:
        pairs = point.isel(dict.fromkeys(rival_dims(point), 0))
        yield Entry(_PAIRS, float(pairs[name]), with_interval(pairs, name))
    for lidar, index in (
        named_rivals(point, stem).items() if (name := f"{stem}_ci") in point else ()
    ):
        rival = point.isel(index)
        yield Entry(f"the {lidar}", float(rival[name]), with_interval(rival, name))


def _winner(entries: list[Entry], is_range: bool) -> Iterator[str]:
    """The best rival is held against the pairs, or without those against the next rival."""
    valued = (each for each in entries if not math.isnan(each.value))
    ranked = sorted(valued, key=lambda each: -each.value if is_range else each.value)
    if len(ranked) < 2 or not 0 < ranked[0].value < math.inf:
        return
    best = ranked[0]
    second = next((each for each in ranked[1:] if each.lidar == _PAIRS), ranked[1])
    less, more = sorted((best.value, second.value))
    lead = more / less if less else math.inf
    wins = f"{capital(best.lidar)} {'win' if best.lidar == _PAIRS else 'wins'}"
    if lead < _LEAST_LEAD:
        yield f"{capital(best.lidar)} and {second.lidar} are within 2% of each other."
    elif lead == math.inf:
        is_alone = second is ranked[1]
        yield f"{wins}, since {'no other lidar detects' if is_alone else 'pairs never detect'} it."
    else:
        how = "as far" if is_range else "as fast"
        yield f"{wins}: {number(lead)} times {how} as {second.lidar}."


def _comparison(point: xr.Dataset, stem: str, place: str, names_winner: bool) -> Iterator[str]:
    entries, is_range = list(_entries(point, stem)), stem in RANGES
    values = listed([f"{each.text} with {each.lidar}" for each in entries])
    subject = "detection takes"
    if is_range:
        has_budget = "time_budget" in point.variables
        subject = f"the range in {value_of(point.time_budget)} is" if has_budget else "the range is"
    opening = f"at {place}, " * bool(place)
    yield capital(f"{opening}{subject} {values}, for {requirement(point, stem)}.")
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
        if "feasible" in point and not point.feasible.any():
            continue
        place = whole_place(point, dims, result, idle=ways_to_give("xi") if stem in RANGES else ())
        yield from _comparison(point, stem, place, names_winner)


def _share_won(result: xr.Dataset, stem: str) -> Iterator[str]:
    if not {f"{stem}_qi", f"{stem}_ci"} <= set(result):
        return
    dims, is_range = rival_dims(result), stem in RANGES
    pairs, rivals = result[f"{stem}_qi"].isel(dict.fromkeys(dims, 0)), result[f"{stem}_ci"]
    is_won = rivals * _LEAST_LEAD < pairs if is_range else pairs * _LEAST_LEAD < rivals
    if pairs.size > _MOST_TOLD_APART:
        won = f"{int(is_won.all(dims).sum()):,} of {pairs.size:,} points"
        beaten = "every rival" if dims else f"the {rival_name(result)}"
        yield f"Photon pairs beat {beaten} by over 2% at {won}."


def _extent(result: xr.Dataset, name: Hashable) -> Iterator[str]:
    array = result[name]
    if not (is_finite := np.isfinite(values := array.values)).any():
        yield f"{name} is inf or NaN at every point."
        return
    at = np.unravel_index(np.where(is_finite, values, -np.inf).argmax(), values.shape)
    greatest = result.isel(dict(zip(array.dims, at, strict=True)))
    low, high = (as_given(array, x, 4) for x in (values[is_finite].min(), values[at]))
    if low == high:
        opening = f"At {place}, " if (place := whole_place(result, [], result)) else ""
        yield f"{opening}{name} is {with_interval(greatest, str(name))}."
        return
    yield f"{name} runs{'' if is_finite.all() else ', where finite,'} from {low} to {high}."
    if place := whole_place(greatest, array.dims, result):
        yield f"It is greatest at {place}."


def sentences(whole: xr.Dataset) -> list[str]:
    """Of a large result, it reads an even sample."""
    if is_whole_fit(whole):
        return fit_sentences(whole)
    if is_whole_ranging(whole):
        return ranging_sentences(whole)
    record = Record.of(whole).in_si_units()
    result, found = record.result, list(whole.encoding.get(NOTES, ()))
    if count_of(whole) > _MOST_READ:
        result = thinned(result, _SAMPLED).compute()
        found.append(f"This is from {count_of(result):,} of its {count_of(whole):,} points.")
    if record.optimisation:
        found += design_sentences(result, record.optimisation)
        if "feasible" in result and not result.feasible.isel(reference_index(result)).any():
            return found
    stems = list(filter(None, (first_stem(result, RANGES), first_stem(result, TIMES))))
    for stem in stems:
        found += _comparisons(result, stem, names_winner=stem == stems[0])
    numeric = [name for name, variable in result.items() if variable.dtype.kind == "f"]
    others = [n for n in numeric if not str(n).startswith(tuple(f"{x}_" for x in RANGES + TIMES))]
    if stems:
        found += _share_won(result, stems[0])
    if not record.optimisation and (names := others if stems else numeric):
        found += _extent(result, names[0])
    return found
