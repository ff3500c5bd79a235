"""Finds how much of an output's variance each uncertain input causes, at one point.

It takes two independent sets of draws, A and B. For each input i it also takes the set Aᵢ, which is
A with that input's draws from B. For an output f, the estimators of Sobol's indices are

    first order:  Vᵢ = mean((f(B) − mean f(B)) (f(Aᵢ) − f(A)))   what input i causes alone
    total:        Tᵢ = mean((f(Aᵢ) − f(A))²) / 2                 all that it has a part in

An input's share is in proportion to (Vᵢ + Tᵢ) / 2. So two inputs each get half of the variance that
they only cause together.
"""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..engine.devices import find_devices, settings
from ..engine.kernel import SweepKernel
from ..engine.programs import Runner
from ..engine.tile_data import TileInputs
from ..engine.uncertain import DRAWS, draws_of, even_shares
from ..spec import Sweep
from ..spec.joint import Joint
from ..spec.uncertainty import Spread

_COSTLY_DRAWS = 256  # in each set, if an output needs the solver at every point


def _sets_of_draws(sweep: Sweep, given: Mapping[str, float], count: int) -> dict[str, np.ndarray]:
    """The draws of each input, with a row for each set: A, B, and then each Aᵢ."""
    inputs = len(sweep.uncertainty)
    shares, sets = even_shares(count, 2 * inputs), {}
    for index, spread in enumerate(sweep.uncertainty):
        own = shares[[index, inputs + index]]
        for name, (first, second) in draws_of(spread, given, own, sweep.catalogue).items():
            mixed = [second if other == index else first for other in range(inputs)]
            sets[name] = np.array([first, second, *mixed])
    return sets


def _on_its_scale(values: np.ndarray) -> np.ndarray:
    """The values on the scale on which their variance is taken.

    Positive values are taken as logarithms, so that a long tail does not dominate. If any is
    infinite, their ranks are taken.
    """
    if np.isinf(values).any():
        from scipy.stats import rankdata

        return rankdata(values, nan_policy="omit").reshape(values.shape)
    return values if (values <= 0).any() else np.log(values)


def _variances(values: np.ndarray) -> np.ndarray:
    """(Vᵢ + Tᵢ) / 2 for each input, up to a common factor. A draw with a NaN is left out."""
    values = _on_its_scale(values[:, ~np.isnan(values).any(axis=0)])
    if not values.any():
        return np.zeros(len(values) - 2)
    values = values / np.abs(values).max()  # so that no square overflows
    first, second, mixed = values[0], values[1], values[2:]
    alone = np.mean((second - second.mean()) * (mixed - first), axis=1)
    in_all = np.mean((mixed - first) ** 2, axis=1) / 2
    return (np.clip(alone, 0, in_all) + in_all) / 2


def _spoken(uncertain: Spread | Joint) -> str:
    return uncertain.name if isinstance(uncertain, Spread) else "the fitted values"


def causes_of_spread(sweep: Sweep, point: xr.Dataset) -> dict[str, dict[str, float]]:
    """For each output, the share of its variance that each input causes, the largest first."""
    outputs, device = sweep.uncertain_outputs, find_devices("cpu")[0]
    count = _COSTLY_DRAWS if sweep.needs(outputs).is_costly else DRAWS
    given = {name: float(point[name]) for name in sweep.given if name in point.variables}
    with settings(device):
        sets = _sets_of_draws(sweep, given, count)
    inputs = TileInputs({name: np.asarray(x) for name, x in given.items()} | sets)
    kernel = SweepKernel(outputs, tuple(sweep.variants[0].items()), "float64", sweep.catalogue)
    runner = Runner(device, is_unoptimised=True)  # so that the run's compiled solver is reused
    results = sets | kernel.compute(inputs, None, math.prod(inputs.shape), runner).variables

    found = {}
    for name in outputs:
        variances = _variances(np.asarray(results[name], float))
        order = (i for i in np.argsort(-variances) if variances[i] > 0)
        found[name] = {_spoken(sweep.uncertainty[i]): variances[i] / variances.sum() for i in order}
    return found
