"""Writes the coordinates and attributes that describe a result, and let it be run again."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._version import __version__
from ..spec import Sweep, Values
from ..spec.assumptions import assumptions, taken_as_ideal
from ..spec.reduction import is_reduced
from .definition import FORMAT_KEY, FORMAT_VERSION, FUNCTIONS_KEY

_LONGEST_LIST = 100  # of values in the `sweep` attribute, where a coordinate has them too
_LONGEST_NOTE = 100_000  # of values along a reduced axis, which only that attribute holds
_LIBRARIES = {
    f"{name.lower()}_version": version(name) for name in ("numpy", "xarray", "netCDF4", "h5netcdf")
}


def _summary(name: str, values: Values) -> Any:
    """An input as the `sweep` attribute has it: a range, its few values, or only its dimensions."""
    if values.written:
        return values.written
    if values.dims in ((), (name,)) and values.data.size <= _LONGEST_LIST:
        return values.data.tolist()
    return {"dims": values.dims}


def _reduced_inputs(sweep: Sweep) -> dict[str, Any]:
    """Notes of the inputs that vary along a reduced axis, and so have no coordinate.

    A note is a range or the values themselves. It is None if they are too many, or also vary along
    an axis that is kept, and the result then cannot be repeated.
    """
    assert sweep.reduction is not None
    found = {}
    for name, values in {**sweep.labels, **sweep.swept_choices, **sweep.parameters}.items():
        is_simple = (
            set(values.dims) <= set(sweep.reduction.over) and values.data.dtype.kind in "iufOU"
        )
        if not is_reduced(values, sweep.reduction) or (
            name in sweep.labels and values.dims != (name,)
        ):
            continue
        if values.written or not is_simple or values.data.size > _LONGEST_NOTE:
            found[name] = values.written
        else:
            found[name] = {"dims": values.dims, "data": values.data.tolist()}
    return found


def _definition(sweep: Sweep) -> dict[str, Any]:
    """The sweep's tables as a file would give them, in SI units."""
    tables: dict[str, Any] = {"title": sweep.title, "model": dict(sweep.choices)}
    tables["model"] |= {name: _summary(name, v) for name, v in sweep.swept_choices.items()}
    tables["parameters"] = {name: _summary(name, v) for name, v in sweep.parameters.items()}
    if sweep.ranging and sweep.tags:
        tables["ranging"] = sweep.ranging.model_dump(exclude_none=True, exclude={"calibration"})
        if sweep.ranging.calibration:
            tables["ranging"]["calibration"] = sweep.ranging.calibration.written
        tags = sweep.tags.model_dump(exclude_none=True)
        return tables | {"tags": tags | {"offset": f"{sweep.tags.offset!r} s"}}
    if sweep.reduction:
        tables["reduce"] = {"over": sweep.reduction.over, "by": sweep.reduction.by}
        tables["reduced"] = _reduced_inputs(sweep)
    if sweep.uncertainty:
        tables["uncertainty"] = {spread.name: spread.written for spread in sweep.uncertainty}
    tables |= _own_units(sweep)
    if sweep.fitting:
        return tables | {"fit": {"free": {name: ends for name, *ends in sweep.fitting.free}}}
    outputs = list(sweep.outputs)
    if problem := sweep.optimisation:
        outputs = [name for name in outputs if name not in (free.name for free in problem.free)]
        # A swept limit with one value is not written as a number, which would read back as fixed.
        swept = {
            n: _summary(n, v) if v.dims else {"dims": ()} for n, v in sweep.swept_limits.items()
        }
        tables["optimise"] = {
            "maximise" if problem.maximise else "minimise": problem.objective,
            "free": {each.name: [each.low, each.high] for each in problem.free},
            "constraints": problem.constraints_table(swept),
        }
    return tables | ({"outputs": outputs} if outputs else {})


def function_records(sweep: Sweep) -> dict[str, dict[str, Any]]:
    """The arguments of each of the user's functions, and fingerprints of what it computes."""
    records = {}
    for name in sweep.catalogue.functions:
        [rule] = sweep.catalogue[name].rules
        if name in sweep.requirements.evaluated:
            own, *derivatives = rule.function.fingerprints  # type: ignore[attr-defined]
            records[name] = {"needs": rule.needs, "fingerprint": own, "derivatives": derivatives}
            records[name] |= {"is_parameter": True} if sweep.catalogue.is_supplied(name) else {}
    return records


def _own_functions(sweep: Sweep) -> dict[str, str]:
    records = function_records(sweep)
    return {FUNCTIONS_KEY: json.dumps(records, ensure_ascii=False)} if records else {}


def _own_units(sweep: Sweep) -> dict[str, Any]:
    """The units of the user's parameters, if any may be free or reduced, with no coordinate."""
    own = (each for each in sweep.catalogue.own_parameters if each.unit != "1")
    units = {each.name: each.unit for each in own}
    return {"units": units} if units and (sweep.reduction or sweep.free) else {}


def choice_coordinate(name: str, value: str) -> xr.Variable:
    return xr.Variable((), np.array(value, object), {"long_name": name})


def _taken_for_granted(sweep: Sweep, defaults: Mapping[str, float]) -> dict[str, str]:
    """The attributes that list the defaults used, and the effects taken to be ideal."""
    notes = {"defaulted": ", ".join(defaults)}
    if not (sweep.ranging or sweep.fitting):
        notes["taken_as_ideal"] = ", ".join(taken_as_ideal(sweep))
        notes["assumptions"] = " ".join(assumptions(sweep))
    return {key: text for key, text in notes.items() if text}


def skeleton(sweep: Sweep, precision: str, environment: Mapping[str, str]) -> xr.Dataset:
    """A result with its coordinates and attributes, but no variables yet.

    The defaults that were used and the model choices are coordinates too, so that they survive
    slicing and joining.
    """
    defaults = {n: x for n, x in sweep.requirements.defaults.items() if n not in sweep.outputs}
    coordinates: dict[str, tuple[Any, Any, Any]] = {
        **{
            name: (v.dims, v.data, {**sweep.catalogue[name].attributes, **v.attributes})
            for name, v in sweep.parameters.items()
        },
        **{name: (v.dims, v.data, dict(v.attributes)) for name, v in sweep.swept_limits.items()},
        **{name: ((), float(x), sweep.catalogue[name].attributes) for name, x in defaults.items()},
    }
    for name, choice in sweep.swept_choices.items():
        coordinates[name] = choice.dims, choice.data, {"long_name": name}
    for name, label in sweep.labels.items():
        units = {"units": "1"} if label.data.dtype.kind in "iuf" else {}
        coordinates[name] = (
            label.dims,
            label.data,
            {"long_name": name, **units, **label.attributes},
        )
    kept, taken = set(sweep.kept_sizes), {*coordinates, *sweep.sizes, *sweep.given, *sweep.outputs}
    coordinates = {name: each for name, each in coordinates.items() if set(each[0]) <= kept}
    attributes = {
        "Conventions": "CF-1.11",
        "title": sweep.title or f"qisweep {sweep.kind}",
        "history": f"Computed by qisweep {__version__}",
        "references": "Murchie, Pritchard and Jeffers, arXiv:2307.10785",
        FORMAT_KEY: FORMAT_VERSION,
        "kind": sweep.kind,
        "sweep": json.dumps(_definition(sweep), ensure_ascii=False, default=str),
        **_own_functions(sweep),
        **sweep.choices,
        **_taken_for_granted(sweep, defaults),
        "precision": precision,
        "qisweep_version": __version__,
        **environment,
        **_LIBRARIES,
    }
    for name, (dims, data, about) in coordinates.items():
        if dims == (name,) and name in sweep.parameters:  # By default, pandas would copy it.
            coordinates[name] = dims, pd.Index(data, copy=False), about
    chosen = {n: choice_coordinate(n, x) for n, x in sweep.choices.items() if n not in taken}
    dataset = xr.Dataset(coords=coordinates | chosen, attrs=attributes)
    for coordinate in dataset.coords.values():
        coordinate.encoding["_FillValue"] = None
    return dataset
