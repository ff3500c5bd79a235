"""Answers a question at many points, giving each method only the points that are still open.

This runs in NumPy, between compiled methods. Those always get batches of one shape.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ..numerics.host_secant import rising_crossing
from .mixture.questions import MIXTURE_METHODS, Mixed, mixture_methods
from .mixture.trials import Mixture
from .questions import (
    METHODS,
    Answer,
    FalseAlarm,
    Gap,
    Method,
    Posed,
    Question,
    Request,
    Threshold,
    gap_by_estimate,
    gap_by_saddle_point,
)

_MOST_OUTCOMES = 6
_HALVINGS = 16
_SADDLE_TOLERANCE, _ESTIMATE_TOLERANCE, _SERIES_TOLERANCE = 2e-3, 0.02, 2e-3  # on a last step


def _with_all_outcomes(question: Any) -> Any:
    """Adds impossible ones. A lattice keeps its two, since it has a series of its own."""
    if isinstance(question, Mixed):
        return question._replace(question=_with_all_outcomes(question.question))
    outcomes = question.outcomes
    if len(outcomes.llv) == 2:
        return question
    more = (0, _MOST_OUTCOMES - len(outcomes.llv)), (0, 0)
    padded = jax.tree.map(lambda x: np.pad(x, more, constant_values=x.dtype == bool), outcomes)
    return question._replace(outcomes=padded)


def _kinds(question: Question, mixture: Mixture | None) -> Iterator[tuple[Any, Any]]:
    """Each point is asked about in the simplest form that holds there."""
    if mixture is None:
        yield question, True
        return
    drifts = mixture.drift is not None and mixture.drift.deviation > 0
    yield question, ~mixture.is_needed
    yield Mixed(question, mixture._replace(drift=None)), mixture.is_needed & ~np.asarray(drifts)
    yield Mixed(question, mixture), mixture.is_needed & drifts


class _Methods(NamedTuple):
    steady: Sequence[Method]
    mixed: Sequence[Method]  # for the points that need a mixture


@dataclass(frozen=True)
class Solver:
    run: Callable[[Method, Question, Request], Answer]  # compiles a method, and calls it
    batch: int  # points
    shares_code: bool  # whether every table is given one shape, which is slower to solve

    def _by_method(self, method: Method, question: Any, points: Any, guess: Any) -> Answer:
        size, answers = self.batch, []
        for start in range(0, points.size, size):
            own = points[start : start + size]
            is_whole = own.size == size == guess.size
            filled = slice(None) if is_whole else np.resize(own, size)
            part = jax.tree.map(lambda x, at=filled: x[..., at], question)
            request = Request(np.arange(size) < own.size, guess[filled])  # type: ignore[arg-type]
            answer = self.run(
                method, _with_all_outcomes(part) if self.shares_code else part, request
            )
            answers.append(jax.tree.map(lambda x, n=own.size: np.asarray(x)[:n], answer))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *answers)

    def _answered(self, posed: Posed, methods: _Methods, is_wanted: np.ndarray) -> Answer:
        question, known, mixture = jax.tree.map(np.asarray, posed)
        is_settled = known.is_settled.copy()
        value = np.where(is_settled, known.value, np.nan)
        for asked, is_own in _kinds(question, mixture):
            for method in methods.mixed if isinstance(asked, Mixed) else methods.steady:
                if (points := np.flatnonzero(is_wanted & is_own & ~is_settled)).size:
                    value[points], is_settled[points] = self._by_method(
                        method, asked, points, value
                    )
        return Answer(value, is_settled)  # type: ignore[arg-type]

    def answer(self, posed: Posed, is_wanted: np.ndarray) -> np.ndarray:
        """The points are on one axis. Those that no method settles, or are not wanted, are NaN."""
        methods = _Methods(METHODS.get(type(posed.question), ()), mixture_methods(posed))
        value, is_settled = self._answered(posed, methods, is_wanted)
        if isinstance(posed.question, Threshold):
            is_plain = is_wanted & ~is_settled
            is_plain &= posed.mixture is None or ~np.asarray(posed.mixture.is_needed)
            return np.where(is_settled, value, self._threshold(posed.question, is_plain))
        return np.where(is_settled, value, np.nan)

    def _threshold(self, question: Threshold, is_wanted: np.ndarray) -> np.ndarray:
        """By halving. A likelihood ratio over 1/α is rarer than α, so that is a first bound."""
        outcomes, trials, allowed = jax.tree.map(np.asarray, question)
        trials = np.where(is_wanted, trials, 1)
        mean = trials * (outcomes.absent * outcomes.llv).sum(axis=0)
        deviation = np.sqrt(trials * (outcomes.absent * outcomes.llv**2).sum(axis=0))
        low = mean - deviation / np.sqrt(1 - allowed) - 1e-9  # Chebyshev's bound
        high = np.minimum(-np.log(allowed), mean + deviation / np.sqrt(allowed))
        unknown = Answer(np.zeros_like(low), ~is_wanted)  # type: ignore[arg-type]
        is_lost = ~is_wanted
        for _ in range(_HALVINGS if is_wanted.any() else 0):
            middle = np.where(is_lost, 0, (low + high) / 2)
            chance = self.answer(Posed(FalseAlarm(outcomes, trials, middle), unknown), ~is_lost)  # type: ignore[arg-type]
            low, high = np.where(chance > allowed, (middle, high), (low, middle))
            is_lost = is_lost | np.isnan(chance)
        return np.where(is_lost, np.nan, high + (high - low))  # clear of an atom's rounding

    def least_strength(
        self, gap_at: Callable[[np.ndarray], Posed], is_wanted: np.ndarray
    ) -> np.ndarray:
        """The least strength, up to 1, at which an experiment meets its demand. NaN if none does.

        `gap_at` poses a `Gap`. The hypotheses must draw apart about in proportion to the strength.
        Each search starts where a cheaper one ended.
        """
        is_exact = np.zeros(is_wanted.shape, bool)

        def search(start: Any, methods: _Methods, tolerance: float, is_smooth: bool) -> Any:
            def gap(strength: np.ndarray, is_open: np.ndarray) -> np.ndarray:
                value, is_settled = self._answered(gap_at(strength), methods, is_open)
                is_exact[is_open] = is_settled[is_open]
                return np.asarray(value if is_smooth else np.where(is_settled, value, np.nan))

            is_open = is_wanted & ~is_exact
            found = rising_crossing(gap, np.fmin(start, 1), is_open, tolerance, is_smooth)
            return np.where(is_open, found, start)

        found, smooth = np.full(is_wanted.shape, 1e-3), MIXTURE_METHODS[:1]
        found = search(found, _Methods([gap_by_saddle_point], smooth), _SADDLE_TOLERANCE, True)
        found = search(found, _Methods([gap_by_estimate], smooth), _ESTIMATE_TOLERANCE, True)
        found = search(found, _Methods(METHODS[Gap], MIXTURE_METHODS), _SERIES_TOLERANCE, False)
        return np.where(is_wanted & (found <= 1), found, np.nan)
