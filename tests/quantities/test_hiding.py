"""A user's function, argument or label keeps a name that qisweep has too."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, TESTS, close, python

import qisweep
from qisweep.quantities.hiding import RELEASED

POINT = {"n_signal": 0.02, "n_background": 0.05, "xi": 0.01}


def plain_shots():
    return float(qisweep.evaluate(**POINT, outputs="shots_qi").shots_qi)


@pytest.mark.parametrize("name", ["fading", "gating"])
def test_an_argument_keeps_its_meaning_also_in_a_repeat(name):
    def with_fading(shots_qi, fading):
        return shots_qi * fading

    def with_gating(shots_qi, gating):
        return shots_qi * gating

    own = {"margin": with_fading if name == "fading" else with_gating}
    with pytest.warns(qisweep.SweepWarning, match=f"your own {name} hides"):
        result = qisweep.evaluate(**POINT, **{name: [3, 7]}, outputs="margin", functions=own)
    close(result.margin, [3 * plain_shots(), 7 * plain_shots()], 1e-12)
    assert qisweep.run(result, functions=own).equals(result)
    qisweep.plot.auto(result)


def test_an_output_keeps_its_meaning():
    def fading(xi):
        return 70 * xi

    with pytest.warns(qisweep.SweepWarning, match="your own fading hides"):
        result = qisweep.evaluate(**POINT, outputs=[fading, "shots_qi"])
    close([result.fading, result.shots_qi], [0.7, plain_shots()], 1e-12)


def test_a_column_of_text_stays_a_label():
    cases = pd.DataFrame({"fading": ["calm", "windy"], "gating": ["a", "b"], "xi": [0.01, 0.01]})
    result = qisweep.evaluate(n_signal=0.02, n_background=0.05, cases=cases, outputs="shots_qi")
    assert result.fading.values.tolist() == ["calm", "windy"]
    close(result.shots_qi, [plain_shots()] * 2, 1e-12)


def test_the_names_that_never_give_way_are_those_of_version_0_2():
    then = json.loads((TESTS / "release_0.2" / "interface.json").read_text())
    assert {*then["parameters"], *then["outputs"], *then["choices"]} == RELEASED


# A later release, with a choice, an output, a parameter that has a default, and a way to give one.
LATER = {
    "model/choices.py": ('    "target":', '    "witness": ("calibrated", "uncalibrated"),\n'),
    "quantities/parameters.py": (
        ")\n_DERIVED",
        '    Parameter("clarity"), Parameter("speed", default=1, domain=_POSITIVE),\n',
    ),
    "quantities/derivations.py": (
        '@declare(gives="window"',
        '@declare(gives="extinction", if_given=("clarity",))\n'
        "def of_air(clarity):\n    return 3.912 / clarity\n",
    ),
    "quantities/outputs.py": ("# Yardsticks", "def travel(speed, xi):\n    return speed * xi\n"),
    "quantities/motion.py": ("time_budget: Array, window: Array, dwell_time", "speed, "),
}
PROGRAM = """
import sys, warnings, qisweep

def margin(shots_qi, clarity, speed, witness):
    return shots_qi * clarity * speed * witness

def extinction(clarity):
    return 1e-3 * clarity

def travel(shots_qi):
    return 2 * shots_qi

def clarity(shots_qi):
    return 1 / shots_qi

def run(**given):
    with warnings.catch_warnings(record=True):
        result = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=3, **given)
        own = [*filter(callable, given["outputs"]), *given.get("functions", ())]
        assert qisweep.run(result, functions=own).equals(result)
    numbers = sorted(name for name, x in result.variables.items() if x.dtype != object)
    print({name: result[name].values.tolist() for name in numbers})

run(outputs=[margin, travel], clarity=[3, 7], speed=-2, witness=5, extinction=0.01)
run(outputs=[margin, "max_range_qi"], clarity=3, speed=2, witness=5, window=1e-9, time_budget=1)
run(outputs=[clarity], extinction=0.01)
run(outputs=["shots_qi"], functions=[extinction], clarity=[3, 7])
"""


@pytest.mark.long
def test_a_program_keeps_its_meaning_when_its_names_become_built_in():
    before = python(PROGRAM, cwd=ROOT)
    shutil.copytree(ROOT / "qisweep", "qisweep")
    for name, (place, added) in LATER.items():
        text = Path("qisweep", name).read_text("utf-8")
        assert text.count(place) == 1, name
        Path("qisweep", name).write_text(text.replace(place, added + place), "utf-8")
    assert (
        python(PROGRAM + "assert 'speed' in sys.modules['qisweep.quantities'].PARAMETERS") == before
    )
