"""The private steps between the parameters and the outputs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from .. import model
from .declaration import Choice, declare
from .status import Doubt

if TYPE_CHECKING:
    from jax import Array

    from ..model import Link, Regime
    from ..model.choices import Classical, Protocol, Receiver, Statistics
    from ..model.clicks import ClickProbabilities
    from ..model.llv import LLVMoments
    from ..numerics.root_table import RootTable

# Settings, which a kernel may give other values.


def precision() -> str:
    return "float64"


def root_table() -> RootTable | None:
    return None


def xi_ceiling() -> float:
    return 1.0


def protocol_qi() -> Protocol:
    return "qi"


def protocol_ci() -> Protocol:
    return "ci"


# The link.


@declare(gives="link", if_chosen=Choice("target", "lambertian"))
def lambertian_link(reflectivity: Array, detector_area: Array, extinction: Array) -> Link:
    return model.Link(reflectivity, detector_area, extinction)


@declare(gives="link")
def specular_link(
    reflectivity: Array,
    detector_area: Array,
    extinction: Array,
    beam_waist: Array,
    divergence: Array,
) -> Link:
    return model.Link(reflectivity, detector_area, extinction, beam_waist, divergence)


def link_xi(link: Link, distance: Array) -> Array:
    return link.xi(distance)


# Regimes. Each protocol's has only the parameters that matter to it.


@declare(gives="pair_fraction", if_given=("jitter",))
def pairs_within_window(window: Array, jitter: Array) -> Array:
    return model.pair_fraction(window, jitter)


@declare(gives="pair_fraction")
def all_pairs() -> Array | float:
    return 1.0


def source_ci(
    n_signal: Array,
    n_background: Array,
    eta_signal: Array,
    statistics: Statistics,
    classical: Classical,
) -> Regime:
    """A regime with no return yet."""
    return model.Regime(
        n_signal=n_signal,
        n_background=n_background,
        xi=0.0,
        eta_signal=eta_signal,
        statistics=statistics,
        classical=classical,
    )


def source_qi(
    n_signal: Array,
    n_background: Array,
    eta_signal: Array,
    eta_idler: Array,
    n_background_idler: Array,
    pair_fraction: Array,
    statistics: Statistics,
    receiver: Receiver,
) -> Regime:
    """A regime with no return yet."""
    return model.Regime(
        n_signal=n_signal,
        n_background=n_background,
        xi=0.0,
        eta_signal=eta_signal,
        eta_idler=eta_idler,
        n_background_idler=n_background_idler,
        pair_fraction=pair_fraction,
        statistics=statistics,
        receiver=receiver,
    )


def regime64_p(source_p: Regime, xi: Array) -> Regime:
    """Parameters are derived in float64."""
    return model.as_arrays(replace(source_p, xi=xi))


def regime_p(regime64_p: Regime, precision: str) -> Regime:
    """The run's precision applies from here on."""
    return model.rounded(regime64_p, precision)


def regime(regime64_qi: Regime, classical: Classical) -> Regime:
    """The whole regime, for users' functions."""
    return replace(regime64_qi, classical=classical)


@declare(if_chosen=Choice("statistics", "thermal"))
def thermal_regime(regime64_ci: Regime) -> Regime:
    return regime64_ci


# What several outputs share.


def clicks_p(regime_p: Regime) -> ClickProbabilities:
    return model.click_probabilities(regime_p)


def llv_p(protocol: Protocol, regime_p: Regime, shots: Array) -> LLVMoments:
    return model.llv_moments(regime_p, protocol, shots)


def budget_shots(time_budget: Array, window: Array) -> Array:
    return time_budget / window


@declare(gives="threshold_p", if_given=("xi", "loss_db", "distance"))
def threshold_at_the_return(shots_p: Array) -> Array:
    return shots_p


@declare(gives="threshold_p", if_given=("time_budget",))
def threshold_at_the_greatest_range(budget_shots: Array) -> Array:
    """With no ξ given, N_t is the budget."""
    return budget_shots


@declare(gives="threshold_p")
def threshold_that_lacks_a_return(shots_p: Array) -> Array:
    """This is reached only to say that ξ is missing."""
    return shots_p


@declare(dtype="bool", doubt=Doubt.GAUSSIAN)
def valid_at_budget_p(protocol: Protocol, source_p: Regime, budget_shots: Array) -> Array:
    return model.gaussian_valid(source_p, protocol, budget_shots)


@declare(dtype="bool", doubt=Doubt.GAUSSIAN)
def valid_at_shots_p(protocol: Protocol, source_p: Regime, shots: Array, samples: Array) -> Array:
    return model.gaussian_valid(source_p, protocol, shots * samples)


@declare(dtype="bool", doubt=Doubt.TAIL)
def valid_detection_tail_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, samples: Array, llv_threshold: Array
) -> Array:
    return model.gaussian_tail_valid(
        regime64_p, protocol, True, shots * samples, llv_threshold * samples
    )


@declare(dtype="bool", doubt=Doubt.TAIL)
def valid_false_alarm_tail_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, samples: Array, llv_threshold: Array
) -> Array:
    return model.gaussian_tail_valid(
        regime64_p, protocol, False, shots * samples, llv_threshold * samples
    )
