"""Code is compiled once: for all the physics that poses a question, and for every process."""

import functools
import os
import pickle
import sys
import types
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from helpers import PAPER, ROOT, close, python, write

import qisweep
from qisweep.counting.solving import solve
from qisweep.engine import code_cache, loaded_code, programs
from qisweep.engine.kernel import SweepKernel
from qisweep.engine.programs import Program, Runner
from qisweep.model import clicks
from qisweep.numerics import arithmetic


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


def halved(function):
    return functools.wraps(function)(lambda *given: function(*given) / 2)


PATCHES = {
    "a function": lambda patch: patch.setattr(scratch, "twice", halved(scratch.twice)),
    "a mock": lambda patch: patch.setattr(scratch, "twice", mock.Mock(side_effect=lambda x: x)),
    "a constant": lambda patch: patch.setattr(scratch, "TWO", 1.0),
    "a method": lambda patch: patch.setattr(scratch.Box, "held", halved(scratch.Box.held)),
    "a library": lambda patch: patch.setattr(jax.numpy, "abs", halved(jax.numpy.abs)),
    "an edit": lambda patch: exec("def twice(x): return x", vars(scratch)),
}
SCRATCH = """
import jax, jax.numpy as jnp, typing
TWO = 2.0
class Box(typing.NamedTuple):
    x: float
    def held(self): return self.x
def twice(x): return TWO * jnp.abs(x)
@jax.jit
def helper(box): return twice(box.held())
def program(box): return helper(box)
"""
scratch = types.ModuleType("qisweep.scratch")


@pytest.mark.parametrize("kind", PATCHES)
def test_changed_code_and_the_original_never_get_each_others(
    kind, compiles, as_new_process, monkeypatch
):
    def computed():
        as_new_process()
        return float(Runner(jax.devices()[0])(Program(scratch.program), scratch.Box(3.0)))

    monkeypatch.setitem(sys.modules, scratch.__name__, scratch)
    exec(SCRATCH, vars(scratch))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scratch, "twice", scratch.twice)
        PATCHES[kind](patch)
        assert computed() == 3
    assert (computed(), computed(), len(compiles)) == (6, 6, 2)


def test_a_patched_model_leaves_no_code_for_later(as_new_process):
    original = qisweep.model.signal_noise
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            qisweep.model, "signal_noise", lambda x: jax.tree.map(lambda p: p / 2, original(x))
        )
        assert p_absent() == pytest.approx(0.1)
    as_new_process()
    assert p_absent() == pytest.approx(0.2)


def test_the_solver_is_known_by_its_own_code_alone(monkeypatch):
    before = loaded_code.digest(solve), loaded_code.digest(SweepKernel)
    monkeypatch.setattr(clicks.click_probabilities, "__defaults__", (1,))
    assert loaded_code.digest(solve) == before[0] is not None
    assert loaded_code.digest(SweepKernel) not in (before[1], None)
    monkeypatch.setattr(arithmetic, "_REMAINDER", [1.0])
    assert loaded_code.digest(solve) not in (before[0], None)


@pytest.mark.parametrize("output", ["advantage", "shots_exact_qi"])
def test_all_that_a_trace_runs_is_in_its_digest(output, monkeypatch):
    """Code that is found by a computed name, as with getattr, would not be."""
    calls, run = [], Runner.__call__
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "__call__", lambda *given: calls.append(given[1:]) or run(*given))
        qisweep.evaluate(**PAPER, distance=3, outputs=output)
    assert calls
    for program, *arrays in calls:
        digested, ran = set(), set()
        read = loaded_code._bytecode.__wrapped__
        with monkeypatch.context() as patch:
            patch.setattr(loaded_code, "_bytecode", lambda x, s=digested, f=read: s.add(x) or f(x))
            assert programs._digest(program, tuple(arrays))
        with jax.enable_x64(True), programs._edition(object()):
            sys.setprofile(lambda frame, *_, ran=ran: ran.add(frame.f_code))
            try:
                jax.eval_shape(functools.partial(program.function, *program.fixed), *arrays)
            finally:
                sys.setprofile(None)
        ours = {code for code in ran if Path(code.co_filename).is_relative_to(ROOT / "qisweep")}
        ours = {code for code in ours if code.co_name != "__annotate__"}  # Python 3.14's own
        assert ours and not [code.co_qualname for code in ours - digested]


def test_a_new_process_has_the_same_name_for_the_same_code():
    p_absent()
    pickle.dumps(SweepKernel((), (), "float64"))  # which leaves a note on its class
    imports = "from qisweep.engine import kernel, loaded_code"
    printed = python(f"{imports}; print(loaded_code.digest(kernel.SweepKernel))")
    assert printed.strip() == loaded_code.digest(SweepKernel)


def test_a_failed_write_leaves_no_file(as_new_process, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", mock.Mock(side_effect=OSError))
        assert p_absent() == pytest.approx(0.2)
    assert not list(Path("cache/compiled").iterdir())

    abandoned, being_written = (write(f"cache/compiled/{name}.code.new", "") for name in "ab")
    os.utime(abandoned, (0, 0))
    p_absent(statistics="poisson")
    assert being_written.exists() and not abandoned.exists()


@pytest.mark.long
def test_one_solver_for_each_protocol_serves_other_physics_and_ranges(as_new_process, monkeypatch):
    compiled, code = [], Runner._code
    monkeypatch.setattr(Runner, "_code", lambda *a: compiled.append(a[1].function) or code(*a))
    given = PAPER | {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6, "rep_rate": 5e8}
    given["n_background"] = 1e-5  # with many counts there is nothing to solve
    qisweep.evaluate(**given, distance=3, outputs="time_to_detect_*")
    for more in ({"dead_time_idler": 5e-8}, {"receiver": "coincidence"}):
        qisweep.evaluate(**given, **more, xi=0.005, outputs="time_to_detect_*")
    qisweep.evaluate(**given, time_budget=1, outputs="range_to_detect_*")
    assert compiled.count(solve) == 2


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
