"""Draws sweeps from the declarations, so a new parameter, choice or output joins in unasked."""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import qisweep
from qisweep.model.choices import CHOICES
from qisweep.quantities import OUTPUTS, PARAMETERS, requirements, ways_to_give
from qisweep.running.sources import read_sweep


def seeds(quick=0, long=0, exhaustive=0):
    """QISWEEP_SEEDS=100:2000 runs those instead."""
    if asked := os.environ.get("QISWEEP_SEEDS"):
        return [pytest.param(n) for n in range(*map(int, asked.split(":")))]
    marks = [[]] * quick + [pytest.mark.long] * long + [pytest.mark.exhaustive] * exhaustive
    return [pytest.param(n, marks=each) for n, each in enumerate(marks)]


def along(name, shares):
    """Values at these shares of a parameter's typical range."""
    typical, shares = PARAMETERS[name].typical, np.asarray(shares)
    if typical.low > 0:
        values = np.minimum(typical.low * (typical.high / typical.low) ** shares, typical.high)
    else:
        values = typical.low + (typical.high - typical.low) * shares
    return np.round(values) if PARAMETERS[name].domain.whole else values


@dataclass
class Draw:
    rng: np.random.Generator
    outputs: list[str]
    model: dict[str, str]
    given: list[str]

    def values(self, name, *shape):
        return along(name, self.rng.random(shape))

    def point(self):
        return {name: float(self.values(name)) for name in self.given}

    def one_of(self, items):
        return list(items)[self.rng.integers(len(items))]


def _attempt(rng, names, count):
    model = {name: str(rng.choice(values)) for name, values in CHOICES.items()}
    outputs = rng.choice(names, count, replace=False).tolist()
    given = []
    for name in rng.permutation(list(PARAMETERS)).tolist():
        if rng.random() < 0.15 and name not in outputs:
            given.append(name)
    while missing := sorted(requirements(outputs, given, model).missing & PARAMETERS.keys()):
        given.append(str(rng.choice(ways_to_give(missing[0]))))
    needs = requirements(outputs, given, model)
    if rng.random() < 0.15 and OUTPUTS[outputs[0]].differentiable and needs.given:
        outputs.append(f"dlog_{outputs[0]}_dlog_{rng.choice(sorted(needs.given))}")
    return Draw(rng, outputs, model, given)


def _needs(output):
    return requirements([output], (), {name: values[0] for name, values in CHOICES.items()})


def draw(seed, count=2, costly=False, is_wanted=lambda output: True):
    """A sweep that qisweep accepts. Only if `costly` may it have an exact output."""
    rng = np.random.default_rng(seed)
    names = [
        n for n, each in OUTPUTS.items() if is_wanted(each) and (costly or not _needs(n).is_costly)
    ]
    while True:
        found = _attempt(rng, names, count)
        tables = {"outputs": found.outputs, "model": found.model, "parameters": found.point()}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                read_sweep(tables)
        except qisweep.InputError:
            continue
        if not set(found.outputs) & set(found.given):
            return found


def tolerance(name):
    """Relative, and absolute."""
    return (
        (3e-3, 3e-5)
        if _needs(name).has_trends or _needs(name).is_costly
        else (1e-9, 1e-9 * name.startswith("dlog"))
    )
