"""The fewest trials that meet a demand, or reach a distance. These know nothing of the methods."""

from collections.abc import Callable

import numpy as np

from ..numerics import secant
from ..numerics.secant import Values
from .batches import taken
from .demand import Demand
from .hypotheses import Hypotheses

_TOLERANCE, _STEADY_TOLERANCE = 1e-3, 1e-6  # in log N
_LOCAL = 0.02  # in log N: the longest secant that is trusted in full
_FARTHEST = 35.0  # in log N, from the first guess: beyond that, no number of trials is enough
_DEPTH, _STEADY_DEPTH = 8.0, 12.0  # by which what is left out is rarer than the errors
_STEADY_ERROR_TOLERANCE = 0.02
_LOOKS = 5  # between two jumps
_LEAST_ROUGHNESS = 0.01  # of a count whose jumps move the first N that is enough


def _least_whole(
    gap: Callable[[Values, Values], Values],
    start: Values,
    tolerance: Values,
    too_few: Values = 0.5,
    enough: Values = np.inf,
    local: Values = _LOCAL,
    slope: Values = 0.5,
) -> Values:
    """The least whole number at which a gap, about half its logarithm, is not negative.

    `gap` takes the numbers at some points, and those points.
    """

    def where_open(log_number: Values, is_open: Values) -> Values:
        values, points = np.full(is_open.shape, np.nan), np.flatnonzero(is_open)
        values[points] = gap(np.round(np.exp(log_number[points])), points)
        return values

    first = np.log(np.clip(np.ceil(start), 1, enough))
    search = secant.Search(
        start=first,
        slope=slope,
        tolerance=tolerance,
        longest_first_step=1.5,
        lowest=np.log(too_few),
        highest=np.minimum(np.log(enough), first + _FARTHEST),
        local=local,
        is_logarithm_of_whole=True,
    )
    return np.round(np.exp(secant.in_numpy(where_open, search).x))


def trials_to_meet(hypotheses: Hypotheses, demand: Demand) -> Values:
    def gap(trials: Values, points: Values) -> Values:
        return hypotheses.among(points).gap(trials, taken(demand, points).after(trials))

    start = hypotheses.scatter.trials(demand)
    if demand.test_growth is not None:
        start = hypotheses.scatter.trials(demand.after(start))
    is_smooth = hypotheses.scatter.roughness(start) < _LEAST_ROUGHNESS  # so it has no plateaus
    local, slope = np.where(is_smooth, 0.2, _LOCAL), hypotheses.scatter.slope(demand.after(start))
    return _least_whole(gap, start, _TOLERANCE, local=local, slope=slope)


def _separation(error_sum: Values) -> Values:
    """Half of log(−log(1 − φ²)), which is nearly half of log N plus a constant."""
    lack = np.clip(error_sum, 1e-300, 1 - 1e-15)
    log_rest = np.where(lack > 0.5, np.log1p(-((1 - lack) ** 2)), np.log(lack * (2 - lack)))
    return np.log(-log_rest) / 2


def _distance_gap(hypotheses: Hypotheses, trials: Values, target: Values) -> Values:
    depth = np.where(hypotheses.is_steady, _STEADY_DEPTH, _DEPTH)
    depth -= np.log(np.minimum(target, 1 - target))
    error_sum = hypotheses.error_sum(trials, depth, _STEADY_ERROR_TOLERANCE)
    return _separation(error_sum) - _separation(1 - target)


def _without_jumps(hypotheses: Hypotheses, target: Values, start: Values, *ends: Values) -> Values:
    def gap(trials: Values, points: Values) -> Values:
        return _distance_gap(hypotheses.among(points), trials, target[points])

    tolerance = np.where(hypotheses.is_steady, _STEADY_TOLERANCE, _TOLERANCE)
    return _least_whole(gap, start, tolerance, *ends)


def _with_jumps(hypotheses: Hypotheses, target: Values, start: Values) -> Values:
    """Unless all is steady, the distance jumps each time that the threshold 0 needs another count.

    So this seeks the first count for which some of the trials that need it are enough.
    """
    jumps = hypotheses.scatter.jumps
    period = jumps.period * (1 - 1e-12)

    def gaps_at(trials: Values, points: Values) -> Values:
        each = np.tile(points, len(trials))
        gaps = _distance_gap(hypotheses.among(each), trials.ravel(), target[each])
        return gaps.reshape(trials.shape)

    def needing(count: Values, points: Values, between: int) -> Values:
        """The fewest and the most trials that need this count, and some between."""
        fewest, most = np.ceil((count - 1) * period[points]), np.ceil(count * period[points]) - 1
        clear_of_jump = 1 - np.clip(2.5 * jumps.blur[points] * np.sqrt(count), 0.02, 0.4)
        shares = np.vstack([np.linspace(0, clear_of_jump, between + 1), np.ones_like(count)])
        return np.maximum(np.round(fewest + shares * (most - fewest)), 1)

    def best_gap(count: Values, points: Values) -> Values:
        return gaps_at(needing(count, points, between=1), points).max(axis=0)

    found = _least_whole(best_gap, start / period, _TOLERANCE)
    if not (points := np.flatnonzero(np.isfinite(found))).size:
        return found
    counts = np.maximum(found[points] - 1, 1), found[points]  # the earlier may peak in between
    trials = np.vstack([needing(count, points, _LOOKS) for count in counts])
    gaps = gaps_at(trials, points)
    first = np.where((gaps >= 0).any(axis=0), (gaps >= 0).argmax(axis=0), _LOOKS + 2)
    too_few, enough = (trials[row, np.arange(points.size)] for row in (first - 1, first))
    found[points] = enough
    if (is_between := (first > 0) & (enough > too_few * (1 + _TOLERANCE))).any():
        points, too_few, enough = taken((points, too_few, enough), is_between)
        own = hypotheses.among(points)
        found[points] = _without_jumps(own, target[points], enough, too_few, enough)
    return found


def trials_to_distance(hypotheses: Hypotheses, target: Values) -> Values:
    scatter, error = hypotheses.scatter, (1 - target) / 2
    start = np.ceil(scatter.steady_trials(Demand(error, error)))
    has_jumps = ~hypotheses.is_steady & (scatter.roughness(start) > _LEAST_ROUGHNESS)
    has_jumps &= (scatter.jumps.period > 0) & (scatter.jumps.period < np.inf)
    if has_jumps.any():
        depth = _DEPTH - np.log(error)
        plan = hypotheses.choice_at_zero(start, depth, _STEADY_ERROR_TOLERANCE).plan
        has_jumps &= plan.lists_any | plan.is_lattice

    found = np.full(target.shape, np.nan)
    for search, is_own in ((_with_jumps, has_jumps), (_without_jumps, ~has_jumps)):
        if is_own.any():
            found[is_own] = search(hypotheses.among(is_own), target[is_own], start[is_own])
    return found
