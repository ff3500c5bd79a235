"""Functions that give a parameter, users' own units, and functions that have changed."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import close, write
from scipy import optimize

import qisweep

LIGHT = {"n_signal": 0.02, "n_background": 0.05}


def eta_signal(wavelength):
    return jnp.interp(wavelength, np.array([500e-9, 900e-9]), np.array([0.7, 0.3]))


def xi(distance, overlap_range):
    """The beam and the field of view overlap only from some way out."""
    return -jnp.expm1(-((distance / overlap_range) ** 4)) / distance**2


@pytest.mark.long
def test_a_function_gives_its_parameter_with_gradients():
    slopes = ["dlog_shots_qi_dlog_wavelength", "dlog_shots_qi_dlog_eta_signal"]
    result = qisweep.evaluate(
        **LIGHT, xi=0.01, wavelength=["600 nm", "700 nm"], outputs=["shots_qi", *slopes],
        functions=[eta_signal],
    )  # fmt: skip
    shots = [oracle.shots("qi", **LIGHT, xi=0.01, eta_signal=e) for e in (0.6, 0.5, 0.5 - 7e-8)]
    close(result.shots_qi, shots[:2], 1e-11)
    close(result.eta_signal, [0.6, 0.5], 1e-14)
    slope = float(oracle.mp.log(shots[2] / shots[1])) / 1e-7
    close([result[name][1] for name in slopes], [slope, slope / -1.4], 1e-5)
    with pytest.raises(qisweep.InputError, match="your own eta_signal"):
        qisweep.run(result)
    xr.testing.assert_identical(qisweep.run(result, functions=[eta_signal]), result)


def test_a_figure_uses_what_the_function_gave():
    given = qisweep.evaluate(**LIGHT, xi=0.01, wavelength="700 nm", functions=[eta_signal])
    plain = qisweep.evaluate(**LIGHT, xi=0.01, eta_signal=0.5)
    drawn, true = (qisweep.plot.llv_distributions(each).lines[0] for each in (given, plain))
    close(drawn.get_xydata(), true.get_xydata(), 1e-9)
    with pytest.raises(qisweep.InputError, match="needs the variable eta_signal"):
        qisweep.plot.llv_distributions(given.drop_vars("eta_signal"))


@pytest.mark.long
def test_a_range_follows_a_link_of_ones_own():
    result = qisweep.evaluate(
        **LIGHT, overlap_range="20 m", rep_rate=5e8, time_budget=[1e-3, 1, 1.0001], functions=[xi],
        outputs=["max_range_qi", "dlog_max_range_qi_dlog_time_budget"],
    )  # fmt: skip
    needed = optimize.brentq(
        lambda x: float(oracle.shots("qi", **LIGHT, xi=x)) - 5e8, 1e-5, 1e-2, xtol=1e-16
    )
    far = optimize.brentq(lambda d: -np.expm1(-((d / 20) ** 4)) / d**2 - needed, 25, 1e3)
    close(result.max_range_qi[1], far, 1e-9)
    slope = np.log(result.max_range_qi[2] / result.max_range_qi[1]) / np.log(1.0001)
    close(result.dlog_max_range_qi_dlog_time_budget[1], slope, 1e-4)
    assert result.status[0] == 6 and result.overlap_range.units == "m"


def test_a_value_outside_the_domain_has_a_status():
    def eta_idler(gain):
        return gain / 2

    result = qisweep.evaluate(**LIGHT, xi=0.01, gain=[1, 2, 3], functions=[eta_idler])
    assert result.status.values.tolist() == [0, 0, 11] and np.isnan(result.shots_qi[2])


@pytest.mark.parametrize(
    ("functions", "outputs", "message"),
    [
        (
            {"eta_signal": lambda shots_qi: 1 / shots_qi},
            "shots_qi",
            "eta_signal: takes what depends",
        ),
        (
            {"eta_idler": lambda distance: 1 / distance},
            "max_range_qi",
            "not modelled with your eta_i",
        ),
        (
            {"shots": lambda threshold_to_detect_qi: threshold_to_detect_qi},
            "dlog_phi_qi_dlog_xi",
            "has no gradient",
        ),
        (
            {"eta_signal": lambda tilt: tilt},
            "shots_qi",
            "eta_signal: has the unknown argument tilt",
        ),
        ({"loss_db": lambda: 3.0}, "shots_qi", "loss_db and distance each set xi"),
    ],
)
def test_a_function_that_cannot_give_its_parameter_is_refused(functions, outputs, message):
    given = LIGHT | {"distance": 3, "rep_rate": 5e8, "time_budget": 1}
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.evaluate(**given, outputs=outputs, functions=functions)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"eta_signl": eta_signal}, "eta_signl is not used. To give eta_signal"),
        ({"n_signal": lambda nonsense: None}, "n_signal is not used, since a value is given"),
        ({"extinction": lambda: 0.1}, "extinction has no effect"),
    ],
)
def test_a_function_that_is_not_used_is_named(functions, message):
    with pytest.warns(qisweep.SweepWarning, match=message):
        qisweep.evaluate(**LIGHT, xi=0.1, functions=functions, chunks="auto")


@pytest.mark.filterwarnings("error::qisweep.SweepWarning")
def test_a_helper_counts_as_used():
    write("mine.py", "def half(x): return x / 2\ndef _b(x): return half(x)\ndef f(x): return _b(x)")
    assert "f" in qisweep.evaluate(x=1, outputs="f", functions="mine.py", chunks="auto")


def test_an_own_parameter_takes_the_si_form_of_its_unit():
    def travelled(speed, delay):
        return speed * delay

    write("points.csv", "speed (km/h)\n36\n72\n")
    result = qisweep.evaluate(cases="points.csv", delay=["2 ms", 1], outputs=travelled)
    close(result.travelled, [[0.02, 10], [0.04, 20]], 1e-14)
    assert (result.speed.units, result.delay.units) == ("m s-1", "s")
    xr.testing.assert_equal(qisweep.run(result, functions=[travelled]), result)
    with pytest.raises(qisweep.InputError, match="delay: 'm' has the wrong dimension"):
        qisweep.evaluate(speed=1, delay=["2 ms", "3 m"], outputs=travelled)


@pytest.mark.parametrize("change", ["in place", "rebound", "jitted anew"])
@pytest.mark.parametrize("array", [np.array, jnp.array])
def test_a_table_inside_a_jitted_helper_is_never_stale(change, array):
    values = np.ones(200)
    table = array(values) if array is jnp.array else values

    def lookup(x):
        return jnp.interp(x, np.arange(200.0), table)

    def looked_up(x):
        return helper(x)

    helper = jax.jit(lookup)
    first = qisweep.evaluate(x=100, outputs=looked_up)
    values[100] = 2
    if change != "in place" or array is jnp.array:
        table = array(values)
    if change == "jitted anew":
        helper = jax.jit(lambda x: lookup(x))
    second, third = (qisweep.evaluate(x=100, outputs=looked_up) for _ in range(2))
    assert (first.looked_up, second.looked_up) == (1, 2)
    assert first.qisweep_functions != second.qisweep_functions == third.qisweep_functions


def test_a_changed_rule_for_derivatives_is_noticed():
    identity = jax.custom_jvp(lambda x: x)

    def same(x):
        return identity(x)

    for slope in (2.0, 3.0):
        identity.defjvp(lambda primals, tangents, slope=slope: (primals[0], slope * tangents[0]))
        result = qisweep.evaluate(x=1, outputs="dlog_same_dlog_x", functions=[same])
        assert result.dlog_same_dlog_x == slope


def test_a_random_key_may_be_closed_over():
    def noisy(x):
        return x + jax.random.uniform(key, dtype="float32")

    for seed in (0, 1):
        key = jax.random.key(seed)
        close(qisweep.evaluate(x=0, outputs=noisy).noisy, noisy(0), 1e-6)


def test_a_function_that_calls_python_counts_as_changed():
    def outside(x):
        return jax.pure_callback(np.float32, jnp.float32(0), x, vmap_method="broadcast_all")

    first, second = (qisweep.evaluate(x=1, outputs=outside, chunks="auto") for _ in range(2))
    assert first.qisweep_functions != second.qisweep_functions
    with pytest.raises(qisweep.InputError, match="Only a smooth output"):
        qisweep.evaluate(x=1, outputs=[outside, "dlog_outside_dlog_x"])
