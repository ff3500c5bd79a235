"""The sweep file that is printed for a recording, and the time to detect that it states."""

import math
import re
import tomllib

import numpy as np
import pytest
from helpers import close
from photons import C, Scene
from scipy import optimize, stats

import qisweep
from qisweep.cli.measured_tables import measured_settings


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


@pytest.mark.parametrize(("background", "xi"), [(2e4, 0.01), (3e6, 0.004)])
def test_the_stated_time_is_that_of_poisson_coincidences_in_the_best_window(background, xi):
    scene = Scene(0.3, 3e5, background, ((12, xi),), jitter=300e-12, tick=64e-12)
    tables = {"tags": {"time_unit": scene.tick}, "ranging": {"distances": [1, 30]}}
    text = measured_settings(qisweep.locate(tables, scene.record(0)))
    given, stated = tomllib.loads(text)["parameters"], float(re.search(r"of (\S+) s w", text)[1])
    close([given["xi"], given["jitter"]], [xi, 300e-12], 0.25)
    close(stated, poisson_time(given, given["window"]), 0.02)
    widths = np.linspace(2.5, 6, 8) * given["jitter"]
    close(stated, min(poisson_time(given, each) for each in widths), 0.03)
