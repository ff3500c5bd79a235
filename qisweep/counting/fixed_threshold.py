"""The exact errors of the test that compares Λ with a given threshold.

At τ = 0 the two errors add up to the *overlap* Σ min(P0, P1), over all the sets of counts. One less
the overlap is the total variation distance between the hypotheses, which the paper calls φ.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import log, log1p
from ..numerics.secant import crossing
from .batches import TERMS, Attempt, Needs, Rows, in_rounds
from .inversion import Spectrum
from .outcomes import Outcomes, saddle_tilt
from .rare import without_rare
from .series_plan import Series, needs, planned, snapped

_TOLERANCE = 2e-5  # on a shorter series' overlap, relative to it or to φ, whichever is smaller
_TRIALS_TOLERANCE = 1e-6
_TAIL_TOLERANCE = 1e-3
_MOST_TAIL_ROWS = 1 << 14  # a tail jumps at each atom, so it needs a finer series than the overlap
_RARE = 1e-3  # expected count under which an outcome is summed apart
_TRIALS_RANGE = 1.5  # the factor by which a search may move from the trials that a series is for


def _overlap_plan(outcomes: Outcomes, trials: Array, trials_range: float) -> tuple[Series, Needs]:
    """A series at the tilt 1/2, for up to `trials_range` times these trials."""
    zero, middle = jnp.zeros_like(trials), outcomes.tilted(0.5)
    common = without_rare(outcomes, (0.5,), trials_range * trials, zero, _RARE)
    longest = (
        24 - 2 * trials_range * trials * middle.log_m
    )  # the kernel, exp(−|Λ|/2), hides the rest
    series = planned(common, 0.5, trials_range * trials, zero, 0, longest)
    return series, needs(series, trials, order=2, tolerance=_TOLERANCE)


def _overlap_error(spectrum: Spectrum, trials: Array) -> tuple[Array, Array]:
    overlap, change = spectrum.with_error(lambda each: each.overlap(trials))
    return overlap, change / (_TOLERANCE * jnp.minimum(overlap, jnp.abs(1 - overlap) + 1e-8))


def overlap(outcomes: Outcomes, trials: Array, is_wanted: Array) -> Array:
    """Σ min(P0, P1) over all the counts: the two errors of the test at a threshold of zero."""

    def solve(plan: tuple[Series, Array], _: Array, rows: Rows) -> Attempt:
        series, trials = plan
        found, error = _overlap_error(Spectrum.of(series, rows), trials)
        # With no search to repeat it, a sum can afford a stricter tolerance.
        return Attempt(found, 8 * error, jnp.zeros_like(rows.is_used))

    series, wanted = _overlap_plan(outcomes, trials, 1)
    bound = jnp.exp(trials * outcomes.tilted(0.5).log_m)  # Bhattacharyya's
    is_wanted &= bound > 1e-17
    found = in_rounds(lambda _: ((series, trials), wanted), solve, bound, is_wanted).answer
    return jnp.clip(found, 0, 1)


def _separation(overlap: Array) -> Array:
    """log(−log(1 − φ²)), which is nearly log N plus a constant."""
    overlap = jnp.clip(overlap, 1e-300, 1 - 1e-16)
    is_weak = overlap > 0.5
    return log(-jnp.where(is_weak, log1p(-((1 - overlap) ** 2)), log(overlap * (2 - overlap))))


def trials_to_overlap(outcomes: Outcomes, target: Array, is_wanted: Array) -> Array:
    """The fewest whole trials at which the overlap is down to the target."""
    middle = outcomes.tilted(0.5)
    # 1 − B^N ≤ φ ≤ √(1 − B^2N), where B = M(1/2). Few counts are near the first bound.
    most = log(target) / middle.log_m
    gaussian = 0.72 * jnp.exp(_separation(target)) / -middle.log_m
    is_sparse = middle.jump > 6
    guess = jnp.maximum(jnp.ceil(jnp.where(is_sparse, most, gaussian)), 1)

    def prepare(trials: Array) -> tuple[tuple[Series, Array], Needs]:
        series, wanted = _overlap_plan(outcomes, trials, _TRIALS_RANGE)
        return (series, _separation(target)), wanted

    def solve(plan: tuple[Series, Array], start: Array, rows: Rows) -> Attempt:
        series, goal = plan
        spectrum = Spectrum.of(series, rows)

        def gap(trials: Array, *_: object) -> tuple[Array, None]:
            return _separation(spectrum.overlap(trials)) - goal, None

        found = crossing(
            gap, start, None, slope=1, tolerance=_TRIALS_TOLERANCE, within=_TRIALS_RANGE
        )
        within_plan = jnp.ceil(jnp.clip(found.x, start / _TRIALS_RANGE, start * _TRIALS_RANGE))
        _, error = _overlap_error(spectrum, within_plan)
        return Attempt(jnp.where(found.is_found, found.x, jnp.nan), error, found.has_left)

    is_wanted &= jnp.isfinite(guess)
    trials, error, _ = in_rounds(prepare, solve, guess, is_wanted)
    return jnp.where(is_wanted, jnp.where(error < jnp.inf, trials, jnp.nan), jnp.inf)


def exceedance(
    outcomes: Outcomes, hypothesis: int, trials: Array, threshold: Array, is_wanted: Array
) -> Array:
    """P(Λ > τ) under a hypothesis, with a small relative error. NaN if the series cannot tell."""
    aim = snapped(outcomes, trials, threshold)
    tilt = saddle_tilt(outcomes, trials, aim)
    common = without_rare(outcomes, (tilt, float(hypothesis)), trials, aim, 5 * _RARE)
    tilt = tilt if common is outcomes else saddle_tilt(common, trials, aim)
    series = planned(common, tilt, trials, aim, -0.5, jnp.inf)
    wanted = needs(series, trials, order=1, tolerance=_TAIL_TOLERANCE)

    def solve(plan: tuple[Series, Array, Array], _: Array, rows: Rows) -> Attempt:
        series, trials, threshold = plan
        spectrum = Spectrum.of(series, rows)
        # An atom at the threshold counts half in a series of any length. It shows from beside.
        beside = series.period / (rows.length * TERMS) / 3 * (spectrum.tie(trials, threshold) == 0)

        def tail_at(threshold: Array) -> tuple[Array, Array]:
            return spectrum.with_error(lambda each: each.exceedance(hypothesis, trials, threshold))

        (found, _), changes = lax.map(tail_at, jnp.stack([threshold, threshold + beside]))
        change = changes.max(axis=0)
        smaller = jnp.minimum(jnp.abs(found), jnp.abs(1 - found) + 1e-12)
        error = change / (_TAIL_TOLERANCE * smaller + 1e-300)
        return Attempt(found, error, jnp.zeros_like(rows.is_used))

    found, error, _ = in_rounds(
        lambda _: ((series, trials, threshold), wanted),
        solve,
        jnp.zeros_like(trials),
        is_wanted,
        _MOST_TAIL_ROWS,
    )
    return jnp.where(error < 8, jnp.clip(found, 0, 1), jnp.nan)
