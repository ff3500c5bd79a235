"""Two standards to hold N_t against: a homodyne receiver, and the limit for any source at all.

See "What `advantage` compares".
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv, gammaln

from ..counting.demand import surplus
from ..counting.gaussian import Response
from ..numerics.arithmetic import log_and_remainder, normal_tail
from ..numerics.secant import rising_root
from . import fading
from .clicks import capture
from .declaring import gives
from .regime import Regime, as_arrays

_FARTHEST = 40.0  # the most by which log N may exceed that of a steady target


@gives("one_mode_regime")
def one_mode_regime(
    n_signal: Array,
    mode_background: Array,
    xi: Array,
    eta_signal: Array,
    fading: Array | None = None,
    fading_shots: Array | None = None,
) -> Regime:
    """The regime of a receiver that has no click detector, and sees only the signal's own mode."""
    return as_arrays(
        Regime(n_signal, mode_background, xi, eta_signal, fading=fading, fading_shots=fading_shots)
    )


def _mean_amplitude(shape: Array) -> Array:
    """The mean amplitude E[√g] = Γ(k + 1/2)/(Γ(k)·√k), for a level g of gamma shape k."""
    small = jnp.minimum(shape, 1e3)
    exact = jnp.exp(gammaln(small + 0.5) - gammaln(small)) / jnp.sqrt(small)
    return jnp.where(shape < 1e3, exact, 1 - 1 / (8 * shape))


def _faded_homodyne_lack(regime: Regime, shots: Array, deflection: Array) -> Array:
    """1 − φ for homodyne detection of a fading return, at the steady target's deflection d'.

    The threshold is at half of the amplitude of the mean return. The mean amplitude of several
    levels is treated as that of one level, with their gamma shape and their mean.
    """
    shape = fading.level_shape(regime, shots)
    of_one_level = _mean_amplitude(fading.level_shape(regime, jnp.ones(())))
    power = (of_one_level / _mean_amplitude(shape)) ** 2
    noise = 1 / (power * deflection**2)
    step = Response(1 / (4 * power), jnp.zeros(()), (noise / (2 * power), 2 * noise, 0 * noise))
    sides = step.averaged(shape, lambda level: deflection * (0.5 - jnp.sqrt(power * level)))
    return normal_tail(deflection / 2) + sides.below


@gives("shots_homodyne", regime="one_mode_regime")
def homodyne_shots(regime: Regime, phi_target: Array) -> Array:
    """The shots to threshold for coherent light and a phase-stable homodyne receiver.

    The measured quadrature is Gaussian, with the mean √(η_S·ξ·n̄) and the variance (2n̄_B + 1)/4.
    So N = erfinv(φ_t)²·(4n̄_B + 2)/(η_S·ξ·n̄). With fading, the amplitude varies and the phase does
    not, and N is inf where φ levels off below its target.
    """
    returned = regime.eta_signal * regime.xi * regime.n_signal
    steady = erfinv(phi_target) ** 2 * (4 * regime.n_background + 2) / returned
    if regime.fading is None:
        return steady
    start = jnp.where(jnp.isfinite(steady), steady, 1)

    def spare(log_factor: Array) -> Array:
        deflection = 8**0.5 * erfinv(phi_target) * jnp.exp(log_factor / 2)
        lack = _faded_homodyne_lack(regime, start * jnp.exp(log_factor), deflection)
        return surplus(lack, 1 - phi_target)

    log_factor = rising_root(spare, -2.0, _FARTHEST, start=0.0)
    faded = steady * jnp.where(jnp.isnan(log_factor), jnp.inf, jnp.exp(log_factor))
    return fading.unless_steady(regime, faded, steady)


@gives("shots_quantum_limit", regime="one_mode_regime")
def quantum_limit_shots(regime: Regime, phi_target: Array) -> Array:
    """A lower bound on the shots to threshold, for any source this bright and any receiver.

    The fidelity bound of Nair and Gu, "Fundamental limits of quantum illumination" (2020), is 1 −
    φ² ≥ (1 − a)^(N·n̄), with the a of `capture`. So N = log(1 − φ_t²)/(n̄·log(1 − a)). With fading,
    the right side of the bound is averaged over the level, to first order in a.
    """
    a, missed = capture(regime)
    per_photon = jnp.where(missed == 0, jnp.inf, jnp.abs(log_and_remainder(-a, missed)[0]))
    exponent = -jnp.log1p(-(phi_target**2))
    return fading.trials_to_decay(regime, exponent / (regime.n_signal * per_photon), exponent)
