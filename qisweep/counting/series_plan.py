"""Chooses the period and the length of a point's Fourier series, which `inversion.py` sums.

The period must span the tilted distribution of Λ, or its copies overlap. The length must reach the
frequencies at which χ^N still matters.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import log, total
from ..numerics.trigonometry import TURN
from .batches import TERMS, Needs
from .outcomes import Outcomes, Tilted
from .rare import Rare

_SIGMAS, _JUMPS = 6.5, 6  # how far a sum reaches beyond its mean
_MOST_REVIVALS = 4


class Series(NamedTuple):
    """What is fixed while N and τ vary."""

    outcomes: Outcomes
    tilted: Tilted
    period: Array
    means: Array  # of one trial's l, under each hypothesis
    rare: tuple[Rare, Rare]  # under each hypothesis

    @property
    def is_lattice(self) -> bool:
        return len(self.outcomes.llv) == 2

    @property
    def spacing(self) -> Array:
        """Of the lattice."""
        return jnp.abs(self.outcomes.llv[0] - self.outcomes.llv[1])


def snapped(outcomes: Outcomes, trials: Array, threshold: Array) -> Array:
    """On a lattice, the equivalent threshold that is half-way between two of its points."""
    return threshold if len(outcomes.llv) > 2 else between_points(outcomes.llv, trials, threshold)


def between_points(scores: Array, trials: Array, threshold: Array) -> Array:
    low, spacing = scores.min(axis=0), jnp.abs(scores[0] - scores[1])
    count = (threshold - trials * low) / spacing
    return threshold + spacing * (jnp.floor(count) + 0.5 - count) * (jnp.abs(count) < 2.0**48)


def planned(
    outcomes: Outcomes,
    tilt: Array | float,
    trials: Array,
    threshold: Array,
    extra_sigmas: float,
    longest: Array | float,
) -> Series:
    """A series for about these trials, with `extra_sigmas` more standard deviations than usual."""
    tilted = outcomes.tilted(tilt)
    deviation, jump = jnp.sqrt(trials * tilted.variance), tilted.jump
    offset = jnp.abs(threshold - trials * tilted.mean)
    period = 2 * offset + (_SIGMAS + extra_sigmas) * deviation + (_JUMPS + extra_sigmas) * jump
    period = jnp.maximum(jnp.minimum(period, longest), 1e-150)
    means = jnp.stack([outcomes.tilted(hypothesis).mean for hypothesis in (0.0, 1.0)])
    rare = Rare.of(outcomes, outcomes.absent, tilted), Rare.of(outcomes, outcomes.present, tilted)
    series = Series(outcomes, tilted, period, means, rare)
    if series.is_lattice:
        halves = jnp.maximum(jnp.ceil(period / series.spacing / 2), TERMS)
        return series._replace(period=2 * halves * series.spacing)
    return series


def needs(
    series: Series, trials: Array, order: int, tolerance: float, seeks_peaks: bool = False
) -> Needs:
    """Terms enough to reach the side peaks of χ^N, which a comparison of short series cannot see.

    An outcome with the step a revives χ^N at t = 2π/a, unless smaller steps have damped it by then.
    That adds about (a/σ)^order to the result, relatively. Larger steps part Λ's distribution into
    peaks. For a threshold that `seeks_peaks`, σ is that of one peak.
    """
    tilted = series.tilted
    steps, counts = jnp.abs(tilted.steps), trials * tilted.weight * (1 - tilted.weight)
    deviation = jnp.sqrt(trials * tilted.variance)
    roughness = steps.max(axis=0) / deviation
    if series.is_lattice:
        return Needs(jnp.ones_like(trials), roughness)
    sharpness = jnp.maximum(1 / deviation, jnp.abs(tilted.tilt - 0.5) + 0.5)
    highest = jnp.zeros_like(trials)
    for own, step in enumerate(steps):
        revival = TURN / jnp.maximum(step, 1e-300)
        others = (jnp.arange(len(steps)) != own)[:, None]
        is_fine = steps * revival < math.pi
        damping = total(jnp.where(others & is_fine, 0.3 * counts * (steps * revival) ** 2, 0))
        share = jnp.minimum(sharpness / revival, 1) ** order
        if seeks_peaks:
            is_within = steps < 8 * step
            width = jnp.sqrt(total(jnp.where(is_within, counts * steps**2, 0)))
            likeliest = 1 / jnp.sqrt(1 + TURN * total(jnp.where(is_within, 0, counts)))
            in_peak = 4 * likeliest / revival / jnp.maximum(width * revival, TURN)
            share = jnp.maximum(share, in_peak)
        size = jnp.minimum(counts[own], 1) * 2 * share
        excess = log(size / tolerance + 1e-300)
        revivals = jnp.minimum(
            jnp.sqrt(jnp.maximum(excess, 0) / (damping + 1e-300)), _MOST_REVIVALS
        )
        highest = jnp.maximum(highest, jnp.where(revivals > 0.8, revival * revivals, 0))
    return Needs(1.5 * highest * series.period / TURN, roughness)
