"""The `Regime`: all the numbers that describe a lidar at one operating point, or at an array."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .arguments import require_plain
from .choices import CHOICES, Classical, ReceiverChoice, Statistics, require_choice
from .declaring import gives

REGIME_CHOICES = ("receiver", "classical", "statistics")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regime:
    """The source, the path and the detectors of a lidar, as a JAX pytree.

    Each number may be an array, and they broadcast against each other. They are the leaves of the
    pytree, and the three choices are static. No number has a unit: times are counted in shots. A
    field that is None stands for an effect that the lidar does not have.

    The ranges of the numbers are not checked, because JAX may be tracing them. Quantities with
    units are refused, and so are DataArrays whose dimensions do not line up, since they broadcast
    by position.

    Attributes:
        n_signal: The mean number of photons n̄ sent in a shot.
        n_background: The mean number of background photons n̄_B that the signal detector detects in
            a shot.
        xi: The fraction ξ of the sent light that returns.
        eta_signal: The efficiency of the signal detector, from 0 to 1.
        eta_idler: The efficiency of the idler detector, from 0 to 1.
        n_background_idler: The mean number of background photons that the idler detector detects in
            a shot.
        pair_fraction: The share of the pairs whose two photons fall in the same shot despite
            jitter. It is used only with `statistics="poisson"`.
        dead_shots_signal: The number of shots for which a click blinds the signal detector.
        dead_shots_idler: The same for the idler detector.
        afterpulse_signal: The probability that a signal click causes a later one.
        afterpulse_idler: The same for the idler detector.
        background_drift: The relative standard deviation of n̄_B from sample to sample.
        classical_duty_cycle: The share of the shots that CI lights, at the same mean power.
        fading: The relative standard deviation of ξ from sample to sample.
        fading_shots: The number of shots for which one level of ξ lasts. With None, it lasts for a
            whole sample.
        dead_gates_signal: The dead time divided by the gate, for a signal detector that also clicks
            between its gates. Give `dead_shots_signal` with it.
        dead_gates_idler: The same for the idler detector.
        gate_share_signal: The gate's share of a shot, for a signal detector whose afterpulses also
            come between its gates. With None, all afterpulses are counted.
        gate_share_idler: The same for the idler detector.
        band_share: The share of the pairs' spectrum that the filters pass.
        spectral_channels: The number of pairs of detectors that share that band, with
            `statistics="poisson"`. `n_background` and `n_background_idler` are then those at one
            detector.
        drift_shots: The number of shots for which one level of n̄_B lasts. With None, it lasts for
            a whole sample.
        pulse_fraction: The share of a classical pulse that stays in its shot despite jitter.
        spilled_fraction: The share of a classical pulse that is counted in other shots. Give it
            with `pulse_fraction`.
        spilled_pairs: The share of the pairs whose returning photon is counted in another shot.
            With None, that is 1 − `pair_fraction`, so none is lost between gates.
        other_bins: The number of further bins in a search, in which the receiver can measure a
            drifting background.
        receiver: "full" uses every signal click, and "coincidence" only those in shots with an
            idler click. "tracking" measures the background in the other shots, and subtracts it.
        classical: The light of the CI beam: "thermal", with the pairs' spectrum, or "coherent".
        statistics: "thermal" for one mode in each shot, or "poisson" for many.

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
    receiver: ReceiverChoice = field(default="full", metadata={"static": True})
    classical: Classical = field(default="thermal", metadata={"static": True})
    statistics: Statistics = field(default="thermal", metadata={"static": True})

    def __post_init__(self) -> None:
        for name in REGIME_CHOICES:
            require_choice(name, getattr(self, name), CHOICES[name])
        require_plain(**vars(self))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Rounded(Regime):
    """A regime in a narrower dtype, with the rounding error in 1 − x for each fraction x."""

    corrections: Any = None


def as_arrays(regime: Regime) -> Regime:
    """The regime with every number as a JAX array, all in one floating-point dtype."""
    arrays = jax.tree.map(jnp.asarray, regime, is_leaf=lambda x: isinstance(x, list | tuple))
    dtype = jnp.result_type(float, *jax.tree.leaves(arrays))
    return jax.tree.map(lambda leaf: leaf.astype(dtype), arrays)


@gives("regime_p", regime="regime64_p", dtype="precision")
@gives("sampled_p", regime="sampled64_p", dtype="precision")
@gives("rounded_source_p", regime="source_p", dtype="precision")
def rounded(regime: Regime, dtype: str) -> Regime:
    """The regime in this dtype.

    Parameters are always derived in float64, and a run's own precision applies from here on. In
    float32, a fraction near 1 would lose the digits of its complement, such as 1 − ξ, so those are
    kept beside it for `complement`.
    """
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
    """1 − x, for the regime's fraction x of this name, to the full precision of its dtype."""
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
