"""The waterfall of imperfections.

The last test reads the declarations, so that it fails as soon as an imperfection is added.
"""

import re

import numpy as np
import pytest
from helpers import close

import qisweep
from qisweep.quantities import PARAMETERS
from qisweep.quantities.parameters import IDEAL

IDEAL_LAB = {"n_signal": 0.02, "n_background": 0.05, "xi": 0.01, "window": 2e-9}


@pytest.mark.long
def test_each_factor_is_that_of_adding_one_imperfection():
    added = {"eta_signal": 0.5, "dead_time_idler": 5e-8, "background_drift": 0.5}
    stages = [IDEAL_LAB | dict(list(added.items())[:n]) for n in range(4)]
    results = [qisweep.evaluate(**given, outputs="time_qi") for given in stages]
    times = np.array([each.time_qi for each in results])
    ax = qisweep.plot.budget(results[-1])
    first, *factors, never, last = (text.get_text() for text in ax.texts)
    close([float(re.sub(r"[×$]", "", x)) for x in factors], times[1:3] / times[:2], 5e-3)
    assert first == f"${times[0] * 1e6:.3g}$ µs" and never == last == "never"
    assert "order" in ax.get_title() and len(ax.patches) == 5


@pytest.mark.long
def test_a_time_beyond_the_model_is_not_called_never():
    result = qisweep.evaluate(**IDEAL_LAB, afterpulse_signal=0.9, outputs="time_qi")
    assert np.isnan(result.time_qi)
    assert [text.get_text() for text in qisweep.plot.budget(result).texts[1:]] == ["no value"] * 2


def test_every_imperfection_has_an_ideal_value():
    imperfections = {name for name, each in PARAMETERS.items() if each.is_imperfection}
    assert imperfections - IDEAL.keys() == {"classical_duty_cycle"}  # which is the rival's choice
