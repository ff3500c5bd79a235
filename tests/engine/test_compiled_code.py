"""Code is compiled once: for all the physics that poses a question, and for every process."""

import os
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import PAPER, close, python

import qisweep
from qisweep.engine import code_cache


@pytest.fixture
def compiles(monkeypatch, as_new_process):
    seen, original = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *a: seen.append(1) or original(*a))
    return seen


def p_absent(**choices):
    return float(qisweep.evaluate(n_background=0.25, outputs="p_absent", **choices).p_absent)


def entries():
    return sorted(Path("cache").rglob("*.code"))


@pytest.mark.parametrize("harm", ["cut", "changed", "foreign", "another machine"])
def test_an_entry_is_reused_unless_it_is_damaged_or_foreign(
    compiles, as_new_process, harm, monkeypatch
):
    close(p_absent(statistics="poisson"), 1 - np.exp(-0.25), 1e-15)
    [other] = entries()
    p_absent()
    [entry] = set(entries()) - {other}
    as_new_process()
    assert (p_absent(), len(compiles)) == (pytest.approx(0.2), 2)

    stored = entry.read_bytes()
    harmed = {"cut": stored[:-1], "changed": stored[:-9] + bytes(9), "foreign": other.read_bytes()}
    entry.write_bytes(harmed.get(harm, stored))
    if harm == "another machine":
        monkeypatch.setattr(code_cache, "_installation", lambda: b"another processor")
    for _ in range(2):
        as_new_process()
        assert (p_absent(), len(compiles)) == (pytest.approx(0.2), 3)


def test_the_folder_is_private_and_bounded_and_can_be_turned_off(as_new_process, monkeypatch):
    p_absent()
    [first] = entries()
    assert first.parent.stat().st_mode & 0o077 == 0
    os.utime(first, (0, 0))
    monkeypatch.setattr(code_cache, "MOST_BYTES", 1.9 * first.stat().st_size)
    p_absent(statistics="poisson")
    assert len(entries()) == 1 and not first.exists()

    monkeypatch.setenv("QISWEEP_CACHE", "off")
    as_new_process()
    p_absent()
    assert not first.exists() and not Path("off").exists()

    Path("open/compiled").mkdir(parents=True)
    Path("open/compiled").chmod(0o777)
    monkeypatch.setenv("QISWEEP_CACHE", "open")
    as_new_process()
    with pytest.warns(qisweep.SweepWarning, match="others can write"):
        p_absent()
    assert not list(Path("open/compiled").iterdir())


def test_a_users_function_is_known_by_what_it_computes(compiles, as_new_process):
    def scaled(x):
        return x * jax.numpy.asarray(table).sum()

    for gain, count in ((1, 1), (1, 1), (2, 2)):
        table = np.full(300, float(gain))
        as_new_process()
        assert qisweep.evaluate(x=1, outputs=scaled).scaled == 300 * gain
        assert len(compiles) == count


@pytest.mark.long
def test_other_physics_compiles_no_solver(compiles):
    given = PAPER | {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6, "rep_rate": 5e8}
    qisweep.evaluate(**given, distance=3, outputs="time_to_detect_*")
    assert len(compiles) == 4  # the questions, a method for each protocol, and the outputs
    for more in ({"dead_time_idler": 5e-8}, {"receiver": "coincidence"}):
        compiles.clear()
        qisweep.evaluate(**given, **more, xi=0.005, outputs="time_to_detect_*")
        assert len(compiles) == 2


WITH_LAPACK = """
import jax.numpy as jnp, qisweep
def greatest(x):
    return jnp.linalg.eigvalsh(jnp.array([[x, 1], [1, x]]))[-1]
print(qisweep.evaluate(x=2, outputs=greatest).greatest.item())
"""


@pytest.mark.long
def test_kept_code_finds_lapack_in_a_new_process(as_new_process):
    assert [float(python(WITH_LAPACK)) for _ in range(2)] == pytest.approx([3, 3])
    assert len(list(Path("cache/compiled").iterdir())) == 1
