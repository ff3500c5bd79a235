"""The variables of a sweep that is reduced over some axes, and the last step of reducing it.

A *group* is the points that become one point of the result. The device reduces each tile to
*partials*, such as the sum or the least value of its part of a group (`engine/reducing.py`).
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..quantities import FLAGS
from ..spec import Sweep
from ..spec.reduction import Partial, Reduction
from .variables import Variable, diagnoses, flag_attributes, point_variables

_WORDS = {"min": "least", "max": "greatest", "mean": "mean"}


class _Axis(NamedTuple):
    """The values by which an argmin or an argmax names a position on a reduced axis."""

    values: np.ndarray
    variable: Variable
    nowhere: Any  # what is stored if every point is NaN, so that there is no extreme


def _axis(sweep: Sweep, dim: str) -> _Axis:
    """A dimension's own values if they are numbers, and otherwise their indices."""
    own = sweep.parameters.get(dim) or sweep.labels.get(dim) or sweep.swept_choices.get(dim)
    indices = np.arange(sweep.sizes[dim])
    if own is not None and own.dims == (dim,):
        if dim in sweep.parameters:
            return _Axis(own.data, Variable("float64", sweep.catalogue[dim].attributes), np.nan)
        if dim in sweep.swept_choices:
            attributes = flag_attributes(dim, " ".join(["none", *own.data]), -1)
            return _Axis(indices, Variable("int8", attributes), -1)
        if own.data.dtype.kind in "iuf":
            attributes = {"long_name": dim, "units": "1", **own.attributes}
            return _Axis(own.data, Variable("float64", attributes), np.nan)
    return _Axis(
        indices, Variable("float64", {"long_name": f"index of {dim}", "units": "1"}), np.nan
    )


class Reduced:
    """Names and describes a reduced sweep's variables, and computes them from the partials."""

    def __init__(self, sweep: Sweep, precision: str) -> None:
        assert sweep.reduction is not None
        self._reduction: Reduction = sweep.reduction
        self._diagnoses, variables = diagnoses(sweep), point_variables(sweep, precision)
        self._outputs = {name: x for name, x in variables.items() if name not in self._diagnoses}
        self._precision, self.group = precision, self._reduction.group
        self._axes = {dim: _axis(sweep, dim) for dim in self._reduction.over}
        self.partials = sweep.partials
        self.variables = dict(pair for name in self._outputs for pair in self._described(name))
        self.variables |= self._diagnoses

    def _described(self, name: str) -> Iterator[tuple[str, Variable]]:
        """The variables that one output is reduced to."""
        dtype, attributes = self._outputs[name]
        meaning, over = attributes["long_name"], " and ".join(self._reduction.over)
        for way in self._reduction.by:
            if way.startswith("arg"):
                for dim, (_, (axis_dtype, own), _) in self._axes.items():
                    where = f"{own['long_name']} at the {_WORDS[way[3:]]} {meaning}"
                    yield (
                        f"{dim}_at_{name}_{way[3:]}",
                        Variable(axis_dtype, own | {"long_name": where}),
                    )
                continue
            words = {"long_name": f"{_WORDS[way]} {meaning} over {over}"}
            if way != "mean":
                # A flag or a whole number is never NaN, so its extremes keep its type.
                yield f"{name}_{way}", Variable(dtype, attributes | words)
            elif dtype == "bool":
                words = {"long_name": f"share over {over} where {meaning}", "units": "1"}
                yield f"{name}_mean", Variable(self._precision, words)
            else:
                yield f"{name}_mean", Variable(self._precision, attributes | words)
        words = {"long_name": f"points skipped because {name} is NaN", "units": "1"}
        yield f"{name}_skipped", Variable("int64", words)

    @property
    def partial_variables(self) -> dict[str, Variable]:
        """What is stored for each tile while a group is still unfinished."""
        found = {partial.name: Variable(partial.dtype, {}) for partial in self.partials}
        return found | {name: Variable(x.dtype, {}) for name, x in self._diagnoses.items()}

    def joined(self, parts: Mapping[str, np.ndarray], points: np.ndarray) -> dict[str, np.ndarray]:
        """Combines the partials of several tiles into those of whole groups.

        Each array in `parts` has the shape (group, part), and `points` has the size of each part.
        """
        found = {"status": parts["status"].max(axis=1)}
        if FLAGS in parts:
            found[FLAGS] = np.bitwise_or.reduce(parts[FLAGS], axis=1)
        for partial in self.partials:
            values = parts[partial.name]
            if partial.kind.startswith("arg"):
                extremes = parts[Partial(partial.output, partial.kind[3:]).name]
                best = getattr(extremes, partial.kind.removeprefix("arg"))(axis=1, keepdims=True)
                has_number = parts[Partial(partial.output, "skipped").name] < points
                first = ((extremes == best) & has_number).argmax(axis=1, keepdims=True)
                found[partial.name] = np.take_along_axis(values, first, axis=1)[:, 0]
            else:
                with np.errstate(invalid="ignore"):  # inf − inf
                    join = {"min": np.min, "max": np.max}.get(partial.kind, np.sum)
                    found[partial.name] = join(values, axis=1)
        return found

    def finished(self, partials: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The result's variables, from the partials of whole groups."""
        found, group = {name: partials[name] for name in self._diagnoses}, self.group
        has_failed = np.zeros(partials["status"].shape, bool)
        for name in self._outputs:
            found[f"{name}_skipped"] = skipped = partials[f"{name}_skipped"]
            is_empty = skipped == group
            for way in self._reduction.by:
                if way == "mean":
                    values = partials[f"{name}_sum"] / np.maximum(group - skipped, 1)
                else:
                    values = partials[f"{name}_{way.removeprefix('arg')}"]
                values = np.where(is_empty, np.nan, values)
                has_failed |= ~np.isfinite(values)
                if way.startswith("arg"):
                    found |= self._places(f"{name}_{way[3:]}", partials[f"{name}_{way}"], is_empty)
                else:
                    found[f"{name}_{way}"] = values
        found["status"] = partials["status"] * has_failed
        return {name: found[name].astype(v.dtype, copy=False) for name, v in self.variables.items()}

    def _places(self, name: str, flat: np.ndarray, is_empty: np.ndarray) -> dict[str, np.ndarray]:
        """Turns an extreme's flat position in its group into a value on each reduced axis."""
        indices = np.unravel_index(flat * ~is_empty, self._reduction.lengths)
        return {
            f"{dim}_at_{name}": np.where(is_empty, axis.nowhere, axis.values[index])
            for (dim, axis), index in zip(self._axes.items(), indices, strict=True)
        }


def result_variables(sweep: Sweep, precision: str) -> dict[str, Variable]:
    """The type and the attributes of each variable that a sweep's result will have."""
    if sweep.reduction:
        return Reduced(sweep, precision).variables
    return point_variables(sweep, precision)
