"""One operating point, or a broadcastable array of them."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .arguments import require_plain
from .choices import CHOICES, Classical, Receiver, Statistics, require_choice
from .declaring import gives

REGIME_CHOICES = ("receiver", "classical", "statistics")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regime:
    """The source, the channel and the detectors, as a JAX pytree.

    The numbers are leaves and broadcast against each other. The choices are static. The numbers
    are not range-checked, because they may be tracers. They broadcast by position, so DataArrays
    whose dimensions do not line up are refused, and so is anything with a unit.

    Attributes:
        n_signal: Mean photon number n̄ sent in a shot.
        n_background: Mean background photon number n̄_B at the signal detector.
        xi: Fraction ξ of the sent light that returns.
        eta_signal: Efficiency of the signal detector.
        eta_idler: Efficiency of the idler detector.
        n_background_idler: Mean background photon number at the idler detector.
        pair_fraction: Share of true pairs that jitter leaves in one shot ("poisson" only).
        dead_shots_signal: The shots for which a click blinds the signal detector, or None.
        dead_shots_idler: The same for the idler detector.
        afterpulse_signal: The chance that a signal click causes a later one, or None.
        afterpulse_idler: The same for the idler detector.
        background_drift: Relative standard deviation of n̄_B from sample to sample, or None.
        classical_duty_cycle: The share of the shots into which CI's light is packed, or None.
        fading: Relative standard deviation of ξ from sample to sample, or None.
        fading_shots: The shots for which one level of ξ lasts. With None it lasts a sample.
        dead_gates_signal: The dead time over the gate, if the signal detector also clicks between
            its gates. With None it does not. It goes with `dead_shots_signal`.
        dead_gates_idler: The same for the idler detector.
        gate_share_signal: The gate's share of a shot, if the signal detector's afterpulses also
            come between its gates. With None they all count.
        gate_share_idler: The same for the idler detector.
        band_share: The share of the pairs' spectrum that the filters pass, or None.
        spectral_channels: The pairs of detectors that share that band ("poisson" only), or None.
            `n_background` and `n_background_idler` are then those at one detector.
        drift_shots: The shots for which one level of n̄_B lasts. With None it lasts a sample.
        pulse_fraction: The share of a classical pulse that jitter leaves in its shot, or None.
        spilled_fraction: The share of it that counts in other shots. It goes with the last.
        spilled_pairs: The share of the pairs' returns that counts in other shots. With None,
            all do that jitter takes out of their own, and none is lost between gates.
        other_bins: The further bins of a search, in which the receiver sees its background.
        receiver: "full" uses every signal click, and "coincidence" only the heralded ones.
            "tracking" measures the background in the unheralded ones.
        classical: The light of the CI beam, "thermal", with the pairs' spectrum, or "coherent".
        statistics: "thermal" for one mode a shot, "poisson" for many.

    Examples:
        >>> import jax, qisweep
        >>> regime = qisweep.Regime(n_signal=0.0219, n_background=0.0506, xi=0.00884)
        >>> slopes = jax.grad(qisweep.shots_required)(regime, "qi")
        >>> bool(slopes.xi < 0 < slopes.n_background)
        True
    """

    n_signal: Any
    n_background: Any
    xi: Any
    eta_signal: Any = 1.0
    eta_idler: Any = 1.0
    n_background_idler: Any = 0.0
    _: KW_ONLY
    pair_fraction: Any = 1.0
    dead_shots_signal: Any = None
    dead_shots_idler: Any = None
    afterpulse_signal: Any = None
    afterpulse_idler: Any = None
    background_drift: Any = None
    classical_duty_cycle: Any = None
    fading: Any = None
    fading_shots: Any = None
    dead_gates_signal: Any = None
    dead_gates_idler: Any = None
    gate_share_signal: Any = None
    gate_share_idler: Any = None
    other_bins: Any = None
    band_share: Any = None
    spectral_channels: Any = None
    drift_shots: Any = None
    pulse_fraction: Any = None
    spilled_fraction: Any = None
    spilled_pairs: Any = None
    receiver: Receiver = field(default="full", metadata={"static": True})
    classical: Classical = field(default="thermal", metadata={"static": True})
    statistics: Statistics = field(default="thermal", metadata={"static": True})

    def __post_init__(self) -> None:
        for name in REGIME_CHOICES:
            require_choice(name, getattr(self, name), CHOICES[name])
        require_plain(**vars(self))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Rounded(Regime):
    """A regime in a narrower dtype, with what rounding took from each fraction's complement."""

    corrections: Any = None


def as_arrays(regime: Regime) -> Regime:
    """The regime with every number an array, in their common float dtype."""
    arrays = jax.tree.map(jnp.asarray, regime, is_leaf=lambda x: isinstance(x, list | tuple))
    dtype = jnp.result_type(float, *jax.tree.leaves(arrays))
    return jax.tree.map(lambda leaf: leaf.astype(dtype), arrays)


@gives("regime_p", regime="regime64_p", dtype="precision")
@gives("sampled_p", regime="sampled64_p", dtype="precision")
@gives("rounded_source_p", regime="source_p", dtype="precision")
def rounded(regime: Regime, dtype: str) -> Regime:
    """The regime in this dtype. Near 1, a fraction such as ξ keeps the digits of 1 − ξ."""
    wide = as_arrays(regime)
    if wide.xi.dtype == dtype:
        return wide
    narrow = jax.tree.map(lambda leaf: leaf.astype(dtype), wide)
    corrections = {
        name: complement(wide, name).astype(dtype) - complement(narrow, name)
        for name in ("xi", "eta_signal", "eta_idler", "pair_fraction")
    }
    return _Rounded(**vars(narrow), corrections=jax.lax.stop_gradient(corrections))


def complement(regime: Regime, name: str) -> Array:
    """1 less one of the regime's fractions."""
    plain = 1 - getattr(regime, name)
    return plain + regime.corrections[name] if isinstance(regime, _Rounded) else plain


def gathered(**fields: Any) -> Regime:
    """A regime with these fields, and with no signal, background or return unless they say so.

    `quantities/regimes.py` gathers `source_qi`, `source_ci` and other partial regimes with this.
    """
    dark: dict[str, Any] = {"n_signal": 0.0, "n_background": 0.0, "xi": 0.0}
    return Regime(**dark | fields)


@gives("regime64_p", source="source_p")
def with_return(source: Regime, xi: Array) -> Regime:
    """The regime in which the fraction ξ of this source's light returns."""
    return as_arrays(replace(source, xi=xi))


@gives("regime")
def whole_regime(
    regime64_qi: Regime,
    classical: Classical,
    classical_duty_cycle: Array | None = None,
    pulse_fraction: Array | None = None,
    spilled_fraction: Array | None = None,
) -> Regime:
    """One regime that describes both QI and CI, which a user's function can ask for."""
    return replace(
        regime64_qi,
        classical=classical,
        classical_duty_cycle=classical_duty_cycle,
        pulse_fraction=pulse_fraction,
        spilled_fraction=spilled_fraction,
    )
