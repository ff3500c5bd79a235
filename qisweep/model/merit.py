"""Figures of merit beside N_t, and the yardsticks that it is held against."""

import itertools
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv

from ..numerics.arithmetic import log_and_remainder
from .choices import Protocol
from .clicks import Channel, Noise, capture, signal_noise
from .moments import over_channels
from .receivers import channels, is_tracking, signal_live
from .regime import Regime


def advantage(shots_ci: Array, shots_qi: Array) -> Array:
    return jnp.where(shots_qi < jnp.inf, shots_ci / shots_qi, jnp.nan)


def signal_to_noise(regime: Regime, protocol: Protocol) -> Array:
    """The click probability with the object over that without it; for QI, of coincidences."""
    return 1 + channels(regime, protocol)[0].excess / signal_noise(regime).odds


def _scores(regime: Regime, protocol: Protocol, name: str) -> list[Array]:
    """For each channel, (∂p/∂x)/√(p·(1 − p)), where x is the named parameter."""

    def seen(value: Array) -> tuple[tuple[Channel, ...], Noise]:
        changes: dict[str, Any] = {name: value}
        changed = replace(regime, **changes)
        return channels(changed, protocol), signal_noise(changed)

    value = getattr(regime, name)
    (parts, background), (changes, noise_change) = jax.jvp(seen, (value,), (jnp.ones_like(value),))
    scores = []
    for part, change in zip(parts, changes, strict=True):
        rise = background.q0 * jnp.where(part.excess < 0.5, change.excess, -change.dark)
        rise -= noise_change.q0 * part.dark
        spread = jnp.sqrt(part.click(background)) * jnp.sqrt(background.q0 * part.dark)
        scores.append(rise / spread)
    return scores


def cramer_rao_bound(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The least variance of an unbiased estimate of ξ: 1/(N·Σ w·(∂p/∂ξ)²/(p·(1 − p))).

    A background that drifts is a second unknown, and the tracking receiver knows nothing of it.
    """
    live_shots = shots * signal_live(regime, protocol).present
    parts, of_xi = channels(regime, protocol), _scores(regime, protocol, "xi")
    if_known = over_channels(parts, (live_shots * score * score for score in of_xi))
    if regime.background_drift is None and not is_tracking(regime, protocol):
        return 1 / if_known

    of_noise = _scores(regime, protocol, "n_background")
    on_background = over_channels(parts, (score * score for score in of_noise))
    determinant = jnp.zeros_like(if_known)
    for i, j in itertools.combinations(range(len(parts)), 2):
        minor = of_xi[i] * of_noise[j] - of_xi[j] * of_noise[i]
        determinant += live_shots * parts[i].weight * parts[j].weight * minor * minor
    if is_tracking(regime, protocol):
        return on_background / determinant
    doubt = live_shots * (regime.background_drift * regime.n_background) ** 2
    return (1 + doubt * on_background) / (if_known + doubt * determinant)


def homodyne_shots(regime: Regime, phi_target: Array) -> Array:
    """Shots for coherent light of the same brightness and a phase-stable homodyne receiver."""
    returned = regime.eta_signal * regime.xi * regime.n_signal
    return erfinv(phi_target) ** 2 * (4 * regime.n_background + 2) / returned


def quantum_limit_shots(regime: Regime, phi_target: Array) -> Array:
    """Nair and Gu's fidelity bound on the shots, for any source this bright and any receiver."""
    a, missed = capture(regime)
    per_photon = jnp.where(missed == 0, jnp.inf, jnp.abs(log_and_remainder(-a, missed)[0]))
    return -jnp.log1p(-(phi_target**2)) / (regime.n_signal * per_photon)
