"""Code is compiled once: for all the physics that poses a question, and for every process.

These tests look inside, to damage the cache and to replace qisweep's own code while it runs.
"""

import functools
import importlib.util
import os
import shutil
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
from qisweep.engine import code_cache, code_version, programs
from qisweep.engine.kernel import SweepKernel
from qisweep.engine.programs import Program, Runner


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


@pytest.mark.parametrize("module", ["mine", "wave"])
def test_a_users_function_sees_the_file_that_it_reads_change(module, as_new_process, monkeypatch):
    """One of these modules has the name of one in Python's standard library."""
    source = "import pathlib\ndef amplified(x): return x * float(pathlib.Path('gain').read_text())"
    specification = importlib.util.spec_from_file_location(module, write(f"{module}.py", source))
    monkeypatch.setitem(sys.modules, module, importlib.util.module_from_spec(specification))
    specification.loader.exec_module(sys.modules[module])
    for gain in (2, 3):
        write("gain", str(gain))
        as_new_process()
        amplified = sys.modules[module].amplified
        assert float(Runner(jax.devices()[0])(Program(amplified), 1.0)) == gain
        assert qisweep.evaluate(x=1, outputs=amplified).amplified == gain


def halved(function):
    return functools.wraps(function)(lambda *given: function(*given) / 2)


PATCHES = {
    "a function": lambda patch: patch.setattr(scratch, "twice", halved(scratch.twice)),
    "a mock": lambda patch: patch.setattr(scratch, "twice", mock.Mock(side_effect=lambda x: x)),
    "a constant": lambda patch: patch.setattr(scratch, "TWO", 1.0),
    "a method": lambda patch: patch.setattr(scratch.Box, "held", halved(scratch.Box.held)),
    "a library": lambda patch: patch.setattr(jax.numpy, "abs", halved(jax.numpy.abs)),
    "a library's mock": lambda patch: patch.setattr(jax.numpy, "abs", mock.Mock(return_value=1.5)),
    "a library's jitted": lambda patch: patch.setattr(jax.numpy, "abs", jax.jit(lambda x: x / 2)),
    "a library's part": lambda patch: patch.setattr(jax.lax, "max", halved(jax.lax.max)),
    "a library's partial": lambda patch: patch.setattr(
        jax.numpy, "abs", functools.partial(lambda x: x / 2)
    ),
    "an edit": lambda patch: exec("def twice(x): return x", vars(scratch)),
}
SCRATCH = """
import jax, jax.numpy as jnp, typing
TWO = 2.0
class Box(typing.NamedTuple):
    x: float
    def held(self): return self.x
def twice(x): return TWO * jnp.abs(jax.lax.max(x, x))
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
    original = SweepKernel.variables
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            SweepKernel, "variables", lambda *x: jax.tree.map(lambda p: p / 2, original(*x))
        )
        assert p_absent() == pytest.approx(0.1)
    as_new_process()
    assert p_absent() == pytest.approx(0.2)


def test_programs_share_code_only_if_they_compute_the_same(compiles):
    def computed(function):
        return jax.tree.map(float, Runner(jax.devices()[0])(Program(function), 3.0, 5.0))

    assert computed(lambda a, b: {"first": 2 * a}) == {"first": 6}
    assert (computed(lambda x, y: [2 * x]), len(compiles)) == ([6], 1)
    assert (computed(lambda a, b: [2 * b]), len(compiles)) == ([10], 2)


def test_a_call_back_into_python_is_never_kept(as_new_process):
    def program(value):
        return Program(lambda x: jax.pure_callback(lambda _: np.float32(value), x, x))

    runner = Runner(jax.devices()[0])
    assert [float(runner(program(value), np.float32(0))) for value in (1, 2)] == [1, 2]
    runner(Program(lambda x: jax.debug.print("{}", x)), 1.0)
    assert not entries()


@pytest.mark.parametrize("output", ["advantage", "shots_exact_qi"])
def test_every_module_that_a_trace_runs_counts_in_its_version(output, monkeypatch):
    """A module that is imported inside a function would not, unless `code_version` lists it."""
    calls, run, definitions = [], Runner.__call__, code_version._definitions
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "__call__", lambda *given: calls.append(given[1:]) or run(*given))
        qisweep.evaluate(**PAPER, distance=3, outputs=output)
    assert calls
    for program, *arrays in calls:
        counted, ran = [], set()
        with monkeypatch.context() as patch:
            patch.setattr(
                code_version, "_definitions", lambda x, s=counted: s.append(x) or definitions(x)
            )
            assert code_version.name_of(*program, jax.tree.map(lambda _: 0, arrays))
        with jax.enable_x64(True), programs._edition(object()):
            sys.setprofile(lambda frame, *_, ran=ran: ran.add(frame.f_globals["__name__"]))
            try:
                jax.eval_shape(functools.partial(program.function, *program.fixed), *arrays)
            finally:
                sys.setprofile(None)
        ours = {name for name in ran if name.startswith("qisweep")}
        assert ours and ours <= {each.__name__ for each in counted}


NAMING = """
import importlib
from qisweep.engine import code_version
for name in {modules}:
    print(name, code_version._hash(importlib.import_module(name)).hex())
"""


def test_the_modules_with_programs_have_the_same_version_in_a_new_process(capsys):
    """If one has none, add the library that it imports to `code_version`, or each start traces."""
    files = (x for x in (ROOT / "qisweep").rglob("*.py") if "Program(" in x.read_text("utf-8"))
    modules = sorted(".".join(x.relative_to(ROOT).with_suffix("").parts) for x in files)
    p_absent()  # which fills caches that a new process lacks
    exec(NAMING.format(modules=modules), {})
    assert len(modules) > 5 and capsys.readouterr().out == python(NAMING.format(modules=modules))


COUNTING = """
import jax, qisweep
from qisweep.engine import kernel
{before}
steps = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: steps.append(event))
found = qisweep.evaluate(n_background=0.25, outputs="p_absent").p_absent.item()
print(round(found, 9), *(any(word in each for each in steps) for word in ("to_mlir", "backend")))
"""
HALVING = """
_variables = SweepKernel.variables
SweepKernel.variables = lambda *given: {name: x / 2 for name, x in _variables(*given).items()}
"""


@pytest.mark.long
def test_each_process_runs_the_code_that_it_imported_however_the_files_are_edited(as_new_process):
    """Each process prints its result, whether it traced and lowered, and whether it compiled."""
    shutil.copytree(ROOT / "qisweep", "copy/qisweep")
    source = Path("copy/qisweep/engine/kernel.py")

    def process(before=""):
        environment = os.environ | {"PYTHONPATH": str(Path("copy").absolute())}
        return python(COUNTING.format(before=before), env=environment).strip()

    assert [process(), process()] == ["0.2 True True", "0.2 False False"]
    source.write_text(source.read_text("utf-8") + "\nUNUSED = 1\n", "utf-8")
    edit_after_import = f"with open(kernel.__file__, 'a') as file: file.write({HALVING!r})"
    assert process(edit_after_import) == "0.2 True False"
    assert process() == "0.1 True True"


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
