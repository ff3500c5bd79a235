"""Every public function says what it takes and returns, in what units, and has an example.

pytest's --doctest-modules runs those examples. A test can hold that a unit is stated. That it is
the right one shows in the values that the examples print.
"""

import doctest
import inspect
import re

import pytest

import qisweep

UNIT = re.compile(
    r"\b(SI units|(nano|pico)?seconds|metres|mm|no units?|[Tt]he unit|number of|(from|between) 0)\b"
)
# These arguments hold no physical value. Any other must say what its unit is.
WITHOUT_VALUES = {
    *("output", "path", "force", "compress", "progress", "device", "precision", "scheduler"),
    *("outputs", "function", "functions", "reduce", "chunks", "seed", "verify"),
    *("protocol", "channel", "result"),  # A result carries its own units.
    *("var", "free", "x", "y", "hue", "col", "xscale", "yscale", "scale", "zoom", "ax", "figure"),
}
# These return nothing, a path, or the function that they were given.
RETURNING_NO_VALUES = {"report", "simulate_tags", "output", "save"}
PUBLIC = {
    f"{owner.__name__}.{name}": thing
    for owner in (qisweep, qisweep.plot)
    for name in owner.__all__
    if callable(thing := getattr(owner, name))
}


def sections(thing):
    """The text under each heading of its docstring, with the opening under ""."""
    parts = ["", *re.split(r"(?m)^([A-Z]\w+):\n", inspect.getdoc(thing))]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(text):
    """The description of each name in a section, on one line."""
    _, *parts = re.split(r"(?m)^    (\w+): (?=\S)", text)
    return {name: " ".join(x.split()) for name, x in zip(parts[::2], parts[1::2], strict=True)}


def check_example(thing, use):
    examples = doctest.DocTestParser().get_examples(sections(thing).get("Examples", ""))
    assert any(use in each.source for each in examples), "no example uses it"
    assert any(each.want for each in examples), "no example shows a value"


def check_function(function):
    found = sections(function)
    described, returns = entries(found.get("Args", "")), " ".join(found.get("Returns", "").split())
    assert described.keys() == inspect.signature(function).parameters.keys() - {"self"}
    for name in described.keys() - WITHOUT_VALUES:
        assert UNIT.search(described[name]), f"{name} has no unit"
    assert returns, "it does not say what it returns"
    is_figure = re.match("The (axes|matplotlib figure)", returns)
    if not (is_figure or function.__name__ in RETURNING_NO_VALUES):
        assert UNIT.search(returns) or re.search("`units`|probabilit", returns), (
            "no unit is returned"
        )
    check_example(function, f".{function.__name__}(")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_whole(name):
    thing = PUBLIC[name]
    assert thing.__doc__, "it has no docstring of its own"
    if not inspect.isclass(thing):
        check_function(thing)
    elif issubclass(thing, Exception):
        check_example(thing, name)
    else:
        found = sections(thing)
        assert entries(found["Attributes"]).keys() == inspect.signature(thing).parameters.keys()
        assert re.search(r"\bunits?\b", found[""])
        check_example(thing, f"{name}(")


def test_the_explorers_methods_are_documented_whole():
    link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
    own = vars(type(qisweep.plot.explore({"parameters": link})))
    methods = {name for name, x in own.items() if inspect.isfunction(x) and name[0] != "_"}
    assert methods >= {"save", "sweep_file"}
    for name in methods:
        check_function(own[name])
