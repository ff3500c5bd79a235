"""Finds the optimum of exact values, guided by their trends. This runs in NumPy.

The trends are solved, shifted to match the exact values, and solved again. Then a few *chains*,
from promising places, try ever closer points around their best. A point that the shifted trends
rule out is not computed. Arrays have the problems on their first axis, and the terms on their last.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.stats import qmc

from .descent import descended, gradients
from .problem import FEASIBLE

_MARGINS = (2e-5, 1e-4, 5e-4)  # kept from an exact limit, in the successive solutions
_MOST_RIPPLE = 0.35  # relative, of the exact values about their trend
_STEEPEST = 3.0  # of that ripple over the unit box, if it has no jumps
_STARTS, _DESCENTS = 64, 3  # on the trends
_FINEST = 1e-3  # radius in the unit box


class Model(Protocol):
    """Each takes z as (problem, point, free parameter), and leaves NaN where it is not wanted."""

    def trends(self, z: np.ndarray, is_wanted: np.ndarray) -> np.ndarray: ...

    def exact(self, z: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        """It may leave out the last terms, which are smooth."""


class Effort(NamedTuple):
    first: int  # points over the whole box
    chains: int
    each: int  # points for each chain in a round
    has_jumps: bool

    @classmethod
    def of(cls, dimensions: int, has_jumps: bool) -> "Effort":
        if has_jumps:
            return cls(512, 8, 8 if dimensions == 1 else 16, True)
        return cls(32, 2, 4 if dimensions == 1 else 8, False)


class Tried(NamedTuple):
    """Points of each problem, with their exact terms, and what those are over the trends'."""

    z: np.ndarray
    values: np.ndarray
    offsets: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        worst = self.values[..., 1:].max(axis=-1, initial=0)
        return np.where(np.isfinite(self.values).all(axis=-1), worst, np.inf)

    @property
    def rank(self) -> np.ndarray:
        """Feasible points come first, by their objective, and the others by their excess."""
        return np.where(self.excess > 0, 1e6 + 1e3 * self.excess, self.values[..., 0])

    def at(self, index: np.ndarray) -> "Tried":
        return Tried(*(np.take_along_axis(x, index[..., None, None], axis=-2) for x in self))

    def best(self) -> "Tried":
        """Along the last axis of points, which is kept."""
        return self.at(self.rank.argmin(axis=-1))

    def joined(self, *others: "Tried") -> "Tried":
        return Tried(*(np.concatenate(each, axis=-2) for each in zip(self, *others, strict=True)))

    def apart(self, count: int, radius: float) -> "Tried":
        """The best points that are this far from one another."""
        rank, found = self.rank, []
        for _ in range(count):
            found.append(self.at(rank.argmin(axis=-1)))
            rank = np.where(np.abs(self.z - found[-1].z).max(axis=-1) < radius, np.inf, rank)
        return found[0].joined(*found[1:])

    def reshaped(self, *shape: int) -> "Tried":
        return Tried(*(x.reshape(*shape, x.shape[-1]) for x in self))


def _spread(count: int, dimensions: int, skip: int = 0) -> np.ndarray:
    """Evenly over the unit box."""
    sequence = qmc.Sobol(dimensions, scramble=False)
    return (
        sequence.random(count * 2 ** skip.bit_length())[skip * count :][:count] + 0.5 / count
    ) % 1


def _onto_limit(z: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Newton's step to where the worst constraint is 0, without leaving the box."""
    worst = 1 + values[..., 1:].argmax(axis=-1)[..., None]
    excess = np.take_along_axis(values, worst, -1) + _MARGINS[1]
    normal = np.take_along_axis(slopes, worst[..., None], -2)[..., 0, :]
    normal = np.where(
        (z <= 0) & (excess * normal > 0) | (z >= 1) & (excess * normal < 0), 0, normal
    )
    step = -excess * normal / ((normal**2).sum(axis=-1, keepdims=True) + 1e-30)
    return np.clip(z + np.clip(np.nan_to_num(step), -0.25, 0.25), 0, 1)


class Polisher:
    def __init__(
        self, model: Model, is_real: np.ndarray, is_exact: np.ndarray, effort: Effort
    ) -> None:
        """`is_real` is false for padding. `is_exact` says which of the terms are."""
        self._model, self._effort = model, effort
        self._is_real, self._is_exact = is_real[:, None], is_exact

    def _tried(self, z: np.ndarray, is_wanted: np.ndarray | bool = True) -> Tried:
        is_wanted = np.broadcast_to(is_wanted & self._is_real, z.shape[:2])
        smooth, exact = self._model.trends(z, is_wanted), self._model.exact(z, is_wanted)
        values = np.concatenate([exact, smooth[..., exact.shape[-1] :]], axis=-1)
        offsets = np.nan_to_num(values - smooth, posinf=0, neginf=0)
        values[..., 1:] -= FEASIBLE * ~self._is_exact[1:]
        return Tried(z, values, offsets)

    def _on_trends(self, dimensions: int) -> np.ndarray:
        """The best point of each problem's trends."""

        def judged(z: np.ndarray, allowed: float) -> Tried:
            values = self._model.trends(z, np.broadcast_to(self._is_real, z.shape[:2]))
            values[..., 1:] -= allowed
            return Tried(z, values, values)

        z = np.broadcast_to(_spread(_STARTS, dimensions), (self._is_real.size, _STARTS, dimensions))
        starts = judged(z, 0).apart(_DESCENTS, 0.15).z
        everywhere = np.broadcast_to(self._is_real, starts.shape[:2])
        return judged(descended(self._model.trends, starts, everywhere), 1e-3).best().z

    def _shifted(self, start: np.ndarray) -> tuple[Tried, np.ndarray]:
        """The best point, and the terms at the optimum of the shifted trends."""
        last = found = self._tried(start)
        for margin in _MARGINS:
            offsets = last.offsets + np.where(self._is_exact, margin, _MARGINS[0])

            def terms(
                z: np.ndarray, is_wanted: np.ndarray, offsets: np.ndarray = offsets
            ) -> np.ndarray:
                return self._model.trends(z, is_wanted) + offsets

            z = descended(terms, last.z, self._is_real, radius=0.02)
            last = self._tried(z)
            found = found.joined(last)
        return found.best(), terms(z, self._is_real)[:, 0]

    def _around(self, centres: Tried, z: np.ndarray, best: Tried) -> Tried:
        """Tries each z that could beat the best, by the trends as shifted at its centre."""
        everywhere = np.broadcast_to(self._is_real, z.shape[:2])
        values = self._model.trends(z, everywhere)
        for _ in range(2 if values.shape[-1] > 1 and z.shape[-1] > 1 else 0):
            is_beyond = (values + centres.offsets)[..., 1:].max(axis=-1) > 0
            slopes = gradients(self._model.trends, z, values, is_beyond)
            z = np.where(is_beyond[..., None], _onto_limit(z, values + centres.offsets, slopes), z)
            values = np.where(is_beyond[..., None], self._model.trends(z, is_beyond), values)
        ripple = _STEEPEST * np.abs(z - centres.z).max(axis=-1, keepdims=True)
        ripple = _MOST_RIPPLE if self._effort.has_jumps else np.minimum(ripple, _MOST_RIPPLE)
        hoped = values + centres.offsets - ripple * self._is_exact
        hoped[..., 1:] -= FEASIBLE
        is_unknown = ~np.isfinite(values).all(axis=-1) & (best.excess > 0)
        return self._tried(z, (Tried(z, hoped, hoped).rank < best.rank) | is_unknown)

    def _corrected(self, tried: Tried, best: Tried) -> Tried:
        """Of each chain's points, the one that promises most is moved onto its exact limit."""
        problems, chains, _ = tried.rank.shape
        flat = tried.reshaped(problems, -1)
        is_known = flat.excess < np.inf
        slopes = gradients(
            self._model.trends, flat.z, self._model.trends(flat.z, is_known), is_known
        )
        z = _onto_limit(flat.z, flat.values, slopes)
        promise = flat.values[..., 0] + (slopes[..., 0, :] * (z - flat.z)).sum(axis=-1)
        is_near = np.abs(flat.values[..., 1:].max(axis=-1)) < _MOST_RIPPLE
        promise = np.where(is_near & np.isfinite(promise), promise, np.inf).reshape(
            tried.rank.shape
        )
        chosen = tried._replace(z=z.reshape(tried.z.shape)).at(promise.argmin(axis=-1))
        is_wanted = promise.min(axis=-1) < best.rank - _MARGINS[-1]
        return self._tried(chosen.z[:, :, 0], is_wanted).reshaped(problems, chains, 1)

    def polished(self, dimensions: int) -> tuple[Tried, np.ndarray]:
        """The best point of each problem, and the terms at the optimum of its shifted trends."""
        problems, (first, count, each, _) = self._is_real.size, self._effort
        best, on_trends = self._shifted(self._on_trends(dimensions))
        z = np.broadcast_to(_spread(first, dimensions), (problems, first, dimensions))
        radius = first ** (-1 / dimensions)
        chains = best.joined(self._around(best, z, best)).apart(count, 2.5 * radius)
        shrinking = min(2 * each ** (-1 / dimensions), 0.6)
        finest = _FINEST / 4 if self._effort.has_jumps and dimensions == 1 else _FINEST
        for number in range(math.ceil(math.log(finest / radius) / math.log(shrinking))):
            best, centres = chains.best(), Tried(*(x.repeat(each, axis=1) for x in chains))
            steps = np.tile(2 * _spread(each, dimensions, number) - 1, (count, 1))
            z = np.clip(centres.z + radius * shrinking**number * steps, 0, 1)
            tried = self._around(centres, z, best).reshaped(problems, count, each)
            tried = chains.reshaped(problems, count, 1).joined(tried)
            if self._is_exact[1:].any():
                tried = tried.joined(self._corrected(tried, best))
            chains = tried.best().reshaped(problems, count)
        return chains.best(), on_trends
