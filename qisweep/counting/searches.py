"""Finds the fewest trials at which a test meets a demand, or φ reaches a target.

Each search looks for the zero of a *gap*, by the secant method in log N. The gap is about
½·log(N/N_needed), so it is positive where N is enough. It is computed by the cheapest method that
applies: `binomial`, `overlap` or else `hypotheses`.

All points take their steps together. Those whose search has not ended are *open*, and they are
evaluated `batch` at a time.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics import secant
from ..numerics.arithmetic import once, total
from ..numerics.gathering import summed_over_rows
from ..numerics.secant import Values
from .averaging import NODES_FOR_A_SEARCH
from .binomial import Binomial
from .demand import Demand, surplus
from .experiment import Experiment
from .hypotheses import Found, Hypotheses, Memory
from .overlap import Overlap
from .starts import Jumps, Scatter

_TOLERANCE, _FINE_TOLERANCE = 1e-3, 4e-5  # in log N, so they are relative errors of N
# The longest secant in log N that is fully trusted, where the gap may have plateaus and where it is
# smooth.
_LOCAL, _LOCAL_IF_SMOOTH = 0.02, 0.2
# Where the first guess is close and the gap is steep, the gap's estimated slope is right to about
# 10%, and one step ends the search.
_SURE_STEP = 0.006  # how close, in log N
_LEAST_SURE_SLOPE = 0.2  # how steep
_FARTHEST = 35.0  # if log N must exceed its first guess by more than this, the answer is inf
# Neglected events must be rarer than the error probabilities by the factor exp(−depth).
_DEPTH, _STEADY_DEPTH = 8.0, 12.0
_STEADY_ERROR_TOLERANCE = 0.02
_BETWEEN = 5  # the intervals in which the trials between two jumps are scanned
_LOOKS = 2 * (_BETWEEN + 2)  # the values of N that are tried, over two such stretches
_LEAST_ROUGHNESS = 0.01  # a count with a smaller `_roughness` is treated as having no jumps
# Jumps are also ignored if other outcomes blur them by this many steps. A blur b damps their ripple
# by exp(−2π²·b²).
_MOST_BLUR = 0.5
_Memory = TypeVar("_Memory")
# The gap as a function of the trials, the mask of open points and the memory.
_GapAt = Callable[[Array, Array, Memory], Found]


class _Whole(NamedTuple):
    """A search for the least whole number at which a gap is not negative.

    The answer lies above `too_few`, and is at most `enough`. The fields from `local` on are those
    of `secant.RootSearch`.
    """

    is_wanted: Array
    start: Array
    tolerance: Values
    too_few: Values = 0.5
    enough: Values = np.inf
    local: Values = _LOCAL
    slope: Values = 0.5
    negligible: Values = 0.0
    sure_first_step: Values = 0.0

    def run(
        self, gap: Callable[[Array, Array, _Memory], tuple[Array, _Memory]], memory: _Memory
    ) -> tuple[secant.Root, _Memory]:
        """Runs the search. `gap` takes the numbers, the mask of open points and the memory."""
        first = jnp.log(jnp.clip(jnp.ceil(self.start), 1, self.enough))
        search = secant.RootSearch(
            start=first,
            slope=self.slope,
            tolerance=self.tolerance,
            longest_first_step=1.5,
            sure_first_step=self.sure_first_step,
            lowest=jnp.log(self.too_few),
            highest=jnp.minimum(jnp.log(self.enough), first + _FARTHEST),
            local=self.local,
            negligible=self.negligible,
            is_logarithm_of_whole=True,
        )
        root, memory = secant.find_root_with_memory(
            lambda x, *rest: gap(once(secant.whole(x)), *rest), search, self.is_wanted, memory
        )
        return root._replace(x=secant.whole(root.x)), memory


def _roughness(scatter: Scatter, trials: Array) -> Array:
    """The step that one count makes in Λ, over the standard deviation of Λ."""
    return Jumps.of(scatter.experiment).step / jnp.sqrt(trials * scatter.absent)


def _is_smooth(scatter: Scatter, trials: Array) -> Array:
    """Whether the counts are so many that the gap has no plateaus, and a long secant is trusted."""
    return _roughness(scatter, trials) < _LEAST_ROUGHNESS


def _at_open_points(
    function: Callable[..., Array], arguments: tuple[Any, ...], is_open: Array, batch: int
) -> Array:
    """The function's value at the open points, computed `batch` at a time, and 0 elsewhere."""
    return summed_over_rows(lambda own, _: function(*own), arguments, is_open, batch)


def is_binomial(experiment: Experiment) -> bool:
    """Whether the test depends on a single binomial count."""
    return experiment.is_plain and len(experiment.kinds[0].table.score) == 2


def trials_or_gap(
    hypotheses: Hypotheses, demand: Demand, given: Array, is_wanted: Array, batch: int
) -> Array:
    """The fewest trials at which the best test meets the demand, or its gap at given trials.

    A point gets the gap if its `given` trials are a number, and the fewest trials if they are NaN.
    The first is a search that ends after one evaluation, so both share the same compiled code.
    """
    is_given = ~jnp.isnan(given)
    count = Binomial.of(hypotheses.experiment) if is_binomial(hypotheses.experiment) else None

    def gap(trials: Array, is_open: Array, memory: Memory) -> Found:
        trials, own = jnp.where(is_given, given, trials), hypotheses._replace(memory=memory)
        asked = trials, demand.after(trials)
        if count is not None:
            return _at_open_points(Binomial.gap, (count, *asked), is_open, batch), memory
        return own.in_batches(Hypotheses.gap, asked, is_open, batch)

    scatter = Scatter.of(hypotheses.experiment)
    start = scatter.trials(demand)
    if demand.test_growth is not None:
        start = scatter.trials(demand.after(start))
    search = _Whole(
        is_wanted,
        start=jnp.where(is_given, given, start),
        tolerance=_TOLERANCE,
        local=jnp.where(_is_smooth(scatter, start), _LOCAL_IF_SMOOTH, _LOCAL),
        slope=scatter.slope(demand.after(start)),
        negligible=jnp.where(is_given, jnp.inf, 0),
    )
    root, _ = search.run(gap, hypotheses.memory)
    return jnp.where(is_given, root.value, root.x)


def _needing(jumps: Jumps, count: Array, between: int) -> Array:
    """Values of N to try, among those at which `count` counts are needed to pass the threshold 0.

    They are the first such N, `between` more that are evenly spaced and stop short of the blurred
    edge of the next jump, and the last such N. The result is as (value, point).
    """
    period = jumps.period * (1 - 1e-12)
    fewest, most = jnp.ceil((count - 1) * period), jnp.ceil(count * period) - 1
    clear_of_jump = 1 - jnp.clip(2.5 * jumps.blur * jnp.sqrt(count), 0.02, 0.4)
    evenly = np.linspace(0, 1, between + 1)[:, None]
    shares = jnp.vstack([evenly * clear_of_jump, jnp.ones_like(count)])
    return jnp.maximum(jnp.round(fewest + shares * (most - fewest)), 1)


class _Known(NamedTuple):
    """A cache of the latest trials at which each point's gap was computed, with those gaps."""

    trials: Array
    gaps: Array
    memory: Memory

    def look(self, gap: _GapAt, trials: Array, is_wanted: Array) -> tuple[Array, "_Known"]:
        """The gap at these trials, from the cache if it is there, and the updated cache."""
        is_same = self.trials == trials
        is_new = once(is_wanted & (total(1.0 * is_same) == 0))
        found, memory = gap(trials, is_new, self.memory)
        found = once(jnp.where(is_new | ~is_wanted, found, total(jnp.where(is_same, self.gaps, 0))))
        pairs = (trials, self.trials), (found, self.gaps)
        kept = (jnp.where(is_new, jnp.vstack([new, old[:-1]]), old) for new, old in pairs)
        return found, _Known(next(kept), next(kept), memory)


class _Looked(NamedTuple):
    """The values of N that a stage last tried, and their gaps, as (value, point)."""

    trials: Array
    gaps: Array  # −inf for a value that was not tried
    known: _Known

    def bracket(self) -> tuple[Array, Array]:
        """The value before the first one that was enough, and that first one."""
        is_enough = self.gaps >= 0
        first = jnp.where(is_enough.any(axis=0), is_enough.argmax(axis=0), _LOOKS // 2)
        rows = jnp.stack([jnp.maximum(first - 1, 0), first])
        too_few, enough = jnp.take_along_axis(self.trials, rows, axis=0)
        return too_few, enough


def _among_jumps(gap: _GapAt, plain: _Whole, hypotheses: Hypotheses) -> Array:
    """The fewest trials at which φ reaches its target, where φ may not be monotonic in N.

    As N grows, passing the threshold 0 takes one more count every so often, and P_D and P_FA both
    drop. If Λ is the true log-likelihood ratio, they drop by the same amount. With fading, drift or
    a receiver that tracks, they do not, so φ(N) is a sawtooth that can cross its target several
    times. The first crossing is found in three stages:

    0. Find the least count for which φ is high enough at the first, a late or the last N that needs
       that count.
    1. Scan the N of that count and of the one before more finely, since φ may peak in between.
    2. Search between the first N of the scan that is enough and the one before it.

    A point with too many counts to show jumps has only the last stage, over all N, which is the
    `plain` search. The stages are turns of one loop, so that `gap` is compiled only once.
    """
    experiment, shape = hypotheses.experiment, (_LOOKS, plain.start.size)
    jumps, nothing = Jumps.of(experiment), jnp.full(shape, -jnp.inf, float)

    def looks(stage: Array, number: Array) -> Array:
        counts = jnp.maximum(number - 1, 1), number
        by_stage = (
            lambda: jnp.resize(_needing(jumps, number, between=1), shape),
            lambda: jnp.vstack([_needing(jumps, count, _BETWEEN) for count in counts]),
            lambda: jnp.broadcast_to(number, shape),
        )
        return lax.switch(stage, by_stage)

    def run_stage(
        stage: Array, state: tuple[Array, Array, _Looked]
    ) -> tuple[Array, Array, _Looked]:
        def best_gap(number: Array, is_open: Array, last: _Looked) -> tuple[Array, _Looked]:
            def look(row: Array, so_far: _Looked) -> _Looked:
                plan = so_far.known.memory.choice.plan
                is_smooth = (stage == 0) & (row > 0) & ~(plan.lists_any | plan.is_lattice)
                is_ended = (stage == 1) & (so_far.gaps >= 0).any(axis=0)
                is_looked = is_open & ~is_ended & ~is_smooth
                value, known = so_far.known.look(gap, so_far.trials[row], is_looked)
                gaps = so_far.gaps.at[row].set(jnp.where(is_ended, -jnp.inf, value))
                return so_far._replace(gaps=gaps, known=known)

            start = _Looked(looks(stage, number), nothing, last.known)
            looked = lax.fori_loop(0, jnp.array([3, _LOOKS, 1])[stage], look, start)
            # On a CPU, XLA's own `max` over a long axis can drop a NaN.
            return functools.reduce(jnp.maximum, looked.gaps), looked

        found, has_jumps, looked = state
        has_count, (too_few, enough) = has_jumps & jnp.isfinite(found), looked.bracket()
        is_between = has_count & (enough > too_few * (1 + _TOLERANCE))
        narrow = _Whole(is_between, enough, _TOLERANCE, too_few, enough)
        searches = (
            _Whole(has_jumps, plain.start / jumps.period, _TOLERANCE),
            _Whole(has_count, found, _TOLERANCE, negligible=jnp.inf),  # ends after one scan
            jax.tree.map(lambda *both: jnp.where(has_jumps, *both), narrow, plain),
        )
        search = jax.tree.map(
            lambda *each: jnp.stack(jnp.broadcast_arrays(*each))[stage], *searches
        )
        new, looked = search.run(best_gap, looked)
        found = jnp.where(has_count & (stage == 2), enough, found)
        found = jnp.where(search.is_wanted & (stage != 1), new.x, found)
        # Stage 0 gives NaN if its plan treats the counts as smooth. Such a point has no jumps.
        return found, has_jumps & ~jnp.isnan(found), looked

    is_rough = _roughness(Scatter.of(experiment), plain.start) > _LEAST_ROUGHNESS
    has_jumps = plain.is_wanted & ~experiment.is_steady & is_rough
    has_jumps &= (jumps.period > 0) & (jumps.period < jnp.inf)
    has_jumps &= jumps.blur * jnp.sqrt(plain.start / jumps.period) < _MOST_BLUR
    known = _Known(nothing, nothing, hypotheses.memory)
    start = jnp.nan * plain.start, has_jumps, _Looked(nothing, nothing, known)
    first_stage = jnp.where(has_jumps.any(), 0, 2).astype(jnp.int32)
    return lax.fori_loop(first_stage, jnp.int32(3), run_stage, start)[0]


def _plain_trials_to_distinguish(
    experiment: Experiment, target: Array, is_wanted: Array, batch: int
) -> Array:
    """The search where Λ is the true log-likelihood ratio, so that φ never falls as N grows."""
    overlap = Overlap.of(experiment, 1 - target)
    search = _Whole(is_wanted, overlap.guessed_trials(), _TOLERANCE)
    if is_binomial(experiment):
        count = once(Binomial.of(experiment))

        def binomial_gap(trials: Array, is_open: Array, _: None) -> tuple[Array, None]:
            error_sum = _at_open_points(Binomial.error_sum, (count, trials), is_open, batch)
            return surplus(error_sum, 1 - target) / 2, None

        return search._replace(tolerance=_FINE_TOLERANCE).run(binomial_gap, None)[0].x

    def gap(trials: Array, is_open: Array, rows: Array) -> tuple[Array, Array]:
        error_sum, rows = overlap.error_sum(trials, rows, is_open, batch)
        return surplus(error_sum, 1 - target) / 2, rows

    return search.run(gap, overlap.least_rows(search.start))[0].x


def trials_to_distinguish(
    hypotheses: Hypotheses, target: Array, is_wanted: Array, batch: int
) -> Array:
    """The fewest trials at which φ = P_D − P_FA, at the threshold 0, reaches the target."""
    experiment = hypotheses.experiment
    if experiment.is_plain:
        return _plain_trials_to_distinguish(experiment, target, is_wanted, batch)
    depth = jnp.where(experiment.is_steady, _STEADY_DEPTH, _DEPTH)
    depth -= jnp.log(jnp.minimum(target, 1 - target))

    def gap(trials: Array, is_open: Array, memory: Memory) -> Found:
        given = trials, depth, jnp.full_like(trials, _STEADY_ERROR_TOLERANCE)
        own = hypotheses._replace(memory=memory)
        summed = functools.partial(Hypotheses.error_sum, fading_nodes=NODES_FOR_A_SEARCH)
        error_sum, memory = own.in_batches(summed, given, is_open, batch)
        return surplus(error_sum, 1 - target) / 2, memory

    scatter = Scatter.of(experiment)
    steady = jnp.ceil(scatter.steady_trials(Demand.with_equal_errors(target)))
    faded, slope = scatter.faded_trials(steady, target)
    # With few counts φ can fall again, so the search starts from below, at the steady target's
    # trials, to find the first crossing.
    is_smooth = _is_smooth(scatter, steady)
    is_near = is_smooth & (slope > _LEAST_SURE_SLOPE)
    plain = _Whole(
        is_wanted,
        start=jnp.where(is_near, faded, steady),
        tolerance=_TOLERANCE,
        local=jnp.where(is_near, _LOCAL_IF_SMOOTH, _LOCAL),
        slope=jnp.where(is_near, slope, 0.5),
        sure_first_step=_SURE_STEP * (is_near & (experiment.drift is None)),
    )
    return _among_jumps(gap, plain, hypotheses)
