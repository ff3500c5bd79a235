"""The sweep file that is printed for a recording, and the time to detect that it states."""

import math
import re
import tomllib

import numpy as np
import pytest
from helpers import close
from in_process import command
from photons import C, Scene
from scipy import optimize, stats

import qisweep


def measured(scene, **ranging):
    """The result for a recording of the scene, and the sweep file that is printed for it."""
    tables = {"tags": {"time_unit": scene.tick}, "ranging": ranging}
    result = qisweep.locate(tables, scene.record(0), "a.nc")
    return result, re.search(r"(?s)# Measured:.*?\n\n", command("show", "a.nc").stdout)[0]


def poisson_time(given, window):
    """The time for 90% detection by the Neyman-Pearson test on Poisson counts in one window.

    The windows overlap as in docs/model.md, "A search", and share the false alarms equally.
    """
    jitter, idler_rate = given["jitter"], given["pair_rate"]
    step = window - min(4 * jitter, 0.75 * window)
    offsets = step * (np.arange(1000) + 0.5) / 2000  # of the peak from the nearest window's middle
    held = np.mean(np.diff(stats.norm.cdf([[-window / 2], [window / 2]], offsets, jitter), axis=0))
    allowed = 1 - (1 - given["p_false_alarm_target"]) ** (step * C / 2 / given["search_depth"])
    accidental = idler_rate * given["background_rate"] * window

    def p_detect(time):
        absent = stats.poisson(accidental * time)
        present = stats.poisson((accidental + idler_rate * given["xi"] * held) * time)
        threshold = absent.isf(allowed)
        at_a_tie = (allowed - absent.sf(threshold)) / absent.pmf(threshold)
        return present.sf(threshold) + at_a_tie * present.pmf(threshold)

    return math.exp(optimize.brentq(lambda x: p_detect(math.exp(x)) - 0.9, -14, 3))


@pytest.mark.long
@pytest.mark.parametrize(("background", "xi"), [(2e4, 0.01), (3e6, 0.004)])
def test_the_stated_time_is_that_of_poisson_coincidences_in_the_best_window(background, xi):
    scene = Scene(0.3, 3e5, background, ((12, xi),), jitter=300e-12, tick=64e-12)
    _, text = measured(scene, distances=[1, 30])
    given, stated = tomllib.loads(text)["parameters"], float(re.search(r"of (\S+) s w", text)[1])
    close([given["xi"], given["jitter"]], [xi, 300e-12], 0.25)
    close(stated, poisson_time(given, given["window"]), 0.02)
    widths = np.linspace(2.5, 6, 8) * given["jitter"]
    close(stated, min(poisson_time(given, each) for each in widths), 0.03)


@pytest.mark.parametrize("rep_rate", [0, 76e6])
def test_the_measured_table_gives_the_measured_rates_in_a_sweep(rep_rate):
    scene = Scene(0.05, 1e6, 2e6, ((3, 0.1),), rep_rate=rep_rate, pulsed_share=0, tick=16e-12)
    result, text = measured(scene)
    close([result.idler_rate, result.signal_rate], [1e6, 2.1e6], 0.02)
    close([result.heralding_efficiency, result.measured_jitter], [0.1, 1e-10], 0.05)
    tables = tomllib.loads(text)
    model = qisweep.run(tables | {"outputs": ["p_idler", "p_coincidence", "p_absent", "window"]})
    close(model.p_idler / model.window, result.idler_rate, 1e-3)
    window = tables["parameters"]["gate" if rep_rate else "window"]
    in_window = 2 * stats.norm.cdf(window / 2e-10) - 1
    close(model.p_coincidence - model.p_absent, in_window * result.heralding_efficiency, 0.02)
    assert ("rep_rate" in tables["parameters"]) == bool(rep_rate) and "cannot separate" in text
    is_raised = tables["parameters"]["background_rate"] > 1.1 * result.signal_rate
    assert ("where pulses raise it" in text) == is_raised == bool(rep_rate)


def test_twins_on_a_beacon_are_counted_without_it():
    scene = Scene(0.5, 3e4, 3e4, ((3.2, 0.05),), jitter=4e-10, beacon_rate=2e4, tick=250e-12)
    result, text = measured(scene)
    close(result.coincidence_rate, 0.05 * 3e4, 0.15)  # the beacon has 1,200 pairs a second
    assert "where pulses raise it" in text
