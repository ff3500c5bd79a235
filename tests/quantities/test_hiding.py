"""A user's function, argument or label keeps a name that qisweep has too."""

import pandas as pd
import pytest
from helpers import close

import qisweep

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
