"""Set-up for the tests, and for the examples in docstrings."""

import os
from collections.abc import Iterator
from pathlib import Path

import hypothesis
import jax
import pytest
from matplotlib import pyplot

pyplot.switch_backend("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_compilation_cache(tmp_path_factory: pytest.TempPathFactory) -> None:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path_factory.mktemp("compiled"))


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.fixture
def x64() -> Iterator[None]:
    with jax.enable_x64(True):
        yield
