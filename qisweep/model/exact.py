"""φ and the shots to threshold under the true binomial counts. These need 64-bit mode."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from ..numerics.overlap import Outcomes, overlap
from .choices import Protocol
from .clicks import channels, heralded_channels, signal_noise
from .llv import coefficients
from .regime import Regime, as_arrays

_SHOTS_TOLERANCE = 1e-7
_MOST_STEPS = 200


def _outcomes(regime: Regime, protocol: Protocol) -> Outcomes:
    background = signal_noise(regime)
    rows = []
    for part in channels(regime, protocol):
        llv = coefficients(part, background)
        p0, q0 = part.weight * background.p0, part.weight * background.q0
        rows.append((p0, part.weight * part.click(background), llv.click))
        rows.append((q0, q0 * part.dark, llv.dark))
    if protocol == "qi" and regime.receiver == "coincidence":
        ignored = heralded_channels(regime)[1].weight
        rows.append((ignored, ignored, jnp.zeros_like(ignored)))
    return Outcomes.of(*(jnp.stack(column) for column in zip(*rows, strict=True)))


def _log_silence(regime: Regime, protocol: Protocol) -> Array:
    """With no background, the log of the chance that a shot gives the receiver no click."""
    clicks = jnp.asarray(sum(part.weight * part.excess for part in channels(regime, protocol)))
    return jnp.log1p(-jnp.minimum(clicks, 1))


def _pointwise(function: Callable[[Regime, Array], Array], regime: Regime, x: Array) -> Array:
    """One point after another, so that each does only the work it needs."""
    leaves, structure = jax.tree.flatten((as_arrays(regime), jnp.asarray(x, jnp.float64)))
    leaves = jnp.broadcast_arrays(*leaves)
    flat = jax.tree.unflatten(structure, [leaf.ravel() for leaf in leaves])
    return lax.map(lambda point: function(*point), flat).reshape(leaves[0].shape)


def exact_distinguishability(
    regime: Regime, protocol: Protocol, shots: Array, samples: Array
) -> Array:
    """P_D − P_FA at LLV > 0 for samples of floor(shots) shots, with the idler count random too."""

    def phi(regime: Regime, shots: Array) -> Array:
        noiseless = -jnp.expm1(shots * _log_silence(regime, protocol))
        noisy = 1 - overlap(_outcomes(regime, protocol), jnp.maximum(shots, 1))
        known = jnp.where(regime.n_background == 0, noiseless, noisy)
        return jnp.where(jnp.isnan(regime.xi), jnp.nan, jnp.where(shots < 1, 0, known))

    return _pointwise(phi, regime, jnp.floor(shots) * samples)


class _Bracket(NamedTuple):
    """Too few shots and enough, each with how far its z-score is from the target's."""

    low: Array
    high: Array
    low_gap: Array
    high_gap: Array
    moved: Array  # which end moved last: −1, +1, or 0 at the start
    steps: Array


def _search(outcomes: Outcomes, phi: Array) -> Array:
    """The Illinois method over whole shots. Against √N the z-score of φ is nearly straight."""

    def gap(overlap: Array) -> Array:
        return ndtri((1 - phi) / 2) - ndtri(jnp.clip(overlap, 1e-300, 1) / 2)

    def narrow(b: _Bracket) -> _Bracket:
        share = jnp.where(b.steps % 8 == 7, 0.5, b.low_gap / (b.low_gap - b.high_gap))
        guess = (jnp.sqrt(b.low) + share * (jnp.sqrt(b.high) - jnp.sqrt(b.low))) ** 2
        margin = jnp.maximum(1, _SHOTS_TOLERANCE / 2 * b.high)
        shots = jnp.round(jnp.clip(guess, b.low + margin, b.high - margin))
        new = gap(overlap(outcomes, shots))
        low_gap = b.low_gap * jnp.where(b.moved > 0, 0.5, 1)
        high_gap = b.high_gap * jnp.where(b.moved < 0, 0.5, 1)
        enough = _Bracket(b.low, shots, low_gap, new, jnp.array(1), b.steps + 1)
        too_few = _Bracket(shots, b.high, new, high_gap, jnp.array(-1), b.steps + 1)
        return jax.tree.map(lambda yes, no: jnp.where(new >= 0, yes, no), enough, too_few)

    def is_open(b: _Bracket) -> Array:
        return b.high - b.low > jnp.maximum(1, _SHOTS_TOLERANCE * b.high)

    # 1 − B^N ≤ φ ≤ √(1 − B^2N) brackets the answer. A Gaussian LLV gives the first z-scores.
    decay = jnp.abs(outcomes.log_b)
    low = jnp.maximum(jnp.ceil(-jnp.log1p(-phi * phi) / (2 * decay)) - 1, 0)
    high = jnp.maximum(jnp.ceil(-jnp.log1p(-phi) / decay), 1)
    low_gap, high_gap = (jnp.sqrt(2 * decay * n) + ndtri((1 - phi) / 2) for n in (low, high))
    zero = jnp.array(0)
    start = _Bracket(
        low, high, jnp.minimum(low_gap, -1e-3), jnp.maximum(high_gap, 1e-3), zero, zero
    )
    end = lax.while_loop(lambda b: is_open(b) & (b.steps < _MOST_STEPS), narrow, start)
    return jnp.where(is_open(end), jnp.nan, end.high)


def exact_shots(regime: Regime, protocol: Protocol, phi_target: Array) -> Array:
    """The fewest whole shots at which the exact φ reaches `phi_target`."""

    def shots(regime: Regime, phi: Array) -> Array:
        noiseless = jnp.ceil(-jnp.log1p(-phi) / jnp.abs(_log_silence(regime, protocol)))
        noisy = _search(_outcomes(regime, protocol), phi)
        known = jnp.where(regime.n_background == 0, jnp.maximum(noiseless, 1), noisy)
        return jnp.where(jnp.isnan(regime.xi), jnp.nan, known)

    return _pointwise(shots, regime, phi_target)
