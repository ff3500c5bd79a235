"""The `@gives` decorators join the model's functions by name, which mypy cannot check."""

import inspect
import typing
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType

from helpers import cli
from jax import Array

import qisweep.model
from qisweep.model.choices import CHOICES
from qisweep.quantities import OUTPUTS, PARAMETERS
from qisweep.quantities.built_in import STEPS
from qisweep.quantities.declaration import DECLARED

NODES = PARAMETERS | STEPS | OUTPUTS
RULES = [(name, rule) for name, node in DECLARED.items() for rule in node.rules]


def alternatives(annotation):
    """The types in a union. A Python number or flag may stand for an array."""
    if typing.get_origin(annotation) in (typing.Union, UnionType):
        return set().union(*map(alternatives, typing.get_args(annotation)))
    return {Array if annotation in (float, bool) else annotation}


def types_of(name):
    """Those that a quantity can have, by the functions that give it."""
    if name in CHOICES:
        return {typing.Literal[CHOICES[name]]}
    if name == "xi_against_distance":
        return {Callable[[Array], Array]}
    node = NODES[name]
    if not node.rules or getattr(node, "solver", ""):
        return {Array}
    functions = (rule.function.imported for rule in node.rules)
    return set().union(*(alternatives(inspect.signature(f).return_annotation) for f in functions))


def test_each_argument_accepts_the_type_of_the_quantity_that_it_receives():
    for name, rule in RULES:
        arguments = inspect.signature(rule.function.imported).parameters
        for argument, need in zip(rule.function.arguments, rule.needs, strict=True):
            given = types_of(need) | ({NoneType} if need in rule.optional else set())
            assert given <= alternatives(arguments[argument].annotation), (name, need)


def test_every_name_is_declared_and_every_output_has_a_function():
    mentioned = set().union(*(node.mentions for node in NODES.values()))
    names = {each for each in mentioned if isinstance(each, str)}
    assert names - {*NODES, *CHOICES} == {"", "own_link"}
    assert all(output.rules for output in OUTPUTS.values())


def test_every_decorator_is_read_and_a_quantity_has_its_rules_in_one_module():
    """Otherwise the order of the rules, which decides among them, would be that of the files."""
    paths = Path(qisweep.model.__file__).parent.rglob("*.py")
    declaring = {path.stem for path in paths if "\n@gives(" in path.read_text("utf-8")}
    assert declaring == {rule.function.module for _, rule in RULES}
    for name, node in DECLARED.items():
        assert len({rule.function.module for rule in node.rules}) == 1, name


def test_the_list_starts_with_ten_parameters_and_ends_with_the_observer_motion_and_spectra():
    parameters = cli("list").stdout.partition("\n\nModel choices")[0].split("\n\n")
    titles, tables = parameters[::2], parameters[1::2]
    names = [[row.split()[0] for row in table.splitlines()[2:]] for table in tables]
    assert len(names[0]) == 10 and {"n_signal", "n_background", "xi"} <= set(names[0])
    assert titles[-3:] == ["An observer", "Motion", "Spectra"]
    assert sorted(name for group in names for name in group) == sorted(PARAMETERS)
