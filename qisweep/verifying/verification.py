"""Checks a result against the simulator, and builds the dataset of the verdicts."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from .._errors import Problems, quoted
from .._version import __version__
from ..engine.programs import Runner
from ..model.choices import PROTOCOLS
from ..quantities import FLAGS, PARAMETERS
from ..store.record import Record
from ..store.selection import problem
from .checking import PointCheck, affordable, simulate
from .points import CHECKED, Drawn, draw, variables_of

# About the simulator's speed on two cores. It is fixed, and not measured, so that a seed gives the
# same answer on every machine.
_EVENTS_IN_A_SECOND = 60e6
_USUAL_POINTS = 6


class _Column(NamedTuple):
    """One variable of the dataset of verdicts."""

    meaning: str
    value: Callable[[Any], Any]  # computes it from a `PointCheck`
    missing: Any = math.nan  # its value where there is no check, or no simulation


def _rule(check: PointCheck) -> str:
    claim = check.claim
    assert claim is not None
    if check.stated.method == "clicks_to_detect":
        return f"clicks >= {math.ceil(claim.threshold)}"
    return "best test" if math.isnan(claim.threshold) else f"LLV > {claim.threshold:.4g}"


def _changed(check: PointCheck) -> str:
    was = check.stated.parameters
    return ", ".join(f"{name} {was[name]:.3g} to {now:.3g}" for name, now in check.changes.items())


_OF_A_SIMULATION = {
    "shots_simulated": _Column("shots in a simulated sample", lambda x: float(x.claim.shots)),
    "rule": _Column("when the object is reported", _rule, ""),
    "phi_stated": _Column("stated P_D - P_FA", lambda x: x.claim.phi),
    "p_detect_stated": _Column("stated P_D", lambda x: x.claim.p_detect),
    "p_detect_simulated": _Column("simulated P_D", lambda x: x.outcome.p_detect.value),
    "p_detect_error": _Column("standard error of P_D", lambda x: x.outcome.p_detect.error),
    "p_false_alarm_stated": _Column("stated P_FA", lambda x: x.claim.p_false_alarm),
    "p_false_alarm_simulated": _Column("simulated P_FA", lambda x: x.outcome.p_false_alarm.value),
    "p_false_alarm_error": _Column(
        "standard error of P_FA", lambda x: x.outcome.p_false_alarm.error
    ),
    "time_error": _Column(
        "relative error of the stated time, as simulated", lambda x: x.outcome.time_error.value
    ),
    "resolution": _Column(
        "least relative error in time that would be faulted", lambda x: x.outcome.resolution
    ),
    "changed": _Column("what was changed to afford the point", _changed, ""),
}
_OF_ANY_CHECK = {
    "agrees": _Column("the simulator agrees", lambda x: x.conclusion()[0] == "agrees", False),
    "verdict": _Column("agrees, disagrees or unchecked", lambda x: x.conclusion()[0], ""),
    "reason": _Column("why it does not agree", lambda x: x.conclusion()[1], ""),
    "warned": _Column(
        "approximations that the run warned of",
        lambda x: ", ".join(each.name.lower() for each in x.found.warnings),
        "",
    ),
}


def _dataset(result: xr.Dataset, drawn: list[Drawn], checks: list[PointCheck]) -> xr.Dataset:
    """One entry for each point that was drawn, with a set of variables for each protocol."""
    found, variables = {id(check.stated): check for check in checks}, {}
    for protocol in (p for p in PROTOCOLS if any(x.stated.protocol == p for x in checks)):
        own = [
            next((found[id(x)] for x in point.stated if x.protocol == protocol), None)
            for point in drawn
        ]
        for name, column in (_OF_ANY_CHECK | _OF_A_SIMULATION).items():
            values = [
                column.value(x) if x and (x.outcome or name in _OF_ANY_CHECK) else column.missing
                for x in own
            ]
            attributes = {"long_name": f"{protocol.upper()} {column.meaning}"}
            variables[f"{name}_{protocol}"] = xr.Variable("point", values, attributes)
    coordinates = {"output": xr.Variable("point", [point.output for point in drawn])}
    for name in sorted(drawn[0].coordinates.keys() - {"point", "output", *variables}):
        values = [point.coordinates[name] for point in drawn]
        coordinates[name] = xr.Variable("point", values, result[name].attrs)
    return xr.Dataset(variables, coordinates)


def _require_options(points: object, seed: object, seconds: object) -> None:
    problems = Problems()
    if points is not None and not (isinstance(points, Integral) and points > 0):  # type: ignore[operator]
        problems.add("points", f"is {quoted(points)}. Give a whole number above 0.")
    if not (isinstance(seed, Integral) and seed >= 0):  # type: ignore[operator]
        problems.add("seed", f"is {quoted(seed)}. Give a whole number, 0 or more.")
    if not (isinstance(seconds, Real) and 0 < float(seconds) < 1e9):
        problems.add("seconds", f"is {quoted(seconds)}. Give a number of seconds above 0.")
    problems.raise_any()


def verify_result(
    result: xr.Dataset, points: int | None, seed: int, seconds: float, progress: bool | None
) -> xr.Dataset:
    """The result of `qisweep.verify`. The `seconds` are shared equally among the numbers drawn."""
    _require_options(points, seed, seconds)
    record = Record.of(result).whole().in_si_units()
    result = record.result
    if record.ranging is not None or record.is_reduced or record.fitted:
        raise problem(
            result,
            "is a fit, a reduction or a rangefinding result, and only a plain sweep or an optimum "
            "can be verified. Run the points that you want to check as a plain sweep.",
        )
    outputs = [output for output in CHECKED if variables_of(result, output)]
    runner = Runner(jax.devices("cpu")[0], is_unoptimised=True)
    count = points or max(_USUAL_POINTS, len(outputs))
    if not (drawn := draw(np.random.default_rng(seed), result, count, runner)):
        raise problem(
            result,
            "has no finite value that can be simulated. Run the sweep with an output such as "
            "shots_to_detect_qi, shots_qi or phi_qi.",
        )
    stated = [each for point in drawn for each in point.stated]
    events = seconds * _EVENTS_IN_A_SECOND / len(stated)
    checks = affordable(stated, events, runner)
    simulate(checks, seed, events, progress)
    tried = {variables_of(result, each.output)[each.protocol] for each in stated}
    others = [str(n) for n in result.data_vars if n not in {*tried, *PARAMETERS, "status", FLAGS}]
    return _dataset(result, drawn, checks).assign_attrs(
        title=f"Simulated check of {record.source}",
        qisweep_version=__version__,
        seed=seed,
        seconds=seconds,
        not_checked=", ".join(others),
    )
