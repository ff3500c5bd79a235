"""Describes the public interface. Run on a release, it prints what test_promises.py checks."""

import inspect
import json

import typer

import qisweep
from qisweep.cli.commands import app
from qisweep.model.choices import CHOICES
from qisweep.quantities import OUTPUTS, PARAMETERS


def _signature(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return [base.__name__ for base in getattr(thing, "__mro__", ())]
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]


def describe():
    commands = typer.main.get_command(app).commands
    return {
        "names": {
            f"{module.__name__}.{name}": _signature(getattr(module, name))
            for module in (qisweep, qisweep.plot)
            for name in module.__all__
        },
        "flags": {
            name: sorted(flag for each in command.params for flag in each.opts if flag[0] == "-")
            for name, command in commands.items()
        },
        "parameters": {name: [each.unit, each.default] for name, each in PARAMETERS.items()},
        "outputs": {name: each.unit for name, each in OUTPUTS.items()},
        "choices": {name: list(values) for name, values in CHOICES.items()},
    }


if __name__ == "__main__":
    print(json.dumps(describe()))
