"""Which of the uncertain inputs cause an output's variance, at one point.

It takes two independent sets of draws, and for each input the first set with that input's draws
from the second. Those give Sobol's indices: the variance that an input causes alone, and that in
which it has any part. An input's share is their mean, so two inputs halve what they cause together.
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

_COSTLY_DRAWS = 256  # in each set, with an exact output


def _sets_of_draws(sweep: Sweep, given: Mapping[str, float], count: int) -> dict[str, np.ndarray]:
    """Of each input, with a row for each set: the first, the second, and then the mixed ones."""
    inputs = len(sweep.uncertainty)
    shares, sets = even_shares(count, 2 * inputs), {}
    for index, spread in enumerate(sweep.uncertainty):
        own = shares[[index, inputs + index]]
        for name, (first, second) in draws_of(spread, given, own, sweep.catalogue).items():
            mixed = [second if other == index else first for other in range(inputs)]
            sets[name] = np.array([first, second, *mixed])
    return sets


def _on_its_scale(values: np.ndarray) -> np.ndarray:
    """The logarithm, so that a long tail does not decide all. With an inf, the rank."""
    if np.isinf(values).any():
        from scipy.stats import rankdata

        return rankdata(values, nan_policy="omit").reshape(values.shape)
    return values if (values <= 0).any() else np.log(values)


def _variances(values: np.ndarray) -> np.ndarray:
    """That of each input. A draw is left out if any set has a NaN for it."""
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
    """For each output, each input's share of its variance, the largest first."""
    outputs, device = sweep.uncertain_outputs, find_devices("cpu")[0]
    count = _COSTLY_DRAWS if sweep.needs(outputs).is_costly else DRAWS
    given = {name: float(point[name]) for name in sweep.given if name in point.variables}
    with settings(device):
        sets = _sets_of_draws(sweep, given, count)
    inputs = TileInputs({name: np.asarray(x) for name, x in given.items()} | sets)
    kernel = SweepKernel(outputs, tuple(sweep.variants[0].items()), "float64", sweep.catalogue)
    runner = Runner(device, is_unoptimised=True)  # as the point was run, whose solver is compiled
    results = sets | kernel.compute(inputs, None, math.prod(inputs.shape), runner).variables

    found = {}
    for name in outputs:
        variances = _variances(np.asarray(results[name], float))
        order = (i for i in np.argsort(-variances) if variances[i] > 0)
        found[name] = {_spoken(sweep.uncertainty[i]): variances[i] / variances.sum() for i in order}
    return found
