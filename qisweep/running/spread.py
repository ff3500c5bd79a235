"""Which of the uncertain inputs cause an output's interval, at one point."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import xarray as xr

from .._errors import SweepWarning
from ..engine.uncertain import drawn
from ..spec import Sweep, Values
from ..spec.uncertainty import ENDS
from .options import Options
from .sweeping import run_sweep


def _one_at_a_time(sweep: Sweep, point: xr.Dataset) -> Sweep:
    """Each input in turn at both ends of its own interval."""
    count = len(sweep.uncertainty)
    parameters = {
        name: Values((), np.asarray(float(point[name])))
        for name in sweep.given
        if name in point.variables
    }
    for index, spread in enumerate(sweep.uncertainty):
        quantity = sweep.catalogue.parameters[spread.name]
        given = parameters.get(spread.name)
        values = np.full((count, len(ENDS)), given.data if given else quantity.default, float)
        with jax.enable_x64(True):
            values[index] = drawn(
                spread, values[index], np.array([*ENDS.values()]), quantity.domain
            )
        parameters[spread.name] = Values(("moved",), values.ravel())
    choices = {
        name: Values((), each.data.ravel()[0:1].reshape(())) for name, each in sweep.model.items()
    }
    return replace(
        sweep,
        kind="sweep",
        outputs=sweep.uncertain_outputs,
        model=choices,
        parameters=parameters,
        labels={},
        sizes={"moved": count * len(ENDS)},
        optimisation=None,
        uncertainty=(),
    )


def causes_of_spread(sweep: Sweep, point: xr.Dataset) -> dict[str, dict[str, float]]:
    """For each output, each input's share of its variance, the largest first."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SweepWarning)
        moved = run_sweep(_one_at_a_time(sweep, point), Options(device="cpu", progress=False))
    found = {}
    for name in sweep.uncertain_outputs:
        ends = moved[name].values.astype(float).reshape(-1, len(ENDS))
        with np.errstate(invalid="ignore"):
            squares = np.diff(np.log(ends) if (ends > 0).all() else ends)[:, 0] ** 2
        squares = squares if np.isfinite(squares).all() else 1.0 * ~np.isfinite(squares)
        order = (i for i in np.argsort(-squares) if squares[i] > 0)
        found[name] = {sweep.uncertainty[i].name: squares[i] / squares.sum() for i in order}
    return found
