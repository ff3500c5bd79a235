"""The references themselves: the tables in reference/, and the sums and limits behind them."""

import runpy

import enumeration
import numpy as np
import oracle
import pytest
from helpers import DETECTORS, TESTS, close
from multinomial import Estimate, Multinomial, is_fewest

MAKE = runpy.run_path(str(TESTS / "reference" / "make.py"))
CHEAP_ROWS = {"thermal": [0, 99, -1], "poisson": [0, 29, -1], "exact": [3, -1], "detection": [3, 4]}


@pytest.mark.parametrize("name", sorted(x.stem for x in (TESTS / "reference").glob("*.csv")))
def test_a_table_is_what_the_script_gives(name):
    rows = MAKE["read"](name)
    for row in (rows[index] for index in CHEAP_ROWS[name]):
        blank = {column: text * (column in MAKE["INPUTS"]) for column, text in row.items()}
        made = MAKE["remade"](name, blank)
        close([float(x) for x in made.values()], list(row.values()), 1e-13)


@pytest.mark.parametrize(
    ("protocol", "receiver"), [("qi", "full"), ("qi", "coincidence"), ("ci", "full")]
)
def test_the_sums_are_those_of_a_list_of_all_counts(protocol, receiver):
    for row in oracle.rows(oracle.scattered(12, seed=3)):
        point = row | {"xi": row["xi"] ** 0.1, "n_signal": row["n_signal"] ** 0.3}
        point |= {"receiver": receiver}
        summed, listed = Multinomial(protocol, point, 0), enumeration.Counts(protocol, 40, point)
        assert abs(summed.phi(40).value - listed.phi()) < 1e-11
        assert abs(summed.best_detection(40, 1e-4).value - listed.best_detection(1e-4)) < 1e-9


@pytest.mark.parametrize(
    ("protocol", "n_background", "n"),
    [("ci", 0.01, 150_000), ("ci", 3, 20_000), ("ci", 1e-14, 2e17), ("qi", 1e-3, 1e6)],
)
def test_the_limit_is_within_its_stated_error_of_the_sums(protocol, n_background, n):
    point = DETECTORS | {"n_signal": 1e-4 if protocol == "qi" else 1, "n_background": n_background}
    noise = np.sqrt(n_background / n) * (1 + n_background) ** 1.5
    shares = []
    for strength in np.geomspace(0.3, 20, 8):
        point["xi"] = strength * noise * (400 if protocol == "qi" else 1)
        limit, summed = (Multinomial(protocol, point, fineness) for fineness in (0.04, 0))
        found = limit.phi(n)
        shares.append(abs(found.value - summed.phi(n).value) / found.error)
        if protocol == "ci":
            found = limit.best_detection(n, 1e-6)
            shares.append(abs(found.value - summed.best_detection(n, 1e-6).value) / found.error)
    assert 1e-3 < max(shares) < 1


def test_a_number_of_shots_is_right_wrong_or_left_open():
    def verdicts(error):
        def reached(n):
            return Estimate(n / 20_001, error)

        return [is_fewest(n, reached, 0.5, 2e-3) for n in (9_981, 9_982, 10_000, 10_021, 10_022)]

    assert verdicts(0) == [False, True, True, True, False]
    assert verdicts(1e-4) == [None, None, True, None, None]
