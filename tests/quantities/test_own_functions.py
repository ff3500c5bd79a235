"""Users' own functions, and model choices as dimensions."""

import dataclasses
import functools
import json
import math
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import PAPER, SWEEPS, TESTS, close, write
from in_process import command
from scipy import optimize

import qisweep

POINT = PAPER | {"xi": 0.01}
RECEIVERS = ["full", "coincidence"]


def photons_sent(shots_qi, n_signal):
    """Photons sent before a decision.

    More words."""
    return shots_qi * n_signal


@qisweep.output(unit="J")
def energy(photons_sent, photon_energy=2e-19):
    return photons_sent * photon_energy


def bowl(x, Y):
    return (x - 2) ** 2 + (Y + 1) ** 2 - 3


@pytest.mark.long
def test_a_function_is_swept_differentiated_and_described():
    sensitivities = ["dlog_energy_dlog_photon_energy", "dlog_energy_dlog_xi"]
    result = qisweep.evaluate(
        **POINT | {"xi": [0.01, 0.1]}, outputs=[energy, photons_sent, *sensitivities]
    )
    shots = oracle.shots("qi", **POINT)
    close(result.energy[0], shots * 0.0219 * 2e-19, 1e-11)
    slope = oracle.mp.log(oracle.shots("qi", **POINT | {"xi": 0.01 * (1 + 1e-7)}) / shots) / 1e-7
    close(result[sensitivities].isel(xi=0).to_dataarray(), [1, slope], 1e-6)
    assert result.photons_sent.long_name == "Photons sent before a decision."
    assert result.energy.units == "J" and result.photon_energy == 2e-19


def test_a_function_sees_one_point_and_may_use_none_of_the_model():
    def harmonics(x, Y):
        return jnp.sum(x ** jnp.arange(1, 4)) + jnp.mean(Y)

    def is_low(bowl):
        return bowl < 0

    def whole(x):
        return jnp.floor(x).astype(int)

    x, y = np.linspace(-3, 3, 5001), np.array([-1.0, 5])
    result = qisweep.evaluate(x=x, Y=y, outputs=[harmonics, is_low, whole], functions=[bowl])
    np.testing.assert_allclose(result.harmonics, (x + x**2 + x**3)[:, None] + y, atol=1e-13)
    np.testing.assert_array_equal(result.is_low, bowl(x[:, None], y) < 0)
    assert result.whole.dtype == np.int64 and set(result.coords) - set(result.attrs) == {"x", "Y"}
    assert qisweep.plot.auto(result).axes[0].has_data()
    assert qisweep.plot.auto(result.isel(x=0, Y=0)).axes[0].tables


def test_a_function_gets_the_regime_and_the_choices():
    def halved(regime, receiver):
        dimmer = dataclasses.replace(regime, n_signal=regime.n_signal / 2)
        return qisweep.shots_required(dimmer, "qi") * (1 if receiver == "full" else -1)

    result = qisweep.evaluate(**POINT, receiver=RECEIVERS, outputs=halved)
    each = [oracle.shots("qi", **POINT | {"n_signal": 0.0219 / 2}, receiver=r) for r in RECEIVERS]
    close(result.halved, [each[0], -each[1]], 1e-11)


DEAD = POINT | {"rep_rate": 5e8, "dead_time_signal": [51e-9, 101e-9]}


def test_a_function_reads_and_replaces_the_fields_of_the_effects_that_are_given():
    def missed(regime):
        return regime.dead_shots_signal

    def with_a_slower_detector(regime):
        slower = dataclasses.replace(regime, dead_shots_signal=2 * regime.dead_shots_signal)
        return qisweep.shots_required(slower, "ci")

    result = qisweep.evaluate(**DEAD, outputs=[missed, with_a_slower_detector, "shots_ci"])
    assert result.missed.values.tolist() == [25, 50]
    close(result.with_a_slower_detector[0], result.shots_ci[1], 1e-12)
    for function in (missed, with_a_slower_detector):
        with pytest.raises(qisweep.InputError, match="None unless the sweep gives its effect"):
            qisweep.evaluate(**POINT, outputs=function)


def test_a_change_in_a_branch_that_only_an_effect_takes_is_compiled_afresh():
    def penalty(regime):
        return 0.0 if regime.dead_shots_signal is None else gain * regime.dead_shots_signal

    for gain in (1, 2):
        assert qisweep.evaluate(**DEAD, outputs=penalty).penalty[0] == 25 * gain


def test_a_changed_closure_is_compiled_afresh():
    gains = np.ones(2000)

    def amplified(x):
        return x * jnp.asarray(gains).sum()

    assert qisweep.evaluate(x=1, outputs=amplified).amplified == 2000
    gains[1500] = 2
    assert qisweep.evaluate(x=1, outputs=amplified).amplified == 2001


def test_functions_are_optimised_and_constrained():
    def reach(x, Y):
        return x + Y

    problem = {"minimise": bowl, "free": {"x": [-5, 5], "Y": [-5, 5]}}
    limited = problem | {"constraints": {"reach": {"max": -1}}}
    best = qisweep.optimise({"optimise": limited}, functions=[reach])
    assert best.converged and best.active_reach == 1
    close([best.x, best.Y, best.bowl], [1, -2, -1], 1e-6)


@pytest.mark.long
def test_a_function_of_the_model_has_its_optimum_found():
    def cost(shots_qi, n_signal):
        return shots_qi * (1 + 1e4 * n_signal**2)

    fixed = {name: value for name, value in POINT.items() if name != "n_signal"}
    problem = {"minimise": "cost", "free": {"n_signal": [1e-5, 1]}}
    tables = {"parameters": fixed, "optimise": problem, "model": {"receiver": RECEIVERS}}
    best = qisweep.optimise(tables, functions=[cost])
    for receiver in RECEIVERS:

        def log_cost(x, receiver=receiver):
            shots = oracle.shots("qi", 12, **fixed, n_signal=math.exp(x), receiver=receiver)
            return math.log(cost(shots, math.exp(x)))

        expected = math.exp(optimize.minimize_scalar(log_cost, bounds=(-6, -3)).x)
        close(best.n_signal.sel(receiver=receiver), expected, 1e-4)
    assert best.converged.all()


def named(name, function):
    function.__name__ = name
    return function


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (named("f", lambda xi: np.exp(xi)), r"function f: .*NumPy.* line \d+.*jax\.numpy"),
        (named("f", lambda xi: math.exp(xi)), r"function f: .*Python number.*jax\.numpy"),
        (named("f", lambda xi: xi if xi > 0 else 0), r"function f: .*`if`.*where"),
        (
            named("f", lambda n_signl: n_signl),
            "f: has the unknown argument n_signl. Did you mean n_s",
        ),
        (named("f", lambda xi: xi * jnp.ones(3)), r"function f: returns an array of shape \(3,\)"),
        (named("f", lambda xi: (xi, xi)), "function f: returns a tuple"),
        (named("f", lambda xi: None), "function f: returns nothing"),
        (named("f", lambda xi: 1j * xi), "function f: returns a complex"),
        (named("f", lambda xi: xi.nonsense), "function f: raised AttributeError on line"),
        (named("f", lambda **all: 1), r"function f: takes \*\*all without a name"),
        (named("f", lambda f: f), "function f: needs itself"),
        (named("f", lambda precision: 1), "argument precision has a name that qisweep uses"),
        (named("status", lambda xi: xi), "function status: has a name that qisweep uses"),
        (lambda xi: xi, "has no name"),
        (functools.partial(bowl, Y=1), "has no name"),
    ],
)
def test_a_function_that_cannot_be_used_is_named_with_the_fix(function, message):
    with pytest.raises(qisweep.InputError, match=message) as caught:
        qisweep.evaluate(**POINT, outputs=[function])
    assert len(str(caught.value)) < 400


def test_a_function_of_an_exact_output_follows_its_trend():
    squared = named("squared", lambda shots_exact_ci, xi: shots_exact_ci**2 * xi)
    weak = POINT | {"xi": 1e-5}
    result = qisweep.evaluate(**weak, outputs=["dlog_squared_dlog_xi"], functions=[squared])
    close(result.dlog_squared_dlog_xi, -3, 1e-4)


@pytest.mark.long
def test_functions_from_a_file_make_new_parameters_and_outputs():
    for file in (TESTS / "release_0.3").glob("spectral_channels.*"):
        write(file.name, file.read_bytes())
    refused = command("check", "spectral_channels.toml")
    assert refused.returncode == 2 and "--with" in refused.stderr
    assert (
        command("run", "spectral_channels.toml", "--with", "spectral_channels.py").returncode == 0
    )
    Path("spectral_channels.py").rename("moved.py")
    result = qisweep.load("spectral_channels.nc")
    channel = PAPER | {"n_signal": 0.0219 / 16, "n_background": 0.0506 / 16, "xi": 1 / (36 * np.pi)}
    expected = oracle.shots("qi", **channel, receiver="coincidence") / 16 * 2e-9
    close(result.time_with_filters.sel(filters=16, receiver="coincidence"), expected, 1e-11)
    shown = command(
        "show", "spectral_channels.nc", "--at", "receiver=coincidence", "--at", "filters=16"
    )
    close(float(re.search(r"time_with_filters +(\S+) s", shown.stdout)[1]), expected, 1e-6)
    assert len(qisweep.plot.auto(result).axes[0].get_legend().texts) >= 2
    assert set(json.loads(result.qisweep_functions)) == {"time_with_filters", "gain_from_filters"}
    with pytest.raises(qisweep.InputError, match=r"your own time_with_filters, gain_.*--with"):
        qisweep.run("spectral_channels.nc")
    xr.testing.assert_identical(qisweep.run(result, functions="moved.py"), result)
    with pytest.raises(qisweep.InputError, match=r"bad\.py: line 2: ZeroDivisionError"):
        qisweep.run(SWEEPS / "table_1.toml", functions=write("bad.py", "\n1 / 0\n"))


@pytest.mark.long
@pytest.mark.parametrize("points", [3, 5000])
def test_choices_are_dimensions(points):
    xi = np.geomspace(1e-3, 0.01, points)
    choices = {"statistics": ["poisson", "thermal"], "receiver": RECEIVERS}
    result = qisweep.evaluate(**PAPER, xi=xi, **choices, outputs="shots_qi")
    assert result.shots_qi.dims == ("statistics", "receiver", "xi")
    expected = [
        [oracle.shots("qi", **PAPER, xi=0.01, statistics=s, receiver=r) for r in RECEIVERS]
        for s in choices["statistics"]
    ]
    close(result.shots_qi[..., -1], expected, 1e-11)
    xr.testing.assert_identical(qisweep.run(result), result)
    one = result.sel(statistics="thermal", receiver="coincidence")
    close(qisweep.run(one).shots_qi, one.shots_qi, 1e-11)
    assert sum(ax.has_data() for ax in qisweep.plot.auto(result).axes) == 2


def test_a_column_of_choices_chooses_and_one_of_labels_does_not():
    write("points.csv", "receiver,target,xi\nCoincidence,wall,0.01\nfull,car,0.01\n")
    result = qisweep.evaluate(**PAPER, cases="points.csv", outputs="shots_qi")
    close(
        result.shots_qi, [oracle.shots("qi", **POINT, receiver=r) for r in RECEIVERS[::-1]], 1e-11
    )
    assert result.target.values.tolist() == ["wall", "car"]
    xr.testing.assert_equal(qisweep.run(result), result)
    with pytest.raises(qisweep.InputError, match=r"model\.receiver: differs from the cases"):
        qisweep.evaluate(**PAPER, cases="points.csv", receiver="full")


def test_every_swept_choice_must_be_possible():
    with pytest.raises(qisweep.InputError, match="beam_waist is missing"):
        qisweep.evaluate(**PAPER, distance=3, target=["lambertian", "specular"])
    tables = {"parameters": PAPER | {"rep_rate": 5e8}, "ranging": {"distances": [3]}}
    with pytest.raises(qisweep.InputError, match=r"model\.receiver: is swept"):
        qisweep.simulate(tables | {"model": {"receiver": RECEIVERS}})
