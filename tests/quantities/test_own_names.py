"""What the user defines is the user's, and what the user only uses is qisweep's.

Three tests look inside, since they must try every name that qisweep declares, even a private one.
"""

import inspect

import jax
import oracle
import pandas as pd
import pytest
import xarray as xr
from helpers import TESTS, close, warnings_of, write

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


LINK = {"n_signal": 0.02, "n_background": 0.05, "distance": 3}
HAZY = LINK | {"wavelength": 8e-7}
FADING = LINK | {"fading": 0.1}


@pytest.mark.filterwarnings("error::qisweep.SweepWarning")
@pytest.mark.parametrize(
    ("functions", "given", "outputs", "warning"),
    [
        ({"f": lambda shots_qi, fading: 1}, FADING, "f", "f: takes fading, and the built-in"),
        ({"f": lambda fading: 1}, FADING, ["f", "shots_qi"], "f: takes fading"),
        ({"f": lambda shots_qi, g: 1, "g": lambda fading: 1}, FADING, "f", "g: takes fading"),
        ({"f": lambda regime, fading: 1}, FADING, "f", "f: takes fading"),
        ({"f": lambda shots_qi, fading: 1.0}, FADING, "dlog_f_dlog_fading", "f: takes fading"),
        ({"xi": lambda distance, fading: 0.1}, FADING, "shots_qi", "xi: takes fading"),
        ({"f": lambda shots_qi, fading: 1, "fading": lambda: 0.1}, LINK, "f", "the function"),
        ({"visibility": lambda: 900.0}, HAZY, ["visibility", "shots_qi"], "is an output of yours"),
        ({"f": lambda receiver="full": 1}, LINK, "f", "receiver always keeps its default"),
    ],
)
def test_a_name_that_may_be_meant_as_the_users_draws_a_warning(functions, given, outputs, warning):
    with pytest.raises(qisweep.SweepWarning, match=warning):
        qisweep.evaluate(**given, outputs=outputs, functions=functions)
    with pytest.raises(qisweep.SweepWarning, match=warning), jax.enable_x64(True):
        qisweep.function(**given, outputs=outputs, functions=functions)()


@pytest.mark.parametrize(
    ("functions", "given", "outputs"),
    [
        ({"f": lambda shots_qi, n_signal, distance, eta_signal: 1}, LINK, "f"),
        ({"f": lambda p_idler, fading: 1}, FADING, "f"),
        ({"fading": lambda distance: distance / 30}, LINK, "shots_qi"),
        ({"xi": lambda distance, visibility: 0.1}, HAZY | {"visibility": 900}, "shots_qi"),
    ],
)
def test_a_name_that_has_one_meaning_draws_none(functions, given, outputs):
    options = {"outputs": outputs, "functions": functions, "chunks": "auto"}
    assert "also use it" not in warnings_of(qisweep.evaluate, **given, **options)[1]


@pytest.mark.long
@pytest.mark.filterwarnings("error:.*(stored|does not show):qisweep.SweepWarning")
def test_a_reduced_axis_keeps_its_meaning_in_a_repeat():
    def plain(shots_qi, fading):  # which releases up to 0.4 took as `with_default`
        return shots_qi * fading

    given = POINT | {"counts": "gaussian", "outputs": "margin", "fading": [0.1, 0.3]}
    own, built_in = (
        qisweep.evaluate(**given, reduce={"over": "fading", "by": "max"}, functions={"margin": f})
        for f in (with_default, plain)
    )
    close(own.margin_max, 0.3 * SHOTS, 1e-11)
    assert built_in.margin_max > 1.1 * own.margin_max
    for stored in (own, built_in):
        again = qisweep.run(stored, functions={"margin": plain})
        close(again.margin_max, stored.margin_max, 1e-11)
    with pytest.raises(qisweep.SweepWarning, match="whether your functions mean qisweep's fading"):
        qisweep.run(own.assign_coords(xi=0.02), functions={"margin": plain})


@pytest.mark.long
def test_a_reduced_axis_may_have_the_name_of_a_model_choice():
    given = POINT | {"counts": [3, 7], "reduce": {"over": "counts", "by": "mean"}}
    stored = qisweep.evaluate(**given, outputs=with_choice)
    close(qisweep.run(stored, functions=[with_choice]).with_choice_mean, 5 * SHOTS, 1e-11)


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
