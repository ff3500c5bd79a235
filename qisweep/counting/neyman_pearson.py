"""The least number of trials, or the least signal, at which the best test meets a demand.

Each is a search around the miss probability of the Neyman-Pearson test. That comes from a Fourier
series, or from listing the counts where the series cannot be relied on.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import log
from ..numerics.secant import crossing
from . import listing
from .batches import TERMS, Attempt, Needs, Rows, Solution, in_rounds
from .best_threshold import TRIALS_RANGE, least_miss, plan_series, rescaled, series_error
from .demand import Demand, Design, saddle_point_estimate
from .fixed_threshold import is_informative
from .inversion import Spectrum
from .outcomes import Outcomes
from .series_plan import Series

_SEARCH_TOLERANCE = 1e-3
_UNUSABLE = 100  # an answer with an error this many times the tolerance is no place to start again
_STEEPEST = 20  # slope of the gap against log N, which is usually 1/2
_LONG_SERIES, _FEW_CELLS = 2048, 2048  # terms, and sets of counts


class Experiment(NamedTuple):
    """What one trial can show, and how many trials there are."""

    outcomes: Outcomes
    trials: Array


def _needs_listing(
    outcomes: Outcomes, demand: Demand, tilt: Array, trials: Array, solution: Solution
) -> Array:
    """Whether the series has not settled, or may only seem to have, since it rings beside an atom.

    It may where it had to be long, and where the threshold is typical of one of the hypotheses.
    """
    may_ring = (solution.terms >= _LONG_SERIES) | (tilt < 0.15) | (tilt > 0.98)
    may_ring &= len(outcomes.llv) > 2  # on a lattice the series is finite
    is_few = listing.Listing.for_best_test(outcomes, trials, demand.miss).cells <= _FEW_CELLS
    return ~(solution.error < 10) | (may_ring & is_few)


def _listed_miss(outcomes: Outcomes, demand: Demand, trials: Array, is_wanted: Array) -> Array:
    cells = listing.Listing.for_best_test(outcomes, trials, demand.miss)
    return listing.least_miss(cells, demand.false_alarm, is_wanted)


def _trials_by_listing(outcomes: Outcomes, demand: Demand, start: Array, is_wanted: Array) -> Array:
    def gap(trials: Array, _: None, is_open: Array) -> tuple[Array, None]:
        return demand.gap(_listed_miss(outcomes, demand, trials, is_open)), None

    found = crossing(
        gap, start, None, slope=0.5, tolerance=_SEARCH_TOLERANCE, whole=True, is_wanted=is_wanted
    )
    return jnp.where(found.is_found, found.x, jnp.nan)


def trials_to_meet(outcomes: Outcomes, demand: Demand) -> Array:
    """The fewest whole trials, at least one, at which the best test meets the demand."""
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
            whole=True,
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
        has_leapt = (found.slope > _STEEPEST) & ~is_off_plan & (not series.is_lattice)
        error = jnp.where(has_leapt & (rows.length * TERMS < _LONG_SERIES), 2 * _UNUSABLE, error)
        error /= jnp.clip(found.slope / 0.25, 0.1, 1)  # on a plateau, an error moves N much farther
        return Attempt(design, error, is_off_plan)

    is_trivial = demand.sigmas <= 0
    is_wanted = is_informative(outcomes) & jnp.isfinite(estimate.design.trials) & ~is_trivial
    solution = in_rounds(prepare, solve, estimate.design, is_wanted)
    found = jnp.where(solution.error < 10, solution.answer.trials, jnp.nan)
    start = jnp.where(found > 0, found, estimate.design.trials)
    is_listed = is_wanted & _needs_listing(outcomes, demand, estimate.tilt, start, solution)
    found = jnp.where(is_listed, _trials_by_listing(outcomes, demand, start, is_listed), found)
    return jnp.where(is_trivial, 1, jnp.where(is_wanted, found, jnp.inf))


def _miss_after(outcomes: Outcomes, demand: Demand, trials: Array, is_wanted: Array) -> Array:
    """The best test's miss probability after these trials."""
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
    is_listed = is_wanted & _needs_listing(outcomes, demand, estimate.tilt, trials, solution)
    listed = _listed_miss(outcomes, demand, trials, is_listed)
    return jnp.where(is_listed, listed, solution.answer[0])


def strength_to_meet(experiment_at: Callable[[Array], Experiment], demand: Demand) -> Array:
    """The least strength, up to 1, at which an experiment meets the demand. NaN if none does.

    The hypotheses must draw apart as the strength grows, about in proportion.
    """

    def beyond(strength: Array) -> Array:
        """Carries a gap on past 1, so that a search ends there."""
        return log(jnp.maximum(strength, 1))

    def estimated_gap(strength: Array, *_: object) -> tuple[Array, None]:
        outcomes, trials = experiment_at(jnp.minimum(strength, 1))
        needed = saddle_point_estimate(outcomes, demand).design.trials
        return log(trials / jnp.clip(needed, 1e-300, 1e300)) / 2 + beyond(strength), None

    def gap(strength: Array, _: None, is_open: Array) -> tuple[Array, None]:
        outcomes, trials = experiment_at(jnp.minimum(strength, 1))
        miss = _miss_after(outcomes, demand, trials, is_open)
        return demand.gap(miss) + beyond(strength), None

    strongest = experiment_at(jnp.ones_like(demand.miss))
    start = jnp.minimum(10 * lax.rsqrt(strongest.trials), 1)
    is_wanted = is_informative(strongest.outcomes) & (strongest.trials > 0) & (demand.sigmas > 0)
    guess = crossing(
        estimated_gap, start, None, slope=0.8, tolerance=0.02, whole=False, is_wanted=is_wanted
    ).x
    is_wanted &= guess < 4
    found = crossing(
        gap,
        jnp.minimum(guess, 1),
        None,
        slope=0.8,
        tolerance=2e-3,
        whole=False,
        is_wanted=is_wanted,
    )
    return jnp.where(is_wanted & found.is_found & (found.x <= 1), found.x, jnp.nan)
