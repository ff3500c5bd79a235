"""What the user defines is the user's, and what the user only uses is qisweep's."""

import inspect

import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import TESTS, close, write

import qisweep
from qisweep.quantities import OUTPUTS, PARAMETERS
from qisweep.quantities.built_in import STEPS
from qisweep.store.record import is_own_parameter

POINT = {"n_signal": 0.02, "n_background": 0.05, "xi": 0.01}
SHOTS = float(oracle.shots("qi", **POINT))


def with_default(shots_qi, fading=1):
    return shots_qi * fading


def with_choice(shots_qi, counts):
    return shots_qi * counts


def with_output(shots_qi, signal_rate):
    return shots_qi * signal_rate


DEFINED = {"fading": with_default, "counts": with_choice, "signal_rate": with_output}


@pytest.mark.parametrize("name", DEFINED)
def test_an_argument_with_a_default_or_a_value_is_the_users_also_in_a_repeat(name):
    own = {"margin": DEFINED[name]}
    with pytest.warns(qisweep.SweepWarning, match=f"your own {name} hides"):
        result = qisweep.evaluate(**POINT, **{name: [3, 7]}, outputs="margin", functions=own)
    close(result.margin, [3 * SHOTS, 7 * SHOTS], 1e-11)
    xr.testing.assert_identical(qisweep.run(result, functions=own), result)
    assert qisweep.plot.auto(result).axes[0].lines[0].get_xdata().tolist() == [3, 7]


def test_a_column_defines_an_argument_unless_it_makes_a_choice():
    def scored(counts, signal_rate, receiver):
        return counts * signal_rate * (receiver == "full")

    cases = write("points.csv", "counts,signal_rate (kHz),receiver\n2,3,full\n5,7,coincidence\n")
    assert qisweep.evaluate(cases=cases, outputs=scored).scored.values.tolist() == [6000, 0]


def test_an_argument_that_is_only_used_is_qisweeps():
    def doubled(fading, gating):
        return 2 * fading * (gating == "software")

    result = qisweep.evaluate(**POINT, fading=0.1, gating="software", outputs=[doubled, "shots_qi"])
    assert result.doubled == 0.2 and result.shots_qi > 1.01 * SHOTS


def test_a_function_may_have_the_name_of_any_output_that_the_sweep_does_not_need():
    names = sorted(OUTPUTS.keys() - PARAMETERS.keys() - {"shots_qi"} | {"observer", "receiver"})
    own = {name: lambda shots_qi: 3 * shots_qi for name in names}
    result = qisweep.evaluate(**POINT, outputs=names, functions=own)
    close(result[names].to_array(), [3 * SHOTS] * len(names), 1e-11)


def test_a_parameter_may_have_the_name_of_any_private_step():
    def total(**named):
        return sum(named.values())

    names = [n for n in STEPS if n.isidentifier() and n not in ("regime", "precision")]
    kind = inspect.Parameter.KEYWORD_ONLY
    total.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    given = POINT | dict.fromkeys(names, -2)
    result = qisweep.evaluate(**given, counts="gaussian", outputs=[total, "shots_qi"])
    close([result.total, result.shots_qi], [-2 * len(names), SHOTS], 1e-11)


@pytest.mark.parametrize(
    ("function", "output", "name"),
    [
        (lambda eta_signal=0.5: eta_signal, "shots_qi", "eta_signal"),
        (lambda n_signal=0.5: n_signal, "shots_qi", "n_signal"),
        (lambda distance=3: distance, "max_range_qi", "distance"),
    ],
)
def test_a_name_that_the_outputs_need_cannot_be_the_users(function, output, name):
    with pytest.raises(qisweep.InputError, match=f"{name}: is a name of your own"):
        qisweep.evaluate(**POINT, outputs=["mine", output], functions={"mine": function})


@pytest.mark.filterwarnings("error::qisweep.SweepWarning")
@pytest.mark.parametrize(
    ("name", "function", "given", "warning"),
    [
        ("mine", lambda shots_qi, fading: 1, {"fading": 0.1}, "which already includes it"),
        ("visibility", lambda: 0.9, {"wavelength": 8e-7}, "is listed as an output, but also sets"),
        ("mine", lambda receiver="full": 1, {}, "receiver always keeps its default"),
    ],
)
def test_a_name_that_may_be_meant_as_the_users_draws_a_warning(name, function, given, warning):
    given = {"n_signal": 0.02, "n_background": 0.05, "distance": 3} | given
    with pytest.raises(qisweep.SweepWarning, match=warning):
        qisweep.evaluate(**given, outputs=[name, "shots_qi"], functions={name: function})


def test_a_column_of_text_stays_a_label():
    cases = pd.DataFrame({"fading": ["calm", "windy"], "gating": ["a", "b"], "xi": [0.01, 0.01]})
    result = qisweep.evaluate(n_signal=0.02, n_background=0.05, cases=cases, outputs="shots_qi")
    assert result.fading.values.tolist() == ["calm", "windy"]
    close(result.shots_qi, [SHOTS] * 2, 1e-11)


def test_stored_results_still_tell_their_users_parameters_from_ours():
    """That rests on `long_name`, so it fails if `distance`, say, is given another meaning."""
    own = set()
    for path in (TESTS / "results").glob("*.nc"):
        with xr.open_dataset(path) as result:
            named = (result[name] for name in PARAMETERS if name in result.coords)
            own |= {(path.stem, each.name) for each in named if is_own_parameter(each)}
    assert own == {("0.2_function", "fading")}
