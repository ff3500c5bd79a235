"""The fewest trials that meet a demand, or reach a distance. Each picks its method.

A *gap* is about half of log(N/N needed), so it is positive where N is enough. All the points are
searched side by side, and `batch` of those that are still open are evaluated at a time.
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
from .binomial import Binomial
from .demand import Demand, surplus
from .experiment import Experiment
from .hypotheses import Found, Hypotheses, Memory
from .overlap import Overlap
from .starts import Jumps, Scatter

_TOLERANCE, _FINE_TOLERANCE = 1e-3, 4e-5  # in log N
_LOCAL, _LOCAL_IF_SMOOTH = 0.02, 0.2  # in log N: the longest secant that is trusted in full
# A start that is so near in log N, where the gap is so steep, has its slope right to about 10%.
_SURE_STEP, _LEAST_SURE_SLOPE = 0.006, 0.2
_FARTHEST = 35.0  # in log N, from the first guess: beyond that, no number of trials is enough
_DEPTH, _STEADY_DEPTH = 8.0, 12.0  # by which what is left out is rarer than the errors
_STEADY_ERROR_TOLERANCE = 0.02
_BETWEEN = 5  # looks between two jumps
_LOOKS = 2 * (_BETWEEN + 2)  # at the trials that need two counts
_LEAST_ROUGHNESS = 0.01  # of a count whose jumps move the first N that is enough
_MOST_BLUR = 0.5  # in steps of that count. Its ripple is damped by exp(−2π²·blur²).
_Memory = TypeVar("_Memory")
_GapAt = Callable[[Array, Array, Memory], Found]  # of the trials, at the open points


class _Whole(NamedTuple):
    """A search for the least whole number at which a gap is not negative."""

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
        """`gap` takes the numbers, the points that are still open, and the memory."""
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
    """One count's step, over the standard deviation of Λ."""
    return Jumps.of(scatter.experiment).step / jnp.sqrt(trials * scatter.absent)


def _is_smooth(scatter: Scatter, trials: Array) -> Array:
    """Whether the counts are so many that the gap has no plateaus, and a long secant is trusted."""
    return _roughness(scatter, trials) < _LEAST_ROUGHNESS


def _at_open_points(
    function: Callable[..., Array], arguments: tuple[Any, ...], is_open: Array, batch: int
) -> Array:
    return summed_over_rows(lambda own, _: function(*own), arguments, is_open, batch)


def is_binomial(experiment: Experiment) -> bool:
    return experiment.is_plain and len(experiment.kinds[0].table.score) == 2


def trials_or_gap(
    hypotheses: Hypotheses, demand: Demand, given: Array, is_wanted: Array, batch: int
) -> Array:
    """The gap at the given trials. Where those are NaN, it is the fewest that meet the demand."""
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
    """The fewest trials that need this count to pass the threshold 0, some more, and the most."""
    period = jumps.period * (1 - 1e-12)
    fewest, most = jnp.ceil((count - 1) * period), jnp.ceil(count * period) - 1
    clear_of_jump = 1 - jnp.clip(2.5 * jumps.blur * jnp.sqrt(count), 0.02, 0.4)
    evenly = np.linspace(0, 1, between + 1)[:, None]
    shares = jnp.vstack([evenly * clear_of_jump, jnp.ones_like(count)])
    return jnp.maximum(jnp.round(fewest + shares * (most - fewest)), 1)


class _Known(NamedTuple):
    """The last trials at which each point's gap was found, so that no stage finds it again."""

    trials: Array
    gaps: Array
    memory: Memory

    def look(self, gap: _GapAt, trials: Array, is_wanted: Array) -> tuple[Array, "_Known"]:
        is_same = self.trials == trials
        is_new = once(is_wanted & (total(1.0 * is_same) == 0))
        found, memory = gap(trials, is_new, self.memory)
        found = once(jnp.where(is_new | ~is_wanted, found, total(jnp.where(is_same, self.gaps, 0))))
        pairs = (trials, self.trials), (found, self.gaps)
        kept = (jnp.where(is_new, jnp.vstack([new, old[:-1]]), old) for new, old in pairs)
        return found, _Known(next(kept), next(kept), memory)


class _Looked(NamedTuple):
    """The trials that a stage last looked at, and their gaps, with a row for each look."""

    trials: Array
    gaps: Array  # −inf where it did not look
    known: _Known

    def bracket(self) -> tuple[Array, Array]:
        """The first trials that were enough, and those of the look before."""
        is_enough = self.gaps >= 0
        first = jnp.where(is_enough.any(axis=0), is_enough.argmax(axis=0), _LOOKS // 2)
        rows = jnp.stack([jnp.maximum(first - 1, 0), first])
        too_few, enough = jnp.take_along_axis(self.trials, rows, axis=0)
        return too_few, enough


def _among_jumps(gap: _GapAt, plain: _Whole, hypotheses: Hypotheses) -> Array:
    """Unless all is steady, the distance jumps each time that the threshold 0 needs another count.

    So the search has three stages. They are turns of one loop, so that `gap` is compiled once.

    0. Find the least count for which the first, a late or the last of its trials are enough.
    1. Look more closely through the trials of that count and of the one before, which may peak.
    2. Search between the first look that is enough and the look before. A point whose counts are
       too many to jump has only this stage, over all trials, which is the `plain` search.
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
            # On a CPU, XLA's own `max` over a long axis loses a NaN.
            return functools.reduce(jnp.maximum, looked.gaps), looked

        found, has_jumps, looked = state
        has_count, (too_few, enough) = has_jumps & jnp.isfinite(found), looked.bracket()
        is_between = has_count & (enough > too_few * (1 + _TOLERANCE))
        narrow = _Whole(is_between, enough, _TOLERANCE, too_few, enough)
        searches = (
            _Whole(has_jumps, plain.start / jumps.period, _TOLERANCE),
            _Whole(has_count, found, _TOLERANCE, negligible=jnp.inf),  # which ends at its start
            jax.tree.map(lambda *both: jnp.where(has_jumps, *both), narrow, plain),
        )
        search = jax.tree.map(
            lambda *each: jnp.stack(jnp.broadcast_arrays(*each))[stage], *searches
        )
        new, looked = search.run(best_gap, looked)
        found = jnp.where(has_count & (stage == 2), enough, found)
        found = jnp.where(search.is_wanted & (stage != 1), new.x, found)
        # Stage 0 gives NaN where its plan shows the counts to be smooth.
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
    """With nothing that varies, the distance never falls as the trials grow."""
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
    """The fewest at which 1 − α − β reaches the target, at the threshold 0."""
    experiment = hypotheses.experiment
    if experiment.is_plain:
        return _plain_trials_to_distinguish(experiment, target, is_wanted, batch)
    depth = jnp.where(experiment.is_steady, _STEADY_DEPTH, _DEPTH)
    depth -= jnp.log(jnp.minimum(target, 1 - target))

    def gap(trials: Array, is_open: Array, memory: Memory) -> Found:
        given = trials, depth, jnp.full_like(trials, _STEADY_ERROR_TOLERANCE)
        own = hypotheses._replace(memory=memory)
        error_sum, memory = own.in_batches(Hypotheses.error_sum, given, is_open, batch)
        return surplus(error_sum, 1 - target) / 2, memory

    scatter = Scatter.of(experiment)
    steady = jnp.ceil(scatter.steady_trials(Demand.with_equal_errors(target)))
    faded, slope = scatter.faded_trials(steady, target)
    # With few counts the distance can fall again, so its first crossing is sought from below.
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
