"""Figures of merit beside N_t, and the yardsticks that it is held against."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv

from ..numerics.arithmetic import log_and_remainder
from .choices import Protocol
from .clicks import capture, channels, signal_noise
from .regime import Regime


def advantage(shots_ci: Array, shots_qi: Array) -> Array:
    return jnp.where(shots_qi < jnp.inf, shots_ci / shots_qi, jnp.nan)


def signal_to_noise(regime: Regime, protocol: Protocol) -> Array:
    """The click probability with the object over that without it; for QI, of coincidences."""
    return 1 + channels(regime, protocol)[0].excess / signal_noise(regime).odds


def cramer_rao_bound(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The least variance of an unbiased estimate of ξ: 1/(N·Σ w·(∂p/∂ξ)²/(p·(1 − p)))."""
    parts, slopes = jax.jvp(
        lambda xi: channels(replace(regime, xi=xi), protocol),
        (regime.xi,),
        (jnp.ones_like(regime.xi),),
    )
    background = signal_noise(regime)
    information = jnp.zeros(())
    for part, slope in zip(parts, slopes, strict=True):
        rise = jnp.where(part.excess < 0.5, slope.excess, -slope.dark)
        per_shot = (rise / part.click(background)) * (rise / part.dark) * background.q0
        information += shots * part.weight * per_shot
    return 1 / information


def homodyne_shots(regime: Regime, phi_target: Array) -> Array:
    """Shots for coherent light of the same brightness and a phase-stable homodyne receiver."""
    returned = regime.eta_signal * regime.xi * regime.n_signal
    return erfinv(phi_target) ** 2 * (4 * regime.n_background + 2) / returned


def quantum_limit_shots(regime: Regime, phi_target: Array) -> Array:
    """Nair and Gu's fidelity bound on the shots, for any source this bright and any receiver."""
    a, missed = capture(regime)
    per_photon = jnp.where(missed == 0, jnp.inf, jnp.abs(log_and_remainder(-a, missed)[0]))
    return -jnp.log1p(-(phi_target**2)) / (regime.n_signal * per_photon)
