"""The report and its sentences. browser_check.py opens one in a browser."""

import base64
import csv
import html
import io
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, SWEEPS, TESTS, cli, close, write
from in_process import command
from PIL import Image
from scipy.constants import c, h

import qisweep

LINK = {"statistics": "poisson", "target": "matt", "power": "5 pW", "wavelength": "1550 nm"}
LINK |= {"window": "400 ps", "aperture": "10 cm", "reflectivity": 0.5, "eta_signal": "85 %"}
LINK |= {"background_rate": "20 Mcps", "signal_dark_rate": "5 Mcps", "time_budget": "1 s"}
RIVALS = {"classical_duty_cycle": [1, 4e-5]}


def page_of(result, **options):
    return qisweep.report(result, "report.html", **options).read_text("utf-8")


def row(page, first):
    [cells] = re.findall(f"<tr><td>{re.escape(first)}[^<]*</td>(.*)</tr>", page)
    return [html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", cells)]


def answer(page):
    section = re.search('(?s)<section id="answer">(.*?)</section>', page)[1]
    return re.findall("<p>(.*)</p>", html.unescape(section))


def block(page, name):
    return html.unescape(re.search(f'(?s)<pre id="{name}">(.*?)</pre>', page)[1])


@pytest.fixture(scope="module")
def link():
    distance = {"start": "1 m", "stop": "100 m", "num": 21, "scale": "log"}
    outputs = ["time_*", "max_range_*"]  # by the formula, so that there is a warning to report
    return qisweep.evaluate(**LINK, **RIVALS, distance=distance, outputs=outputs, counts="gaussian")


@pytest.fixture(scope="module")
def links_page(link, tmp_path_factory):
    return qisweep.report(link, tmp_path_factory.mktemp("report") / "link.html").read_text("utf-8")


def test_the_answer_says_how_far_each_lidar_reaches_and_which_wins(link, links_page):
    pairs, (steady, pulsed) = link.max_range_qi[0, 0].item(), link.max_range_ci[:, 0].values
    reach, winner, time = answer(links_page)
    assert reach.startswith(
        f"The range in 1 s is {pairs:.3g} m with photon pairs, {steady:.3g} m with the steady "
        f"laser and {pulsed:.3g} m with the pulsed laser (100 kHz)"
    )
    assert (
        winner
        == f"The pulsed laser (100 kHz) wins: {pulsed / pairs:.3g} times as far as photon pairs."
    )
    assert time.startswith("At distance = ") and "detection takes" in time
    labels = {each.get_text() for each in qisweep.plot.auto(link).axes[0].get_legend().texts}
    assert {"photon pairs", "steady laser", "pulsed laser, 100 kHz"} <= labels


@pytest.mark.long
def test_a_lidar_that_never_detects_is_said_to():
    result = qisweep.evaluate(**PAPER, xi=0.01, background_drift=0.05, receiver="tracking")
    takes, winner, *_ = answer(page_of(result))
    assert "for ever (too much drift) with the steady" in takes and "no other lidar" in winner


def test_a_links_report_has_its_budget_inputs_limits_and_a_file_that_repeats_it(link, links_page):
    page = page_of(link.sel(distance=[10], method="nearest"))
    sent, collected = 5e-12 * 1550e-9 / (h * c), 0.05**2 / 10**2
    close(float(row(page, "Sent")[0]), sent, 5e-3)
    close(float(row(page, "Detected")[2]), sent * 0.5 * collected * 0.85, 5e-3)
    assert row(page, "Collected")[1] == f"{10 * np.log10(collected):.1f}"
    slopes, _, inputs = page.partition("matter most")[2].partition('id="inputs"')
    assert row(page, "Dark counts") == ["5e6", "20.0%"] and row(inputs, "power")[0] == "5 pW"
    close(float(row(slopes, "distance")[0]), 4, 0.03)
    assert row(page, "fading") and "arXiv:2307.10785" in page and qisweep.__version__ in page

    page = links_page
    assert re.search(r"\d+ of 42 points are outside the Gaussian .* distance (from|=) 1 m", page)
    assert "http" not in page.replace("http-equiv", "")
    again = qisweep.run(write("again.toml", block(page, "sweep")))
    xr.testing.assert_allclose(again, link, rtol=1e-12)
    assert 'power = "5 pW"' in block(page, "sweep")


@pytest.mark.long
def test_a_users_text_stays_text_and_the_cases_repeat():
    names = ["<script>alert(1)</script>", "{{ 7 * 7 }} $x"]
    cases = pd.DataFrame({"name": names, "distance (km)": [0.003, 0.004]})
    tables = {"title": "</title><img src=x>", "cases": cases, "parameters": PAPER}
    result = qisweep.run(tables | {"uncertainty": {"eta_signal": 0.05}})
    page = page_of(result)
    assert "<script" not in page and "<img src=x" not in page and "{{ 7 * 7 }}" in page
    assert "68% interval" in page and f"name = {html.escape(names[0])}" in page
    write("cases.csv", block(page, "cases"))
    xr.testing.assert_allclose(qisweep.run(write("again.toml", block(page, "sweep"))), result)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.name, marks=[pytest.mark.exhaustive] * path.name.startswith("0.3"))
        for path in sorted((TESTS / "results").glob("*.nc"))
    ],
)
def test_every_kind_of_stored_result_has_a_report(name):
    page = page_of(TESTS / "results" / name)
    assert re.search(r'<section id="answer">\s*<p>\w', page) and "<img" in page
    if "simulate" in name:  # On a phone, its six panels are in one column, and not in two rows.
        narrow, wide = (
            Image.open(io.BytesIO(base64.b64decode(each)))
            for each in re.findall('base64,([^"]+)"', page)
        )
        assert narrow.height > 4 * narrow.width and wide.height < wide.width
    assert ("--with FILE.py" in page) == ("function" in name)
    assert ("swept, and then reduced" in page) == ("reduced" in name)
    assert ("Link budget" in page) <= ("locate" not in name and "reduced" not in name)


@pytest.mark.exhaustive
def test_a_huge_result_is_summarised_and_not_loaded():
    axis = np.geomspace(1e-3, 1, 300)
    tables = {
        "outputs": ["advantage"],
        "parameters": dict.fromkeys(["n_signal", "n_background", "xi"], axis),
    }
    qisweep.run(tables, "big.nc").close()
    page_of("big.nc")  # so that what is imported and compiled does not count
    tracemalloc.start()
    page = page_of("big.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "of its 27,000,000 points" in page and peak < 8 * axis.size**3 / 2


@pytest.mark.long
def test_the_commands():
    ran = cli("run", SWEEPS / "worth_building.toml").stdout.splitlines()
    assert cli("report", "worth_building.nc").stdout == "Wrote worth_building.html\n"
    page = html.unescape(Path("worth_building.html").read_text("utf-8"))
    assert ran[:-2] == answer(page) and len(ran) == 5 and f'"note">{ran[-2]}</p>' in page
    assert re.search(r"power +5 pW", cli("show", "worth_building.nc").stdout)
    refused = cli("report", "worth_building.nc", "-o", write("mine.html", "my own page"))
    assert refused.returncode == 2 and "--force" in refused.stderr
    wide = cli("show", "worth_building.nc", "--wide", "--var", "time_to_detect_ci").stdout
    assert len(wide.splitlines()) == 61


@pytest.mark.long
def test_the_simulators_check_is_added_on_request():
    result = qisweep.evaluate(n_signal=0.1, n_background=0.2, xi=0.2, outputs="shots_qi")
    assert row(page_of(result, verify=True).partition('id="check"')[2], "shots_qi")[1] == "agrees"


def test_a_wide_csv_has_a_column_for_each_curve(link):
    link.to_netcdf("link.nc")
    shown = command("show", "link.nc", "--wide", "--var", "time_qi", "--var", "time_ci").stdout
    headings, *rows = csv.reader(io.StringIO(shown))
    rivals = [f"time_ci (s), classical_duty_cycle = {u}" for u in (1.0, 4e-5)]
    assert headings == ["distance (m)", "time_qi (s)", *rivals]
    expected = [link.distance, link.time_qi[0], *link.time_ci]
    np.testing.assert_array_equal(np.array(rows, float).T, expected)
