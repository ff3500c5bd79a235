"""The miss probability of the best test, and the fewest trials at which that meets a demand.

Each comes from a Fourier series, or from listing the counts where the series cannot be relied on.
With only two outcomes the count is binomial, and is always summed.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.secant import crossing
from . import binomial, listing
from .batches import TERMS, Attempt, Needs, Rows, Solution, in_rounds
from .best_threshold import TRIALS_RANGE, least_miss, plan_series, rescaled, series_error
from .demand import Demand, Design, saddle_point_estimate
from .inversion import Spectrum
from .outcomes import Outcomes
from .series_plan import Series

_SEARCH_TOLERANCE = 1e-3
_UNUSABLE = 100  # an answer with an error this many times the tolerance is no place to start again
_STEEPEST = 20  # slope of the gap against log N, which is usually 1/2
_LONG_SERIES, _FEW_CELLS = 2048, 2048  # terms, and sets of counts


def _needs_listing(
    outcomes: Outcomes, demand: Demand, tilt: Array, trials: Array, solution: Solution
) -> Array:
    """Whether the series has not settled, or may only seem to have, since it rings beside an atom.

    It may where it had to be long, and where the threshold is typical of one of the hypotheses.
    """
    may_ring = (solution.terms >= _LONG_SERIES) | (tilt < 0.15) | (tilt > 0.98)
    is_few = listing.Listing.for_best_test(outcomes, trials, demand.miss).cells <= _FEW_CELLS
    return ~(solution.error < 10) | (may_ring & is_few)


def miss_by_listing(outcomes: Outcomes, demand: Demand, trials: Array, is_wanted: Array) -> Array:
    if len(outcomes.llv) == 2:
        test = binomial.CountingTest.with_false_alarms(demand.false_alarm, trials, *outcomes.absent)
        return test.miss(trials, *outcomes.present)
    cells = listing.Listing.for_best_test(outcomes, trials, demand.miss)
    return listing.least_miss(cells, demand.false_alarm, demand.gaussian_threshold, is_wanted)


def trials_by_listing(outcomes: Outcomes, demand: Demand, start: Array, is_wanted: Array) -> Array:
    def gap(trials: Array, _: None, is_open: Array) -> tuple[Array, None]:
        return demand.gap(miss_by_listing(outcomes, demand, trials, is_open)), None

    found = crossing(gap, start, None, slope=0.5, tolerance=_SEARCH_TOLERANCE, is_wanted=is_wanted)
    return jnp.where(found.is_found, found.x, jnp.nan)


def trials_by_series(outcomes: Outcomes, demand: Demand, is_wanted: Array) -> tuple[Array, Array]:
    """The fewest whole trials that meet the demand, and whether that can be relied on."""
    estimate = saddle_point_estimate(outcomes, demand)

    def prepare(design: Design) -> tuple[tuple[Series, Demand], Needs]:
        series, wanted = plan_series(outcomes, demand, estimate.tilt, design, TRIALS_RANGE)
        return (series, demand), wanted

    def solve(plan: tuple[Series, Demand], start: Design, rows: Rows) -> Attempt:
        series, demand = plan
        spectrum = Spectrum.of(series, rows)

        def gap(trials: Array, last: Design, is_open: Array) -> tuple[Array, Design]:
            miss, threshold = least_miss(spectrum, rescaled(series, last, trials), demand, is_open)
            return demand.gap(miss), Design(trials, threshold)

        found = crossing(
            gap,
            start.trials,
            start,
            slope=0.5,
            tolerance=_SEARCH_TOLERANCE,
            within=TRIALS_RANGE,
        )
        design = rescaled(series, found.kept, jnp.where(found.is_found, found.x, jnp.nan))
        error, is_off_plan = series_error(
            spectrum, start, design, demand, demand.miss, found.has_left
        )
        design = jax.tree.map(
            lambda new, old: jnp.where(error < _UNUSABLE, new, old), design, start
        )
        # A leap at the last trial is a sign that the search for its threshold lost its way.
        has_leapt = (found.slope > _STEEPEST) & ~is_off_plan
        error = jnp.where(has_leapt & (rows.length * TERMS < _LONG_SERIES), 2 * _UNUSABLE, error)
        error /= jnp.clip(found.slope / 0.25, 0.1, 1)  # on a plateau, an error moves N much farther
        return Attempt(design, error, is_off_plan)

    solution = in_rounds(prepare, solve, estimate.design, is_wanted)
    trials = jnp.where(solution.error < 10, solution.answer.trials, estimate.design.trials)
    return trials, ~_needs_listing(outcomes, demand, estimate.tilt, trials, solution)


def miss_by_series(
    outcomes: Outcomes, demand: Demand, trials: Array, is_wanted: Array
) -> tuple[Array, Array]:
    """The best test's miss probability after these trials, and whether it can be relied on."""
    estimate = saddle_point_estimate(outcomes, demand)

    def prepare(answer: tuple[Array, Array]) -> tuple[tuple[Series, Demand, Array], Needs]:
        _, threshold = answer
        series, wanted = plan_series(outcomes, demand, estimate.tilt, Design(trials, threshold), 1)
        return (series, demand, trials), wanted

    def solve(
        plan: tuple[Series, Demand, Array], answer: tuple[Array, Array], rows: Rows
    ) -> Attempt:
        (series, demand, trials), (_, threshold) = plan, answer
        spectrum, start = Spectrum.of(series, rows), Design(trials, threshold)
        miss, threshold = least_miss(spectrum, start, demand, rows.is_used)
        error, is_off_plan = series_error(spectrum, start, Design(trials, threshold), demand, miss)
        threshold = jnp.where(error < _UNUSABLE, threshold, start.threshold)
        return Attempt((miss, threshold), error, is_off_plan)

    threshold = estimate.design.threshold * trials / estimate.design.trials
    solution = in_rounds(prepare, solve, (demand.miss, threshold), is_wanted)
    return solution.answer[0], ~_needs_listing(outcomes, demand, estimate.tilt, trials, solution)
