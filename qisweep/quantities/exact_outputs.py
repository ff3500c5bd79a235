"""The outputs under the true counting statistics."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .status import Status

if TYPE_CHECKING:
    from jax import Array

    from ..model import Regime
    from ..model.choices import Protocol


@declare(symbol=r"\phi_\mathrm{exact}", differentiable=False, costly=True)
def phi_exact_p(protocol: Protocol, regime64_p: Regime, shots: Array, samples: Array) -> Array:
    """exact distinguishability"""
    return model.exact_distinguishability(regime64_p, protocol, shots, samples)


@declare(
    symbol=r"N_\mathrm{exact}", if_nan=Status.NO_CONVERGENCE, differentiable=False, costly=True
)
def shots_exact_p(protocol: Protocol, regime64_p: Regime, phi_target: Array) -> Array:
    """exact shots to threshold"""
    return model.exact_shots(regime64_p, protocol, phi_target)


@declare(
    symbol=r"N_\mathrm{exact}^\mathrm{CI}/N_\mathrm{exact}^\mathrm{QI}",
    differentiable=False,
    costly=True,
)
def advantage_exact(shots_exact_ci: Array, shots_exact_qi: Array) -> Array:
    """exact quantum advantage"""
    return model.advantage(shots_exact_ci, shots_exact_qi)
