"""Propagates the uncertainty of inputs to the outputs, by quasi-Monte Carlo.

Each point is evaluated at a few thousand draws of its uncertain inputs. An output's interval runs
between two percentiles of its values, which hold 68% of them. Every point uses the same draws, so
the intervals vary smoothly over a grid. The draws never leave the device.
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

DRAWS, COSTLY_DRAWS = 4096, 2048  # for each point. The second is for outputs that need the solver.
_MOST_AT_ONCE = {"cpu": 1 << 16}  # points times draws


def even_shares(count: int, inputs: int) -> np.ndarray:
    """An (inputs, count) array of probabilities that fill the unit cube evenly.

    They are Sobol's sequence, shifted by half a cell so that none is 0.
    """
    from scipy.stats import qmc

    return qmc.Sobol(inputs, scramble=False).random(count).T + 0.5 / count


@functools.lru_cache(8)
def _joint_draws(joint: Joint) -> np.ndarray:
    """Draws of a fit's parameters, with a row for each parameter.

    They are multivariate normal with the fit's covariance, in each parameter or in its logarithm.
    Draws outside the fit's bounds are rejected. Clipping them instead would break correlations, as
    when the data fix only the product of two parameters.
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
    """Turns probabilities in (0, 1) into draws of one uncertain input, or of all of a fit's."""
    if isinstance(uncertain, Spread):
        quantity = catalogue.parameters[uncertain.name]
        value = parameters.get(uncertain.name, jnp.asarray(quantity.default or 0, float))
        return {uncertain.name: _drawn(uncertain, value, jnp.asarray(shares), quantity.domain)}
    draws = _joint_draws(uncertain)
    picked = zip(uncertain.fitted, draws[:, (shares * draws.shape[1]).astype(int)], strict=True)
    return {each.name: jnp.asarray(x) for each, x in picked if each.name in uncertain.names}


def _drawn(spread: Spread, value: Any, shares: Any, domain: Domain) -> Array:
    """The quantiles of an uncertain input at these probabilities.

    It is normal about `value`, or log-normal if its spread is relative, and is truncated to the
    parameter's domain.
    """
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
    """A kernel that also gives `<output>_low` and `<output>_high`."""

    nominal: SweepKernel
    spreads: tuple[Spread | Joint, ...]
    outputs: tuple[str, ...]  # those that get an interval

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
        """Only a long run checks an interval, since one costs as much as thousands of points."""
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
        """The inputs with a new last axis, along which the uncertain ones take their draws."""
        parameters = {name: jnp.asarray(x)[..., None] for name, x in inputs.parameters.items()}
        for spread, shares in zip(
            self.spreads, even_shares(self.draws, len(self.spreads)), strict=True
        ):
            parameters |= draws_of(spread, parameters, shares, self.catalogue)
        return TileInputs(parameters, variant=jnp.zeros((*inputs.shape, 1), jnp.int8))

    def with_intervals(
        self, nominal: TileResults, found: TileResults, parameters: dict[str, Array]
    ) -> TileResults:
        """Adds the percentiles of the draws' results, `found`, to the nominal results.

        An infinite draw counts as a large one. A NaN is left out, and sets a flag. A draw beyond
        the model's limits keeps its rank, but an end of the interval that falls on it is NaN.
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
