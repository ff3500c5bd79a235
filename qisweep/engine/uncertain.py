"""Adds intervals to a kernel's outputs, from draws of its uncertain inputs.

Every point has the same draws. They are reduced on the device, a tile at a time.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ..numerics.root_series import Roots
from ..quantities import Catalogue, Domain, Status
from ..quantities.flags import BEYOND_MODEL, FAILED_DRAWS, type_for
from ..quantities.records import Choice
from ..spec.joint import Joint
from ..spec.uncertainty import ENDS, Spread
from .kernel import Kernel, SweepKernel, TileSize
from .programs import Program, Runner
from .tile_data import TileInputs, TileResults

DRAWS, COSTLY_DRAWS = 4096, 2048
_MOST_AT_ONCE = {"cpu": 1 << 16}  # points times draws


def even_shares(count: int, inputs: int) -> np.ndarray:
    """Sobol's sequence, with each point in the middle of its slice of every axis."""
    from scipy.stats import qmc

    return qmc.Sobol(inputs, scramble=False).random(count).T + 0.5 / count


@functools.lru_cache(8)
def _joint_draws(joint: Joint) -> np.ndarray:
    """A row for each of a fit's parameters, with normal errors in it or in its logarithm.

    Draws outside the fit's bounds are passed over. Moving them inside would spoil a product that
    the fit has fixed.
    """
    from scipy import special

    value, low, high, is_log = np.array([each[1:5] for each in joint.fitted], float).T
    scales = np.where(is_log, value, 1)
    covariance = np.array([each.covariance for each in joint.fitted]) / np.outer(scales, scales)
    deviations = np.sqrt(covariance.diagonal())
    levels, axes = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    root = deviations[:, None] * (axes * np.sqrt(levels.clip(0)))[:, ::-1]
    for count in (DRAWS, DRAWS << 4, DRAWS << 8):
        steps = (root @ special.ndtri(even_shares(count, value.size))).T
        draws = np.where(is_log, value * np.exp(steps * is_log), value + steps)
        if len(draws := draws[((draws >= low) & (draws <= high)).all(axis=1)]) > DRAWS / 2:
            break
    return (draws[:DRAWS] if len(draws) else value[None]).T


def draws_of(
    uncertain: Spread | Joint, parameters: Mapping[str, Any], shares: Any, catalogue: Catalogue
) -> dict[str, Array]:
    """The values of one uncertain input, or of a fit's, for these shares between 0 and 1."""
    if isinstance(uncertain, Spread):
        quantity = catalogue.parameters[uncertain.name]
        value = parameters.get(uncertain.name, jnp.asarray(quantity.default or 0, float))
        return {uncertain.name: _drawn(uncertain, value, jnp.asarray(shares), quantity.domain)}
    draws = _joint_draws(uncertain)
    picked = zip(uncertain.fitted, draws[:, (shares * draws.shape[1]).astype(int)], strict=True)
    return {each.name: jnp.asarray(x) for each, x in picked if each.name in uncertain.names}


def _drawn(spread: Spread, value: Any, shares: Any, domain: Domain) -> Array:
    """The values that these shares of the draws are under. None is outside the domain."""
    if not spread.deviation:
        return value + 0 * shares
    if spread.is_relative:
        ends = -jnp.inf, jnp.log(domain.high / jnp.abs(value))
    else:
        ends = domain.low - value, domain.high - value
    low, high = (ndtr(end / spread.deviation) for end in ends)
    change = spread.deviation * ndtri(low + shares * (high - low))
    found = value * jnp.exp(change) if spread.is_relative else value + change
    return jnp.clip(found, domain.low, domain.high)


@dataclass(frozen=True)
class UncertainKernel:
    nominal: SweepKernel
    spreads: tuple[Spread | Joint, ...]
    outputs: tuple[str, ...]  # that get an interval

    @property
    def precision(self) -> str:
        return self.nominal.precision

    @property
    def catalogue(self) -> Catalogue:
        return self.nominal.catalogue

    @property
    def tolerances(self) -> dict[str, float]:
        own = self.nominal.tolerances
        return own | {f"{n}_{end}": own[n] for n in self.outputs if n in own for end in ENDS}

    @property
    def draws(self) -> int:
        return COSTLY_DRAWS if replace(self.nominal, outputs=self.outputs).is_costly else DRAWS

    def under(self, choice: Choice) -> Kernel:
        return replace(self, nominal=self.nominal.under(choice))

    def tile_size(self, platform: str) -> TileSize:
        return TileSize(most=_MOST_AT_ONCE.get(platform, 1 << 21) // self.draws, least=1)

    def for_check(self, is_long_run: bool) -> tuple[Kernel, int]:
        """One interval costs as much as thousands of points."""
        return (self, 1) if is_long_run else self.nominal.for_check(is_long_run)

    def compute(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        nominal = self.nominal.compute(inputs, table, points, runner)
        draws = runner(Program(UncertainKernel.inputs_of_draws, (self,)), inputs)
        kernel = replace(self.nominal, outputs=self.outputs, is_limited=False)
        found = kernel.compute(draws, None, points * self.draws, runner)
        reduce = Program(UncertainKernel.with_intervals, (self,))
        return runner(reduce, nominal, found, draws.parameters)

    def inputs_of_draws(self, inputs: TileInputs) -> TileInputs:
        """With the draws on a new last axis."""
        parameters = {name: jnp.asarray(x)[..., None] for name, x in inputs.parameters.items()}
        for spread, shares in zip(
            self.spreads, even_shares(self.draws, len(self.spreads)), strict=True
        ):
            parameters |= draws_of(spread, parameters, shares, self.catalogue)
        return TileInputs(parameters, variant=jnp.zeros((*inputs.shape, 1), jnp.int8))

    def with_intervals(
        self, nominal: TileResults, found: TileResults, parameters: dict[str, Array]
    ) -> TileResults:
        """An inf draw counts as large. A NaN is left out, and reported.

        A draw beyond the model's limits keeps its place in the order. An end on one is NaN.
        """
        variables, status = dict(nominal.variables), nominal.status
        has_nan = has_failed = jnp.zeros(status.shape, bool)
        of_limits = found.flags & (BEYOND_MODEL & np.iinfo(found.flags.dtype).max)
        met = jnp.zeros(status.shape, of_limits.dtype)
        for name in self.outputs:
            is_limited = bool(self.nominal.needs(parameters, name).limits)
            values = jnp.broadcast_to((parameters | found.variables)[name], found.status.shape)
            ordered, count = jnp.sort(values), (~jnp.isnan(values)).sum(axis=-1, keepdims=True)
            has_nan |= (count[..., 0] < self.draws) & ~jnp.isnan(variables[name])
            for end, share in ENDS.items():
                value = jnp.take_along_axis(ordered, (share * count).astype(int), axis=-1)[..., 0]
                if is_limited:
                    own = jnp.where(values == value[..., None], of_limits, 0).max(axis=-1)
                    value, met = jnp.where(own > 0, jnp.nan, value), met | own
                variables[f"{name}_{end}"] = value.astype(variables[name].dtype)
                has_failed |= ~jnp.isfinite(value)
        cause = jnp.where(met > 0, jnp.int8(Status.BEYOND_MODEL), found.status.max(axis=-1))
        status = jnp.where(has_failed & (status == 0), cause, status)
        of_draws = has_nan * np.array(FAILED_DRAWS, type_for(FAILED_DRAWS))
        return TileResults(variables, status, nominal.flags | met | of_draws)
