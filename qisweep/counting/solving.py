"""Answers a question at many points, giving each method only the points that are still open.

This runs in NumPy, between compiled methods. Those always get batches of one shape.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ..numerics.host_secant import rising_crossing
from .mixture.questions import MIXTURE_METHODS, Mixed
from .questions import (
    METHODS,
    Answer,
    Gap,
    Method,
    Posed,
    Question,
    Request,
    gap_by_estimate,
    gap_by_saddle_point,
)

_MOST_OUTCOMES = 6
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


class _Methods(NamedTuple):
    steady: Sequence[Method]
    mixed: Sequence[Method]  # for the points at which the object's effect varies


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
        question, known, levels = jax.tree.map(np.asarray, posed)
        is_settled = known.is_settled.copy()
        value = np.where(is_settled, known.value, np.nan)
        is_mixed = np.zeros_like(is_wanted) if levels is None else levels.variance > 0
        for asked, each, is_own in (
            (question, methods.steady, is_wanted & ~is_mixed),
            (Mixed(question, levels), methods.mixed, is_wanted & is_mixed),
        ):
            for method in each:
                if (points := np.flatnonzero(is_own & ~is_settled)).size:
                    value[points], is_settled[points] = self._by_method(
                        method, asked, points, value
                    )
        return Answer(value, is_settled)  # type: ignore[arg-type]

    def answer(self, posed: Posed, is_wanted: np.ndarray) -> np.ndarray:
        """The points are on one axis. Those that no method settles, or are not wanted, are NaN."""
        methods = _Methods(METHODS[type(posed.question)], MIXTURE_METHODS)
        value, is_settled = self._answered(posed, methods, is_wanted)
        return np.where(is_settled, value, np.nan)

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
