"""Set-up for the tests, and for the examples in docstrings."""

import functools
import gc
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import hypothesis
import jax
import pytest
from matplotlib import pyplot

from qisweep.engine import programs

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the commands that the tests start
os.environ["PYTHONWARNINGS"] = "error::RuntimeWarning"  # in those too
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of them compiles the package again
pyplot.switch_backend("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config: pytest.Config) -> None:
    """All the test processes, and the commands that they start, share what they compile."""
    gc.set_threshold(200_000)
    if "QISWEEP_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["QISWEEP_CACHE"] = folder.name


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.fixture
def x64() -> Iterator[None]:
    with jax.enable_x64(True):
        yield


@pytest.fixture
def as_new_process(monkeypatch: pytest.MonkeyPatch, tmp_path: Path) -> Callable[[], None]:
    """Nothing is compiled yet, on disk or in memory. Calling it forgets what is in memory again."""
    monkeypatch.setenv("QISWEEP_CACHE", str(tmp_path / "cache"))
    slots = functools.cache(programs._slot.__wrapped__)
    monkeypatch.setattr(programs, "_slot", slots)
    return slots.cache_clear
