"""The private steps between the parameters and the outputs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from .. import model
from .declaration import NOTHING, declare
from .records import Choice, Part
from .status import Status

if TYPE_CHECKING:
    from jax import Array

    from ..model import Peak, Regime
    from ..model.choices import Classical, Gating, Protocol, Receiver
    from ..model.clicks import ClickProbabilities
    from ..model.counters import Readings
    from ..model.detectors import Timing
    from ..model.gaussian import LLVMoments
    from ..numerics.root_series import Roots

# Settings, which a kernel may give other values.


def precision() -> str:
    return "float64"


def root_table() -> Roots | None:
    return None


def share_ceiling() -> float:
    """The most that ξ, or the gate's share of a shot, may be."""
    return 1.0


@declare(gives=NOTHING)
def nothing() -> None:
    return None


def protocol_qi() -> Protocol:
    return "qi"


def protocol_ci() -> Protocol:
    return "ci"


# The detectors.


@declare(if_given=("gate",), if_above_one=Status.GATE_TOO_LONG)
def gate_share(gate: Array, window: Array) -> Array:
    """Just under it, so that rounding does not take a gate of one whole shot past 1."""
    return gate / window * (1 - 1e-12)


@declare(gives="exposure", if_given=("gate",))
def gated_exposure(gate: Array, gate_share: Array, share_ceiling: float) -> Array:
    """The time in a shot for which the detectors count."""
    return model.physical(gate, gate_share, share_ceiling)


@declare(gives="exposure")
def whole_exposure(window: Array) -> Array:
    return window


@declare(gives="dark_photons", if_given=("signal_dark_rate",))
def dark_photons_from_rate(signal_dark_rate: Array, exposure: Array) -> Array:
    return signal_dark_rate * exposure


@declare(gives="dark_photons")
def no_dark_photons() -> Array | float:
    return 0.0


@declare(gives="timing", if_chosen=Choice("statistics", "thermal"))
def single_mode_pulses() -> Timing:
    return "pulsed"


@declare(gives="timing")
def timing_of_many_modes(gate: Array | None = None) -> Timing:
    return "continuous" if gate is None else "pulsed"


def dead_pulses_signal(dead_time_signal: Array, window: Array, timing: Timing) -> Array | None:
    """The dead time in pulse periods, if there are pulses."""
    return dead_time_signal / window if timing == "pulsed" else None


def dead_pulses_idler(dead_time_idler: Array, window: Array, timing: Timing) -> Array | None:
    return dead_pulses_signal(dead_time_idler, window, timing)


@declare(
    if_given=("dead_time_signal",),
    ramp="dead_pulses_signal",
    part=Part.SIGNAL_OVER_TIME,
    is_imperfection=True,
)
def dead_shots_signal(dead_time_signal: Array, window: Array, timing: Timing) -> Array:
    return model.dead_shots(dead_time_signal, window, timing)


@declare(
    if_given=("dead_time_idler",),
    ramp="dead_pulses_idler",
    part=Part.IDLER_OVER_TIME,
    is_imperfection=True,
)
def dead_shots_idler(dead_time_idler: Array, window: Array, timing: Timing) -> Array:
    return model.dead_shots(dead_time_idler, window, timing)


@declare(
    if_given=("dead_time_signal",),
    and_given=("gate",),
    part=Part.SIGNAL_OVER_TIME,
    is_imperfection=True,
)
def dead_gates_signal(dead_time_signal: Array, exposure: Array, gating: Gating) -> Array | None:
    """For a detector that runs free."""
    return dead_time_signal / exposure if gating == "software" else None


@declare(
    if_given=("dead_time_idler",),
    and_given=("gate",),
    part=Part.IDLER_OVER_TIME,
    is_imperfection=True,
)
def dead_gates_idler(dead_time_idler: Array, exposure: Array, gating: Gating) -> Array | None:
    return dead_gates_signal(dead_time_idler, exposure, gating)


@declare(
    if_given=("afterpulse_signal",),
    and_given=("gate",),
    part=Part.SIGNAL_OVER_TIME,
    is_imperfection=True,
)
def gate_share_signal(gate_share: Array, gating: Gating) -> Array | None:
    return gate_share if gating == "software" else None


@declare(if_given=("afterpulse_idler",), and_given=("gate",), part=Part.IDLER, is_imperfection=True)
def gate_share_idler(gate_share: Array, gating: Gating) -> Array | None:
    return gate_share_signal(gate_share, gating)


# Regimes. `regimes.py` gathers source_qi and source_ci, which have no return yet.


@declare(gives="classical_light", if_chosen=Choice("statistics", "thermal"))
def light_as_chosen(classical: Classical) -> Classical:
    return classical


@declare(gives="classical_light", if_given=("band_share", "detector_pairs"))
def light_with_a_spectrum(classical: Classical) -> Classical:
    return classical


@declare(gives="classical_light")
def light_of_many_modes() -> Classical:
    """Its counts are Poisson, whichever was chosen."""
    return "coherent"


@declare(
    gives="classical_receiver", if_given=("classical_duty_cycle",), and_given=("background_drift",)
)
def receiver_of_pulses(receiver: Receiver) -> Receiver:
    return "tracking" if receiver == "tracking" else "full"


@declare(gives="classical_receiver")
def receiver_of_a_steady_beam() -> Receiver:
    return "full"


@declare(if_given=("fading_time",), part=Part.RETURN_OVER_TIME, is_imperfection=True)
def fading_shots(fading_time: Array, window: Array, fading: Array) -> Array:
    """It takes the fading only so that a sweep which lacks that is told."""
    return fading_time / window


@declare(if_given=("drift_time",), part=Part.SIGNAL_OVER_TIME, is_imperfection=True)
def drift_shots(drift_time: Array, window: Array, background_drift: Array) -> Array:
    return drift_time / window


def regime64_p(source_p: Regime, xi: Array) -> Regime:
    """Parameters are derived in float64."""
    return model.as_arrays(replace(source_p, xi=xi))


def regime_p(regime64_p: Regime, precision: str) -> Regime:
    """The run's precision applies from here on."""
    return model.rounded(regime64_p, precision)


def all_shots(shots: Array, samples: Array) -> Array:
    return shots * samples


def all_whole_shots(shots: Array, samples: Array) -> Array:
    return model.whole_shots(shots) * samples


def total_threshold(llv_threshold: Array, samples: Array) -> Array:
    """On the sum of the samples' LLVs."""
    return llv_threshold * samples


def sampled64_p(regime64_p: Regime, shots: Array, samples: Array) -> Regime:
    """For one sample of all the shots."""
    return model.over_samples(regime64_p, shots, samples)


def sampled_p(sampled64_p: Regime, precision: str) -> Regime:
    return model.rounded(sampled64_p, precision)


def regime(
    regime64_qi: Regime,
    classical: Classical,
    classical_duty_cycle: Array | None = None,
    pulse_fraction: Array | None = None,
    spilled_fraction: Array | None = None,
) -> Regime:
    """The whole regime, for users' functions."""
    return replace(
        regime64_qi,
        classical=classical,
        classical_duty_cycle=classical_duty_cycle,
        pulse_fraction=pulse_fraction,
        spilled_fraction=spilled_fraction,
    )


def one_mode_regime(
    n_signal: Array,
    mode_background: Array,
    xi: Array,
    eta_signal: Array,
    fading: Array | None = None,
    fading_shots: Array | None = None,
) -> Regime:
    """For the yardsticks, which have no click detector, and pick out the signal's own mode."""
    return model.as_arrays(
        model.Regime(
            n_signal, mode_background, xi, eta_signal, fading=fading, fading_shots=fading_shots
        )
    )


# What several outputs share.


def clicks_p(regime_p: Regime) -> ClickProbabilities:
    return model.click_probabilities(regime_p)


def counter_readings(regime64_qi: Regime) -> Readings:
    return model.readings(regime64_qi)


def llv_p(protocol: Protocol, regime_p: Regime, shots: Array) -> LLVMoments:
    return model.llv_moments(regime_p, protocol, shots)


@declare(if_chosen=Choice("statistics", "poisson"))
def delay_peak_p(
    protocol: Protocol,
    regime64_p: Regime,
    budget_shots: Array,
    exposure: Array,
    peak_width_p: Array,
) -> Peak:
    return model.Peak.of(regime64_p, protocol, budget_shots, exposure, peak_width_p)


@declare(gives="threshold_p", if_given=("xi", "loss_db", "distance"))
def threshold_at_the_return(gaussian_shots_p: Array) -> Array:
    return gaussian_shots_p


@declare(gives="threshold_p", if_given=("time_budget",))
def threshold_at_the_greatest_range(shots_at_gaussian_range_p: Array) -> Array:
    """With no ξ given, N_t is the budget."""
    return shots_at_gaussian_range_p


@declare(gives="threshold_p")
def threshold_that_lacks_a_return(gaussian_shots_p: Array) -> Array:
    """This is reached only to say that ξ is missing."""
    return gaussian_shots_p


def gaussian_trials(p_absent: Array) -> Array:
    return model.gaussian_trials(p_absent / (1 - p_absent))


@declare(ramp="gaussian_trials")
def whole_gaussian_trials(gaussian_trials: Array) -> Array:
    return model.whole_part(gaussian_trials)


def gaussian_margin_qi(
    source_qi: Regime, threshold_qi: Array, whole_gaussian_trials: Array
) -> Array:
    return threshold_qi / model.fewest_gaussian_shots(source_qi, "qi", whole_gaussian_trials)


def gaussian_margin_ci(source_ci: Regime, threshold_ci: Array) -> Array:
    return threshold_ci / model.fewest_gaussian_shots(source_ci, "ci")
