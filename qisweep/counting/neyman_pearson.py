"""The best test at a given false-alarm rate α, which is Neyman and Pearson's.

It says "present" above a threshold τ, and at τ by chance. Any threshold bounds its miss probability
from below, by β(τ) + exp(τ)·(α(τ) − α), and the right one meets the bound. Two thresholds on either
side of that one bound it from above, since one can draw lots between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from ..numerics.arithmetic import expm1, log, once
from ..numerics.bracket import bisected
from ..numerics.secant import advanced, crossing
from . import listing
from .batches import TERMS, Attempt, Needs, Rows, Solution, in_rounds
from .fixed_threshold import is_informative
from .inversion import Errors, Spectrum
from .outcomes import Outcomes
from .series_plan import Series, needs, planned

_TOLERANCE = 1e-4  # on the miss probability, relative to it or to the gain over guessing
_SERIES_TOLERANCE = 8e-4  # the same, for a shorter series than the one used
_SEARCH_TOLERANCE = 1e-3
_ASTRAY = 100  # an answer with an error this many times the tolerance is no place to start again
_LEEWAY = 1.4
_STEEPEST = 20  # slope of the gap against log N, which is usually 1/2
_MOST_THRESHOLDS = 40
_LONG_SERIES, _FEW_CELLS = 2048, 2048  # terms, and sets of counts


class Demand(NamedTuple):
    false_alarm: Array
    miss: Array

    @property
    def sigmas(self) -> Array:
        """How many standard deviations apart two Gaussian hypotheses would have to be."""
        return -ndtri(self.false_alarm) - ndtri(self.miss)

    def scale(self, miss: Array) -> Array:
        """What an error in a miss probability is measured against."""
        return jnp.maximum(jnp.minimum(miss, 1 - self.false_alarm - miss), 1e-12 * self.miss)

    def gap(self, miss: Array) -> Array:
        """Positive where this miss probability is low enough, and nearly (log N)/2."""
        reached = Demand(self.false_alarm, jnp.clip(miss, 1e-300, 1 - 1e-16)).sigmas
        gap = log(jnp.maximum(reached, 1e-9) / self.sigmas)
        return jnp.where(jnp.isnan(miss), jnp.nan, gap)


class Experiment(NamedTuple):
    outcomes: Outcomes
    trials: Array


class _Design(NamedTuple):
    trials: Array
    threshold: Array


class _Estimate(NamedTuple):
    tilt: Array
    design: _Design


def _estimate(outcomes: Outcomes, demand: Demand) -> _Estimate:
    """From the saddle point: each error is about Φ(−√(2N·D)), with D the tilt's divergence."""
    alarm_sigmas, miss_sigmas = -ndtri(demand.false_alarm), -ndtri(demand.miss)

    def roots(tilt: Array) -> tuple[Array, Array]:
        tilted = outcomes.tilted(tilt)
        divergences = ((tilt - h) * tilted.mean - tilted.log_m for h in (0, 1))
        absent, present = (jnp.sqrt(2 * jnp.maximum(each, 0)) for each in divergences)
        return jnp.sign(tilt) * absent, jnp.sign(1 - tilt) * present

    def is_below(tilt: Array) -> Array:
        absent, present = roots(tilt)
        return miss_sigmas * absent < alarm_sigmas * present

    gaussian = alarm_sigmas / demand.sigmas
    beyond = 1 / outcomes.tilted(0.5).jump  # any farther from the hypotheses, one count would rule
    low, high = jnp.clip(gaussian, -beyond, 0), jnp.clip(gaussian, 1, 1 + beyond)
    tilt = bisected(is_below, low, high, 8)
    trials = jnp.maximum(jnp.ceil((demand.sigmas / sum(roots(tilt))) ** 2), 1)
    return _Estimate(tilt, _Design(trials, trials * outcomes.tilted(tilt).mean))


class _Point(NamedTuple):
    """One threshold, and the errors there."""

    threshold: Array
    false_alarm: Array
    miss: Array


class _Bounds(NamedTuple):
    trial: Array  # the next threshold
    lax: _Point  # with too many false alarms
    strict: _Point
    best: Array  # the threshold that gave the lower bound
    lower: Array
    is_done: Array
    steps: int


def _lower_bound(errors: Errors, threshold: Array, demand: Demand) -> Array:
    return errors.miss + jnp.exp(threshold) * (errors.false_alarm - demand.false_alarm)


def _least_miss(
    spectrum: Spectrum, design: _Design, demand: Demand, is_open: Array
) -> tuple[Array, Array]:
    """The best test's miss probability after these trials, and its threshold."""
    series, trials = spectrum.series, design.trials
    deviation = jnp.sqrt(trials * series.tilted.variance)
    stride = deviation + series.tilted.jump / 2
    decay = jnp.maximum(series.tilted.tilt, 0) + 0.5 / stride  # of log α(τ), about
    centre = trials * series.tilted.mean

    def step(state: _Bounds) -> _Bounds:
        threshold = state.trial
        errors = once(spectrum.errors(trials, threshold))
        # Just above a heavy lump the series ripples about zero, and the lump is then what counts.
        false_alarm = jnp.maximum(jnp.abs(errors.false_alarm), 1e-300)
        miss = errors.miss + jnp.exp(threshold) * (errors.false_alarm - false_alarm)
        here = _Point(threshold, false_alarm, miss)
        is_lax = here.false_alarm > demand.false_alarm
        lax_ = jax.tree.map(lambda new, old: jnp.where(is_lax, new, old), here, state.lax)
        strict = jax.tree.map(lambda new, old: jnp.where(is_lax, old, new), here, state.strict)
        bound = _lower_bound(errors, threshold, demand)
        lower = jnp.maximum(bound, state.lower)

        rise, fall = strict.miss - lax_.miss, lax_.false_alarm - strict.false_alarm
        upper = lax_.miss + rise * (lax_.false_alarm - demand.false_alarm) / fall
        excess = log(here.false_alarm / demand.false_alarm)
        # The bound is short by its slope, times how far off the right threshold can be.
        apart = jnp.abs(excess) / decay + expm1(series.tilted.jump)
        short = jnp.exp(threshold) * demand.false_alarm * jnp.abs(excess) * apart
        allowed = _TOLERANCE * demand.scale(jnp.maximum(lower, demand.miss / 10))
        is_near = (jnp.abs(excess) < 0.1) & (short < allowed)
        is_closed = upper - lower < allowed

        newton = threshold + jnp.clip(excess / decay, -stride, stride)
        if series.is_lattice:  # a shorter step could stay between the same two points
            least = jnp.where(is_lax, 1, -1) * series.spacing
            newton = jnp.where(
                jnp.abs(newton - threshold) < series.spacing, threshold + least, newton
            )
        chord = log(jnp.maximum(rise / fall, 1e-300))
        is_inside = (newton > lax_.threshold) & (newton < strict.threshold)
        is_bracketed = jnp.isfinite(lax_.threshold + strict.threshold)
        trial = jnp.where(is_bracketed & ~(is_inside & (state.steps % 2 == 1)), chord, newton)
        trial = jnp.clip(trial, lax_.threshold, strict.threshold)  # a short series can err so far
        has_left = jnp.abs(trial - centre) > series.period / 2
        new = _Bounds(
            trial=trial,
            lax=lax_,
            strict=strict,
            best=jnp.where(has_left, trial, jnp.where(bound >= state.lower, threshold, state.best)),
            lower=lower,
            is_done=is_near | is_closed | has_left | jnp.isnan(trial),
            steps=0,
        )
        return advanced(state, new)

    zero = jnp.zeros_like(trials)
    always, never = _Point(zero - jnp.inf, zero + 1, zero), _Point(zero + jnp.inf, zero, zero + 1)
    first = _Bounds(design.threshold, always, never, design.threshold, zero - jnp.inf, ~is_open, 0)
    last = lax.while_loop(lambda s: ~s.is_done.all() & (s.steps < _MOST_THRESHOLDS), step, first)
    return jnp.where(last.is_done, last.lower, jnp.nan), last.best


def _plan(
    outcomes: Outcomes, demand: Demand, tilt: Array, design: _Design, leeway: float
) -> tuple[Series, Needs]:
    inside = jnp.clip(tilt, 1e-9, 1 - 1e-9)  # beyond 0 and 1 the kernels hide nothing
    longest = jnp.maximum(
        (9 - log(demand.false_alarm)) / inside, (9 - log(demand.miss)) / (1 - inside)
    )
    series = planned(outcomes, tilt, leeway * design.trials, leeway * design.threshold, 0, longest)
    return series, needs(series, design.trials, 2, 2 * _SERIES_TOLERANCE, seeks_peaks=True)


def _judged(
    spectrum: Spectrum,
    planned_for: _Design,
    design: _Design,
    demand: Demand,
    miss: Array,
    has_left: Array | bool = False,
) -> tuple[Array, Array]:
    """The series' error over the tolerance, and whether the design has left its plan."""
    series, ratio = spectrum.series, design.trials / planned_for.trials
    moved = jnp.abs(design.threshold - ratio * planned_for.threshold)
    room = 2 * (jnp.sqrt(design.trials * series.tilted.variance) + series.tilted.jump)
    is_off_plan = has_left | (moved > jnp.minimum(room, series.period / 4))
    within_plan = jnp.ceil(
        jnp.clip(design.trials, planned_for.trials / _LEEWAY, planned_for.trials * _LEEWAY)
    )
    trials, threshold = _rescaled(series, design, within_plan)

    def bound_at(threshold: Array) -> tuple[Array, Array]:
        return spectrum.judged(
            lambda each: _lower_bound(each.errors(trials, threshold), threshold, demand)
        )

    # A series rings beside a likely value of the sum. At one threshold, shorter ones could agree
    # with it by accident, and the search could have taken a ripple for the best threshold.
    ripple = series.period / (spectrum.rows.length * TERMS)
    far = jnp.minimum(6 * ripple, series.tilted.jump / 2)
    offsets = [0 * ripple] if series.is_lattice else [0 * ripple, -ripple, ripple, -far, far]
    bounds, changes = lax.map(bound_at, threshold + jnp.stack(offsets))
    gain = jnp.where(within_plan == design.trials, bounds.max(axis=0) - bounds[0], 0)
    change = jnp.maximum(changes[:3].max(axis=0), gain)
    error = change / (_SERIES_TOLERANCE * demand.scale(jnp.maximum(miss, demand.miss / 10)))
    return jnp.where(jnp.isnan(error + design.trials), jnp.inf, error), is_off_plan


def _rescaled(series: Series, design: _Design, trials: Array) -> _Design:
    """The threshold keeps its distance from the first hypothesis, in standard deviations."""
    above = design.threshold - design.trials * series.means[0]
    return _Design(trials, trials * series.means[0] + above * jnp.sqrt(trials / design.trials))


def _needs_listing(
    outcomes: Outcomes, demand: Demand, tilt: Array, trials: Array, solution: Solution
) -> Array:
    """Beside a very likely value of the sum a series rings, and can seem to have settled.

    That is so where it had to be long, and where the threshold is typical of one hypothesis.
    """
    is_doubtful = (solution.terms >= _LONG_SERIES) | (tilt < 0.15) | (tilt > 0.98)
    is_doubtful &= len(outcomes.llv) > 2  # on a lattice the series is finite
    is_few = listing.Listing.for_best_test(outcomes, trials, demand.miss).cells <= _FEW_CELLS
    return ~(solution.error < 10) | (is_doubtful & is_few)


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
    estimate = _estimate(outcomes, demand)

    def prepare(design: _Design) -> tuple[tuple[Series, Demand], Needs]:
        series, wanted = _plan(outcomes, demand, estimate.tilt, design, _LEEWAY)
        return (series, demand), wanted

    def solve(plan: tuple[Series, Demand], start: _Design, rows: Rows) -> Attempt:
        series, demand = plan
        spectrum = Spectrum.of(series, rows)

        def gap(trials: Array, last: _Design, is_open: Array) -> tuple[Array, _Design]:
            miss, threshold = _least_miss(
                spectrum, _rescaled(series, last, trials), demand, is_open
            )
            return demand.gap(miss), _Design(trials, threshold)

        found = crossing(
            gap,
            start.trials,
            start,
            slope=0.5,
            tolerance=_SEARCH_TOLERANCE,
            whole=True,
            within=_LEEWAY,
        )
        design = _rescaled(series, found.kept, jnp.where(found.is_found, found.x, jnp.nan))
        error, is_off_plan = _judged(spectrum, start, design, demand, demand.miss, found.has_left)
        design = jax.tree.map(lambda new, old: jnp.where(error < _ASTRAY, new, old), design, start)
        # A leap at the last trial is a sign that the search for its threshold lost its way.
        has_leapt = (found.slope > _STEEPEST) & ~is_off_plan & (not series.is_lattice)
        error = jnp.where(has_leapt & (rows.length * TERMS < _LONG_SERIES), 2 * _ASTRAY, error)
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
    estimate = _estimate(outcomes, demand)

    def prepare(answer: tuple[Array, Array]) -> tuple[tuple[Series, Demand, Array], Needs]:
        _, threshold = answer
        series, wanted = _plan(outcomes, demand, estimate.tilt, _Design(trials, threshold), 1)
        return (series, demand, trials), wanted

    def solve(
        plan: tuple[Series, Demand, Array], answer: tuple[Array, Array], rows: Rows
    ) -> Attempt:
        (series, demand, trials), (_, threshold) = plan, answer
        spectrum, start = Spectrum.of(series, rows), _Design(trials, threshold)
        miss, threshold = _least_miss(spectrum, start, demand, rows.is_used)
        error, is_off_plan = _judged(spectrum, start, _Design(trials, threshold), demand, miss)
        threshold = jnp.where(error < _ASTRAY, threshold, start.threshold)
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
        needed = _estimate(outcomes, demand).design.trials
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
