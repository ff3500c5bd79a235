"""`fit`, on counts from the photon simulator, and the sweeps that take its result.

Each fit compiles for seconds. So two tests look inside: to fit hundreds of sets of counts with one
compilation, and to see what was read from a table with none.
"""

import functools
import shutil
import tomllib

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bench import COUNTS, counted, table
from helpers import SWEEPS, cli, close, warnings_of, write
from in_process import command
from scipy import stats

import qisweep
from qisweep.fitting.errors import Errors
from qisweep.fitting.likelihood import Data, Likelihood
from qisweep.fitting.search import LikelihoodSearch
from qisweep.running.sources import read_sweep

POISSON = {"statistics": "poisson"}
TRUTH = {"brightness": 4e5, "eta_idler": 0.35, "eta_signal": 0.25, "background_rate": 2e4}
BOUNDS = {
    "brightness": [1e4, 1e7],
    "eta_idler": [0.01, 1],
    "eta_signal": [0.01, 1],
    "background_rate": [10, 1e6],
}
DETECTORS = {"window": 1e-9, "dead_time_idler": 50e-9, "dead_time_signal": 45e-9}


def pair_rate(brightness, pump):
    return brightness * pump


def runs(seed=0, pumps=(1, 2, 4, 8), xis=(1, 0.1), duration=0.05, **changes):
    rows = [{"pair_rate": TRUTH["brightness"] * pump, "xi": xi} for xi in xis for pump in pumps]
    fixed = {name: x for name, x in TRUTH.items() if name != "brightness"} | DETECTORS | changes
    found = table(seed, rows, duration=duration, **fixed)
    return found.assign(pump=found.pop("pair_rate") / TRUTH["brightness"], duration=duration)


def sweep(cases, free=BOUNDS, **parameters):
    fixed = {name: x for name, x in DETECTORS.items() if name not in free} | parameters
    return {"cases": cases, "model": POISSON, "parameters": fixed, "fit": {"free": free}}


def fit(cases, free=BOUNDS, **parameters):
    return qisweep.fit(sweep(cases, free, **parameters), functions=[pair_rate])


@functools.cache
def usual():
    return fit(runs())


def shown(result):
    """The lines in which `qisweep show` says what a fit found."""
    result.to_netcdf("fit.nc")
    _, _, findings, *_ = command("show", "fit.nc").stdout.split("\n\n")
    return findings.splitlines()


def misses(result):
    return np.array([(result[n] - TRUTH[n]) / result[f"{n}_error"] for n in TRUTH if n in result])


@pytest.mark.parametrize(
    "detectors",
    [
        {"dead_time_idler": 50e-9, "dead_time_signal": 30e-9},
        {"dead_time_idler": 1e-7, "dead_time_signal": 1e-7, "afterpulse_idler": 0.03}
        | {"afterpulse_signal": 0.05},
    ],
)
def test_the_rates_are_those_that_counters_read(detectors):
    """At these loads, taking the two detectors as independently live would be 3 to 8% low."""
    bench = {"pair_rate": 4e6, "background_rate": 2e5, "window": 1e-9, "xi": 0.8} | detectors
    bench |= {"eta_idler": 0.6, "eta_signal": 0.5}
    rng, names = np.random.default_rng(0), ["idler", "signal", "coincidence", "accidental"]
    counts = np.array([*counted(rng, 1, **bench), counted(rng, 1, delay=1000, **bench)[2]])
    rates = qisweep.evaluate(**bench, **POISSON, outputs=[f"{name}_rate" for name in names])
    assert (np.abs([rates[f"{x}_rate"] for x in names] - counts) < 4 * counts**0.5).all()


def test_it_finds_the_source_and_the_detectors():
    result = usual()
    assert np.abs(misses(result)).max() < 3.5 and result.p_value > 1e-3 and result.converged
    assert result.degrees_of_freedom == 8 * 3 - 4
    close(result.covariance.values.diagonal() ** 0.5, [result[f"{n}_error"] for n in BOUNDS], 1e-12)
    assert shown(result)[0].startswith("The model fits the counts.")


def test_the_deviance_is_the_multinomials():
    result, shots = usual(), 0.05 / 1e-9

    def cells(kind):
        idler, signal, both = (result[kind + name].values for name in COUNTS)
        return np.array([both, idler - both, signal - both, shots - idler - signal + both])

    close(result.deviance, 2 * (cells("") * np.log(cells("") / cells("fitted_"))).sum(), 1e-5)
    close(result.p_value, stats.chi2.sf(result.deviance, 20), 1e-9)


@pytest.mark.parametrize(
    ("count", "changes", "lacking"),
    [
        pytest.param(
            400,
            {"afterpulse_idler": 0.03, "afterpulse_signal": 0.05},
            [],
            marks=pytest.mark.exhaustive,
        ),
        pytest.param(400, {}, COUNTS, marks=pytest.mark.exhaustive),
    ],
)
def test_the_errors_cover_the_truth(count, changes, lacking):
    """One compiled fit serves every seed. With `lacking`, two rows lack each of the counts."""
    free = BOUNDS | {"dead_time_idler": [1e-9, 1e-6]}
    posed = read_sweep(sweep(runs(), free, **changes), functions=[pair_rate])
    truth, scores, deviances = np.array([*TRUTH.values(), 50e-9]), [], []
    with jax.enable_x64(True):
        likelihood = Likelihood(posed)
        search = LikelihoodSearch(likelihood)
        for seed in range(count):
            counts = runs(seed, **changes)[list(COUNTS)].to_numpy(float).T.copy()
            for index in range(len(lacking)):
                counts[index, [index, index + 4]] = np.nan
            data = Data.of(posed)._replace(counts=counts)
            found = search.run(data)
            errors = Errors(likelihood, data, found.values, 1.0).covariance.diagonal() ** 0.5
            scores.append((found.values - truth) / errors)
            deviances.append(found.deviance / (np.isfinite(counts).sum() - truth.size))
    within = np.mean(np.abs(scores) < 1, axis=0)
    print(f"within one error {within.round(2)}; deviance a degree {np.mean(deviances):.2f}")
    assert (np.abs(within - 0.70) < 3 * (0.21 / count) ** 0.5 + 0.02).all()
    assert (np.abs(np.mean(scores, axis=0)) < 0.1 + 3 / count**0.5).all()
    assert 0.8 < np.mean(deviances) < 1.1


@pytest.mark.long
def test_singles_alone_fix_only_products_and_it_says_what_to_count():
    singles = runs(pumps=(0.01, 0.02), duration=1).drop(columns="coincidences")
    result = fit(singles)
    assert np.isinf(
        [result.brightness_error, result.eta_idler_error, result.eta_signal_error]
    ).all()
    said = result.brightness_error.comment
    assert "do not fix brightness, eta_idler or eta_signal. They fix only " in said
    assert "brightness × eta_idler = (1.4" in said
    assert "Count the coincidences too." in said and said in shown(result)
    assert abs(result.brightness * result.eta_idler / (4e5 * 0.35) - 1) < 0.05
    assert abs(result.background_rate - 2e4) < 4 * result.background_rate_error < 2000
    # What rests only on a fixed product is still predicted sharply.
    bench = {"pump": 0.01, "window": 1e-9, "functions": [pair_rate], **POISSON}
    rate, _ = warnings_of(qisweep.evaluate, **bench, outputs="idler_rate", uncertainty=result)
    assert 0.01 < (rate.idler_rate_high - rate.idler_rate_low) / rate.idler_rate < 0.06


@pytest.mark.long
def test_it_says_which_setting_to_vary():
    cases = runs(pumps=(1, 1), xis=(1,))[["pump", "duration", "idler_counts"]]
    result = fit(
        cases, {"brightness": BOUNDS["brightness"], "idler_dark_rate": [1, 1e6]}, eta_idler=0.35
    )
    assert np.isinf(result.brightness_error) and "vary pump" in result.brightness_error.comment


@pytest.mark.long
def test_a_dead_time_between_pulses_is_fixed_only_to_a_whole_pulse():
    bench = {"rep_rate": 8e7, "eta_idler": 0.4, "duration": 1}
    photons = np.geomspace(1e-3, 0.1, 8)
    chance = 0.4 * photons / (1 + 0.4 * photons)  # of a click on thermal light
    counts = np.random.default_rng(0).poisson(8e7 * chance / (1 + 3 * chance))  # 3 pulses missed
    cases = pd.DataFrame({"n_signal": photons, "idler_counts": counts})
    free = {"dead_time_idler": ["1 ns", "200 ns"]}
    result = qisweep.fit({"cases": cases, "parameters": bench, "fit": {"free": free}})
    assert np.isinf(result.dead_time_idler_error) and result.p_value > 1e-3
    assert "from 3.75e-8 to 5e-8 s" in result.dead_time_idler_error.comment


@pytest.mark.long
def test_a_model_that_does_not_fit_is_named_first_with_its_worst_rows():
    cases = runs()
    cases.loc[5, "signal_counts"] += 2000
    with pytest.warns(qisweep.SweepWarning, match="does not fit"):
        result = fit(cases)
    first, worst, *_ = shown(result)
    assert first.startswith("The model does not fit") and worst.startswith("Row 6 (")
    assert "signal singles" in worst and result.eta_idler_error > 2 * usual().eta_idler_error
    with pytest.warns(qisweep.SweepWarning, match="did not fit those counts"):
        qisweep.evaluate(n_signal=0.01, xi=0.1, window=1e-9, outputs="shots_qi", uncertainty=result)


def test_rates_with_units_are_read_as_their_counts_are():
    cases = runs()
    headings = "Integration time (ms);Idler singles (kHz);Signal rate [cps];Coinc (counts)"
    lines = ["Bench 3", "", f"Pump;xi;{headings}"]
    for row in cases.itertuples():
        idler = "" if row.Index == 2 else row.idler_counts / 50
        cells = row.pump, row.xi, 50, idler, row.signal_counts * 20, row.coincidences
        lines.append(";".join(map(str, cells)).replace(".", ","))
    found = read_sweep(sweep(write("a.csv", "\r\n".join(lines))), functions=[pair_rate]).fitting
    expected = cases[list(COUNTS)].to_numpy(float).T.copy()
    expected[0, 2] = np.nan
    np.testing.assert_allclose(found.counts, expected, 1e-12)


HEADER = "pump,xi,duration,idler_counts,signal_counts,coincidences\n1,1,1,900,800,70\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "2,1,1,900,60,70", "a.csv: line 3: has fewer signal singles than coincidences"),
        (HEADER + "2,1,1,-900,800,70", "line 3: idler_counts: .*0 or more"),
        (HEADER + "2,1,1,900,800,70.5", "line 3: coincidences: .*whole"),
        (HEADER + "2,1,,900,800,70", "line 3: duration: is empty"),
        (HEADER + "2,1,1,,,", "line 3: has no counts"),
        ("pump,xi,idler_rate\n1,1,5e4", "has no duration"),
        ("pump,xi,duration\n1,1,1", "has no counts"),
        ("pump,xi,duration,idler_counts,idler_rate\n1,1,1,5,5", "line 2: has both"),
        ("pump,duration,idler_counts\n1,1,5", "fit.free.eta_signal: has no effect on these counts"),
        (HEADER.replace("duration", "time"), "qisweep fit reads the columns"),
        (HEADER.replace("signal_counts", "Idler singles"), "gives idler_counts a second time"),
    ],
)
def test_bad_counts_are_named_with_their_row(text, message):
    with pytest.raises(qisweep.InputError, match=message):
        fit(write("a.csv", text))


def test_bad_settings_are_named():
    with pytest.raises(qisweep.InputError, match="but gate has several"):
        fit(runs(), gate=[1e-10, 2e-10])
    with pytest.raises(qisweep.InputError, match=r"fit\.free\.eta_idler: is also given a value"):
        fit(runs(), eta_idler=0.3)
    with pytest.raises(qisweep.InputError, match=r"With a \[fit\] table"):
        qisweep.evaluate(cases=runs()[["xi", "coincidences"]], n_signal=0.1, n_background=0.1)
    for given, message in (
        ("none.nc", "none.nc"),
        (write("a.nc", "text"), "not the result of a fit"),
    ):
        with pytest.raises(qisweep.InputError, match=message):
            qisweep.evaluate(n_signal=0.1, n_background=0.1, xi=0.1, uncertainty=given)


DESIGN = {"pump": 3, "xi": 0.01, "functions": [pair_rate], **DETECTORS, **POISSON}


def test_a_sweep_takes_the_fitted_values_and_draws_them_jointly():
    result = usual()
    found = qisweep.evaluate(
        **DESIGN,
        outputs="idler_rate",
        uncertainty={"fit": {"file": result, "only": ["brightness", "eta_idler"]}},
    )
    close([found.brightness, found.eta_idler], [result.brightness, result.eta_idler], 1e-12)
    # The rate is nearly proportional to the product, whose error follows from the covariance.
    names, live = ["brightness", "eta_idler"], 1 - float(found.idler_rate) * 50e-9
    covariance = result.covariance.sel(parameter=names, other_parameter=names).values
    slopes = live / np.array([result[name] for name in names])
    half = (found.idler_rate_high - found.idler_rate_low) / 2 / found.idler_rate
    close(half, (slopes @ covariance @ slopes) ** 0.5, 0.02)
    assert half < 0.4 * np.linalg.norm(slopes * covariance.diagonal() ** 0.5)  # if independent


def test_what_a_sweep_does_with_each_fitted_value_is_said():
    link = {
        "n_signal": 0.01,
        "xi": 0.01,
        "window": 1e-9,
        "eta_idler": 0.9,
        "eta_signal": [0.2, 0.4],
    }
    found, said = warnings_of(qisweep.evaluate, **link, outputs="snr_qi", uncertainty=usual())
    close(found.eta_idler, usual().eta_idler, 1e-12)
    assert "takes the place of 0.9" in said and "eta_signal is not used, since this sweep" in said
    assert "brightness is not used, since none of this sweep's functions" in said
    with pytest.raises(qisweep.InputError, match="has its error from the fit"):
        qisweep.evaluate(**link, uncertainty={"fit": usual(), "eta_idler": 0.1})


@pytest.mark.parametrize("swept", [[1.0, 3.0], {"start": 1.0, "stop": 3.0, "num": 2}])
def test_a_swept_parameter_with_capitals_keeps_its_values(swept):
    def doubled(T0):
        return 2 * T0

    fitted = [["T0", 5.0, 1.0, 9.0, False, "1", [0.01]]]
    found, said = warnings_of(
        qisweep.evaluate, T0=swept, outputs=[doubled], uncertainty={"fit": {"fitted": fitted}}
    )
    close(found.doubled, [2, 6], 1e-12)
    assert "T0 is not used, since this sweep varies it" in said


@pytest.mark.long
def test_an_optimum_has_the_fits_interval():
    tables = {"model": POISSON, "parameters": DETECTORS | {"xi": 0.1}, "uncertainty": usual()}
    limits = {"coincidence_rate": {"min": 1e4}}
    tables["optimise"] = {"minimise": "pump", "free": {"pump": [0.1, 30]}, "constraints": limits}
    best = qisweep.optimise(tables, functions=[pair_rate])
    at_best = DESIGN | {"xi": 0.1, "pump": float(best.pump)}
    plain = qisweep.evaluate(**at_best, outputs="coincidence_rate", uncertainty=usual())
    close(
        [best.coincidence_rate, best.coincidence_rate_low], [1e4, plain.coincidence_rate_low], 1e-4
    )
    assert best.coincidence_rate_low < 9990


@pytest.mark.long
def test_the_explorer_keeps_a_fitted_value_until_it_is_moved():
    parameters = DETECTORS | {"pump": [1, 2, 4], "xi": 0.1}
    tables = {"model": POISSON, "parameters": parameters, "uncertainty": usual()}
    explorer = qisweep.plot.explore(tables | {"outputs": "coincidence_rate"}, functions=[pair_rate])
    assert set(tomllib.loads(explorer.sweep_file())["uncertainty"]["fit"]["only"]) == set(BOUNDS)
    explorer.controls["eta_idler"].value = 0.9
    moved = explorer.dataset
    assert moved.eta_idler == 0.9 and (moved.coincidence_rate_low < moved.coincidence_rate).all()


def test_the_figure_has_the_data_the_fit_and_the_residuals():
    result = usual()
    above, below = qisweep.plot.auto(result).axes
    assert "Pump" in below.get_xlabel() and len(above.containers) == 3
    close(above.containers[2][0].get_ydata(), result.coincidences / 0.05, 1e-12)
    close(below.lines[2].get_ydata(), result.residual_coincidences, 1e-12)
    drawn = np.concatenate([x.get_ydata() for x in above.lines if x.get_linestyle() == "-"])
    assert np.isin(result.fitted_signal_counts / 0.05, drawn).all()
    plt.close("all")


@pytest.mark.exhaustive
def test_the_commands_go_from_counts_to_a_range():
    for path in SWEEPS.glob("laboratory.*"):
        shutil.copy(path, ".")
    said = cli("fit", "laboratory.toml", "--with", "laboratory.py").stdout
    assert "The model fits the counts." in said and "eta_idler       0.35" in said
    assert "eta_signal" in cli("show", "laboratory.nc").stdout
    assert not cli("plot", "laboratory.nc").stderr and not cli("report", "laboratory.nc").stderr
    again = qisweep.run("laboratory.nc", functions="laboratory.py")
    close(again.brightness, qisweep.load("laboratory.nc").brightness, 1e-9)

    link = 'outputs = ["max_range_qi"]\nmodel = {statistics = "poisson"}\n[parameters]\n'
    link += 'pump = "4 mW"\nwindow = "1 ns"\ntime_budget = 1\naperture = 0.1\n'
    write("link.toml", link + "[uncertainty]\naperture = 4e-5\n")
    arguments = "--with", "laboratory.py", "--set", "uncertainty=laboratory.nc"
    said = cli("run", "link.toml", *arguments).stdout
    assert "the fitted values" in said
    stored = qisweep.load("link.nc").load()
    shutil.move("laboratory.nc", "gone.nc")  # the result holds all that it needs of the fit
    close(
        qisweep.run("link.nc", functions="laboratory.py").max_range_qi_low,
        stored.max_range_qi_low,
        1e-9,
    )
