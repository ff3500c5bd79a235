"""Finds the Neyman-Pearson test for a given number of trials, from a Fourier series.

That test says "present" above a threshold τ, and at τ by chance, so that it has just the allowed
false alarms α. The ROC curve is concave, with the slope exp(τ). So the tangent at any threshold
bounds the test's miss probability from below, by β(τ) + exp(τ)·(α(τ) − α). The chord between two
thresholds on either side bounds it from above, since one can draw lots between them. A search
closes the gap.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import expm1, log, once
from ..numerics.secant import advanced
from .batches import TERMS, Needs
from .demand import Demand, Design
from .inversion import Errors, Spectrum
from .outcomes import Outcomes
from .series_plan import Series, needs, planned

TRIALS_RANGE = 1.4  # the factor by which a search may move from the trials that a series is for
_TOLERANCE = 1e-4  # on the miss probability, relative to it or to the gain over guessing
_SERIES_TOLERANCE = 8e-4  # the same, for a shorter series than the one used
_MOST_THRESHOLDS = 40


class _OperatingPoint(NamedTuple):
    """One threshold, and the errors there."""

    threshold: Array
    false_alarm: Array
    miss: Array


class _Bounds(NamedTuple):
    trial: Array  # the next threshold
    lenient: _OperatingPoint  # with too many false alarms
    strict: _OperatingPoint
    best: Array  # the threshold that gave the lower bound
    lower: Array
    is_done: Array
    steps: int


def _lower_bound(errors: Errors, threshold: Array, demand: Demand) -> Array:
    """From the tangent to the ROC curve at this threshold."""
    return errors.miss + jnp.exp(threshold) * (errors.false_alarm - demand.false_alarm)


def least_miss(
    spectrum: Spectrum, design: Design, demand: Demand, is_open: Array
) -> tuple[Array, Array]:
    """The best test's miss probability after these trials, and its threshold.

    Newton steps on log α(τ) alternate with steps to where the tangent is parallel to the chord. The
    probability is NaN if the bounds do not meet.
    """
    series, trials = spectrum.series, design.trials
    deviation = jnp.sqrt(trials * series.tilted.variance)
    stride = deviation + series.tilted.jump / 2
    decay = jnp.maximum(series.tilted.tilt, 0) + 0.5 / stride  # of log α(τ), about
    centre = trials * series.tilted.mean

    def step(state: _Bounds) -> _Bounds:
        threshold = state.trial
        errors = once(spectrum.errors(trials, threshold))
        # Just above a heavy atom the series ripples about zero, and the atom is then what counts.
        false_alarm = jnp.maximum(jnp.abs(errors.false_alarm), 1e-300)
        miss = errors.miss + jnp.exp(threshold) * (errors.false_alarm - false_alarm)
        here = _OperatingPoint(threshold, false_alarm, miss)
        is_lenient = here.false_alarm > demand.false_alarm
        lenient = jax.tree.map(
            lambda new, old: jnp.where(is_lenient, new, old), here, state.lenient
        )
        strict = jax.tree.map(lambda new, old: jnp.where(is_lenient, old, new), here, state.strict)
        bound = _lower_bound(errors, threshold, demand)
        lower = jnp.maximum(bound, state.lower)

        rise, fall = strict.miss - lenient.miss, lenient.false_alarm - strict.false_alarm
        upper = lenient.miss + rise * (lenient.false_alarm - demand.false_alarm) / fall
        excess = log(here.false_alarm / demand.false_alarm)
        # The bound is short by its slope, times how far off the right threshold can be.
        apart = jnp.abs(excess) / decay + expm1(series.tilted.jump)
        short = jnp.exp(threshold) * demand.false_alarm * jnp.abs(excess) * apart
        allowed = _TOLERANCE * demand.scale(jnp.maximum(lower, demand.miss / 10))
        is_near = (jnp.abs(excess) < 0.1) & (short < allowed)
        is_closed = upper - lower < allowed

        newton = threshold + jnp.clip(excess / decay, -stride, stride)
        chord = log(jnp.maximum(rise / fall, 1e-300))
        is_inside = (newton > lenient.threshold) & (newton < strict.threshold)
        is_bracketed = jnp.isfinite(lenient.threshold + strict.threshold)
        trial = jnp.where(is_bracketed & ~(is_inside & (state.steps % 2 == 1)), chord, newton)
        trial = jnp.clip(
            trial, lenient.threshold, strict.threshold
        )  # a short series can err so far
        has_left = jnp.abs(trial - centre) > series.period / 2
        new = _Bounds(
            trial=trial,
            lenient=lenient,
            strict=strict,
            best=jnp.where(has_left, trial, jnp.where(bound >= state.lower, threshold, state.best)),
            lower=lower,
            is_done=is_near | is_closed | has_left | jnp.isnan(trial),
            steps=0,
        )
        return advanced(state, new)

    zero = jnp.zeros_like(trials)
    always, never = (
        _OperatingPoint(zero - jnp.inf, zero + 1, zero),
        _OperatingPoint(zero + jnp.inf, zero, zero + 1),
    )
    first = _Bounds(design.threshold, always, never, design.threshold, zero - jnp.inf, ~is_open, 0)
    last = lax.while_loop(lambda s: ~s.is_done.all() & (s.steps < _MOST_THRESHOLDS), step, first)
    return jnp.where(last.is_done, last.lower, jnp.nan), last.best


def plan_series(
    outcomes: Outcomes, demand: Demand, tilt: Array, design: Design, trials_range: float
) -> tuple[Series, Needs]:
    """A series that serves up to `trials_range` times the trials of this design."""
    inside = jnp.clip(tilt, 1e-9, 1 - 1e-9)  # beyond 0 and 1 the kernels hide nothing
    longest = jnp.maximum(
        (9 - log(demand.false_alarm)) / inside, (9 - log(demand.miss)) / (1 - inside)
    )
    series = planned(
        outcomes, tilt, trials_range * design.trials, trials_range * design.threshold, 0, longest
    )
    return series, needs(series, design.trials, 2, 2 * _SERIES_TOLERANCE, seeks_peaks=True)


def series_error(
    spectrum: Spectrum,
    planned_for: Design,
    design: Design,
    demand: Demand,
    miss: Array,
    has_left: Array | bool = False,
) -> tuple[Array, Array]:
    """The series' error over the tolerance, and whether the design is too far from its plan."""
    series, ratio = spectrum.series, design.trials / planned_for.trials
    moved = jnp.abs(design.threshold - ratio * planned_for.threshold)
    room = 2 * (jnp.sqrt(design.trials * series.tilted.variance) + series.tilted.jump)
    is_off_plan = has_left | (moved > jnp.minimum(room, series.period / 4))
    within_plan = jnp.ceil(
        jnp.clip(
            design.trials, planned_for.trials / TRIALS_RANGE, planned_for.trials * TRIALS_RANGE
        )
    )
    trials, threshold = rescaled(series, design, within_plan)

    def bound_at(threshold: Array) -> tuple[Array, Array]:
        return spectrum.with_error(
            lambda each: _lower_bound(each.errors(trials, threshold), threshold, demand)
        )

    # A series rings beside a likely value of the sum. At one threshold, shorter ones could agree
    # with it by accident, and the search could have taken a ripple for the best threshold.
    ripple = series.period / (spectrum.rows.length * TERMS)
    far = jnp.minimum(6 * ripple, series.tilted.jump / 2)
    offsets = [0 * ripple, -ripple, ripple, -far, far]
    bounds, changes = lax.map(bound_at, threshold + jnp.stack(offsets))
    gain = jnp.where(within_plan == design.trials, bounds.max(axis=0) - bounds[0], 0)
    change = jnp.maximum(changes[:3].max(axis=0), gain)
    error = change / (_SERIES_TOLERANCE * demand.scale(jnp.maximum(miss, demand.miss / 10)))
    return jnp.where(jnp.isnan(error + design.trials), jnp.inf, error), is_off_plan


def rescaled(series: Series, design: Design, trials: Array) -> Design:
    """The threshold keeps its distance from the first hypothesis, in standard deviations."""
    above = design.threshold - design.trials * series.means[0]
    return Design(trials, trials * series.means[0] + above * jnp.sqrt(trials / design.trials))
