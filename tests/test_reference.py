"""Every public function says what it takes and returns, and has an example that calls it.

pytest's --doctest-modules runs those examples.
"""

import doctest
import inspect
import re

import pytest

import qisweep
from qisweep.plot._explorer.controls import Explorer


def public_callables():
    for owner in (qisweep, qisweep.plot):
        for name in owner.__all__:
            if callable(thing := getattr(owner, name)):
                yield pytest.param(thing, id=f"{owner.__name__}.{name}")
    for name, method in vars(Explorer).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            yield pytest.param(method, id=f"Explorer.{name}")


def sections(thing):
    """The text under each heading of its docstring."""
    _, *parts = re.split(r"(?m)^([A-Z]\w+):\n", inspect.getdoc(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("thing", list(public_callables()))
def test_a_public_name_is_documented_whole(thing):
    assert thing.__doc__, "it has no docstring of its own"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    found = sections(thing)
    entries = found.get("Attributes" if inspect.isclass(thing) else "Args", "")
    described = re.findall(r"(?m)^    (\w+): \S", entries)
    assert sorted(described) == sorted(inspect.signature(thing).parameters.keys() - {"self"})
    assert inspect.isclass(thing) or found.get("Returns", "").strip()
    examples = doctest.DocTestParser().get_examples(found.get("Examples", ""))
    assert any(f".{thing.__name__}(" in each.source for each in examples)
    assert any(each.want for each in examples), "no example shows a value"
