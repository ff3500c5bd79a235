PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-numerics test-long test-exhaustive test-browser lint bench notebooks docs site

demo: $(VENV)/installed
	$(BIN)/qisweep run sweeps/advantage_map.toml -o advantage_map.nc
	$(BIN)/qisweep plot advantage_map.nc -o advantage_map.png

test: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-numerics: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/numerics tests/counting tests/model tests/engine tests/optimisation tests/simulation

test-long: $(VENV)/installed-test
	$(BIN)/pytest -q -rP -n auto --maxprocesses 4 --dist worksteal -m "long and not exhaustive"

test-exhaustive: $(VENV)/installed-test
	$(BIN)/pytest -q -rP -n auto --maxprocesses 4 --dist worksteal -m exhaustive

test-browser: $(VENV)/installed-browser site
	$(BIN)/python tests/explorer/browser_check.py
	$(BIN)/python tests/site_check.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py

notebooks: $(VENV)/installed-dev
	$(BIN)/python notebooks/execute.py --save

docs: $(VENV)/installed
	$(BIN)/python docs/update_quantities.py
	$(BIN)/python docs/draw_examples.py

site: $(VENV)/installed-site
	$(BIN)/sphinx-build -q --fail-on-warning --fresh-env -c docs -d build/doctrees . build/site

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install -q --group $*
	touch $@
