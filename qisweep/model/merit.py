"""Figures of merit other than N_t: the advantage, and the two of the paper's Appendix F."""

import itertools
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from . import fading
from .channels import all_channels
from .choices import Protocol
from .clicks import Channels, Noise, over_channels, pooled, signal_noise
from .declaring import gives
from .moments import lasting_share, live_trials
from .receivers import Receiver, receiver_for
from .regime import Regime
from .rounding import by_strength


@gives("advantage")
def advantage(shots_ci: Array, shots_qi: Array) -> Array:
    """The quantum advantage: N_t for CI divided by N_t for QI, as in Section III of the paper.

    It is NaN where QI never reaches its threshold.
    """
    return jnp.where(shots_qi < jnp.inf, shots_ci / shots_qi, jnp.nan)


@gives("snr_p", regime="regime_p")
def signal_to_noise(regime: Regime, protocol: Protocol) -> Array:
    """The paper's signal-to-noise ratio, p/p0, in a heralded shot or a lit one: Eq. (F1)."""
    expected = pooled(all_channels(regime, protocol), is_expected=True)
    return 1 + expected.excess / signal_noise(regime).odds


def _scores(receiver: Receiver, name: str) -> list[Array]:
    """For each channel, (∂p/∂x)/√(p·(1 − p)), where x is the regime's field of this name.

    Its square is the Fisher information on x in one shot of that channel.
    """

    def seen(value: Array) -> tuple[Channels, Noise]:
        changes: dict[str, Any] = {name: value}
        changed = replace(receiver.regime, **changes)
        return receiver.channels_in(changed), signal_noise(changed)

    value = getattr(receiver.regime, name)
    (parts, background), (changes, noise_change) = jax.jvp(seen, (value,), (jnp.ones_like(value),))
    scores = []
    for part, change in zip(parts, changes, strict=True):
        rise = background.q0 * by_strength(part, if_weak=change.excess, if_strong=-change.dark)
        rise -= noise_change.q0 * part.dark
        spread = jnp.sqrt(part.click(background)) * jnp.sqrt(background.q0 * part.dark)
        scores.append(rise / spread)
    return scores


def _counting_bound(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The Cramér-Rao bound on the variance of ξ, 1/(N·Σ w·(∂p/∂ξ)²/(p·(1 − p))): Eq. (F2).

    A background that drifts is a second unknown, with a Gaussian prior. For the tracking receiver
    it is a second unknown with no prior. The bound is then an element of the inverse of the 2 × 2
    Fisher matrix.
    """
    receiver = receiver_for(regime, protocol, shots)
    live_shots = shots * live_trials(regime, protocol).present
    parts, of_xi = receiver.channels, _scores(receiver, "xi")
    if_known = over_channels(parts, (live_shots * score * score for score in of_xi))
    if regime.background_drift is None and not receiver.compared:
        return 1 / if_known

    of_noise = _scores(receiver, "n_background")
    on_background = over_channels(parts, (score * score for score in of_noise))
    determinant = jnp.zeros_like(if_known)
    for i, j in itertools.combinations(range(len(parts)), 2):
        minor = of_xi[i] * of_noise[j] - of_xi[j] * of_noise[i]
        determinant += live_shots * parts[i].weight * parts[j].weight * minor * minor
    if receiver.compared:
        return on_background / determinant
    prior = live_shots * (regime.background_drift * regime.n_background) ** 2
    prior *= lasting_share(regime.drift_shots, shots)
    return (1 + prior * on_background) / (if_known + prior * determinant)


@gives("crlb_p", regime="regime_p")
def cramer_rao_bound(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The least variance that an unbiased estimate of ξ can have, after this many shots.

    Fading adds the variance of the sample's own mean return.
    """
    bound = _counting_bound(regime, protocol, shots)
    if regime.fading is None:
        return bound
    return fading.unless_steady(
        regime, bound + regime.xi**2 / fading.level_shape(regime, shots), bound
    )
