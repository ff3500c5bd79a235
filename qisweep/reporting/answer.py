"""The few sentences that say what a result found.

A run ends by printing them, and a report opens with them.
"""

import itertools
import math
import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._hints import capital, listed
from .._numbers import number
from ..plot._data import varies
from ..plot.times import RANGES, TIMES
from ..quantities import ways_to_give
from ..store.fitted import is_whole_fit
from ..store.record import Record
from ..store.selection import NOTES
from ..store.shown import as_given, value_of
from .design import design_sentences
from .fitted import fit_sentences
from .located import is_whole_ranging, ranging_sentences
from .phrases import at_place, requirement, with_interval, with_reason
from .sampling import (
    count_of,
    first_stem,
    named_rivals,
    reference_index,
    rival_dims,
    thinned,
    whole_place,
)

_MOST_READ, _SAMPLED = 4_000_000, 50_000  # of a result with more points, this many are read
_MOST_TOLD_APART = 3  # points that each get their sentences
_LEAST_LEAD = 1.02  # the ratio by which a lidar must lead to be called the winner
_PAIRS = "photon pairs"
# What a newcomer needs to be told of each term that the sentences use, by a pattern that finds it.
_TERMS = {
    r"\bP_D\b": (
        "P_D is the chance of detecting an object that is there, and P_FA is the chance of a "
        "false alarm."
    ),
    r"\d shots\b": "A shot is one pulse of the source, or one coincidence window.",
    r"\badvantage(?:_exact)?\b": (
        "The advantage is the shots that the classical lidar needs, divided by those that photon "
        "pairs need."
    ),
}


class _LidarValue(NamedTuple):
    """One lidar's value at one point."""

    lidar: str
    value: float
    text: str  # with its unit and any interval


def _lidar_value(lidar: str, point: xr.Dataset, name: str) -> _LidarValue:
    """The text completes either "the range is" or "detection takes"."""
    value = float(point[name])
    if math.isfinite(value) or name.startswith(RANGES):
        return _LidarValue(lidar, value, with_interval(point, name))
    words = "an unknown time" if math.isnan(value) else "for ever"
    return _LidarValue(lidar, value, with_reason(words, point))


def _entries(point: xr.Dataset, stem: str) -> Iterator[_LidarValue]:
    """The value of the photon pairs, and then of each rival along the point's dimensions."""
    if f"{stem}_qi" in point:
        yield _lidar_value(_PAIRS, point.isel(dict.fromkeys(rival_dims(point), 0)), f"{stem}_qi")
    if f"{stem}_ci" in point:
        for rival, index in named_rivals(point, stem).items():
            yield _lidar_value(f"the {rival}", point.isel(index), f"{stem}_ci")


def _winner(entries: list[_LidarValue], is_range: bool) -> Iterator[str]:
    """Say which lidar wins, and by what factor.

    A classical winner is compared with the photon pairs, or with the next rival if the result has
    no pairs. The pairs are compared with the best rival.
    """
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
        measure = "range" if is_range else "time"
        yield f"{capital(best.lidar)} and {second.lidar} are within 2% of each other in {measure}."
    elif lead == math.inf:
        is_alone = second is ranked[1]
        loser = "no other lidar detects" if is_alone else "photon pairs never detect"
        yield f"{wins}, since {loser} the object."
    else:
        how = "as far" if is_range else "as fast"
        yield f"{wins}: {number(lead)} times {how} as {second.lidar}."


def _comparison(point: xr.Dataset, stem: str, place: str, names_winner: bool) -> Iterator[str]:
    """Give each lidar's range or time at one point, and say which wins if that is asked for."""
    entries, is_range = list(_entries(point, stem)), stem in RANGES
    values = listed([f"{each.text} with {each.lidar}" for each in entries])
    subject = "detection takes"
    if is_range:
        has_budget = "time_budget" in point.variables
        subject = f"the range in {value_of(point.time_budget)} is" if has_budget else "the range is"
    yield capital(f"{at_place(place)}{subject} {values}, for {requirement(point, stem)}.")
    yield from _winner(entries, is_range) if names_winner else ()


def _comparisons(result: xr.Dataset, stem: str, names_winner: bool) -> Iterator[str]:
    """Compare the lidars at every point if the points are few, and otherwise at one."""
    index = reference_index(result)
    names = [name for name in (f"{stem}_qi", f"{stem}_ci") if name in result]
    arrays = [result[name] for name in names]
    dims = [d for d in index if any(d in x.dims and varies(x, d, 1e-3) for x in arrays)]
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
    """Say at how many points the photon pairs reach farther than every rival, or detect sooner.

    A range does not depend on the target's distance, so an axis of distances would only count each
    range many times.
    """
    if not {f"{stem}_qi", f"{stem}_ci"} <= set(result):
        return
    dims, is_range = rival_dims(result), stem in RANGES
    pairs, rivals = result[f"{stem}_qi"].isel(dict.fromkeys(dims, 0)), result[f"{stem}_ci"]
    of_the_return = [dim for dim in ways_to_give("xi") if is_range and dim in pairs.dims]
    idle = [d for d in of_the_return if not any(varies(x, d, 1e-6) for x in (pairs, rivals))]
    pairs, rivals = (each.isel(dict.fromkeys(idle, 0)) for each in (pairs, rivals))
    if pairs.size <= _MOST_TOLD_APART:
        return
    is_won = rivals * _LEAST_LEAD < pairs if is_range else pairs * _LEAST_LEAD < rivals
    lead = "reach over 2% farther" if is_range else "detect over 2% faster"
    beaten = "every classical rival" if dims else f"the {next(iter(named_rivals(result)))}"
    won = f"{int(is_won.all(dims).sum()):,} of {pairs.size:,} points"
    counting = f", counting as one those that differ only in {listed(idle)}" if idle else ""
    yield f"Photon pairs {lead} than {beaten} at {won}{counting}."


def _with_meaning(array: xr.DataArray) -> str:
    """A variable's name, followed by its meaning if that says more."""
    name, meaning = str(array.name), str(array.attrs.get("long_name", array.name)).rstrip(".")
    return name if name in meaning.split() else f"{name} ({meaning})"


def _extent(result: xr.Dataset, name: Hashable) -> Iterator[str]:
    """Give a variable's least and greatest finite values, and say where it is greatest."""
    array = result[name]
    if not (is_finite := np.isfinite(values := array.values)).any():
        yield f"{name} is inf or NaN at every point."
        return
    at = np.unravel_index(np.where(is_finite, values, -np.inf).argmax(), values.shape)
    greatest = result.isel(dict(zip(array.dims, at, strict=True)))
    low, high = (as_given(array, x, 4) for x in (values[is_finite].min(), values[at]))
    if low == high:
        opening = capital(at_place(whole_place(result, [], result)))
        yield f"{opening}{_with_meaning(array)} is {with_interval(greatest, str(name))}."
        return
    where = "" if is_finite.all() else ", where it is finite"
    yield f"{_with_meaning(array)} runs from {low} to {high}{where}."
    if place := whole_place(greatest, array.dims, result):
        yield f"It is greatest at {place}."


def sentences(whole: xr.Dataset) -> list[str]:
    """What a result of any kind found, in a few sentences.

    Of a large result they read only evenly spaced points, and say so.
    """
    if is_whole_fit(whole):
        return fit_sentences(whole)
    if is_whole_ranging(whole):
        return ranging_sentences(whole)
    record = Record.of(whole).in_si_units()
    result, found = record.result, list(whole.encoding.get(NOTES, ()))
    if count_of(whole) > _MOST_READ:
        result = thinned(result, _SAMPLED).compute()
        found.append(
            f"The result is large, so this summary reads only an evenly spaced "
            f"{count_of(result):,} of its {count_of(whole):,} points."
        )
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


def terms_in(said: list[str]) -> list[str]:
    """A sentence that explains each technical term that these sentences use."""
    return [words for term, words in _TERMS.items() if re.search(term, " ".join(said))]
