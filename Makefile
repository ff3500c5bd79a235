PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS ?= "the main grid" fading shots_exact_qi "exact fading"

.PHONY: demo test test-numerics test-long test-exhaustive test-browser test-gpu measure-gpu gpu-wheels lint bench notebooks docs site

demo: $(VENV)/installed
	$(BIN)/qisweep run sweeps/advantage_map.toml -o advantage_map.nc
	$(BIN)/qisweep plot advantage_map.nc -o advantage_map.png

test: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-numerics: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/numerics tests/counting/test_detection.py tests/model/test_accuracy.py \
		tests/engine/test_engine.py tests/engine/test_compiled_code.py tests/running/test_function.py \
		tests/optimisation/test_optimise.py

test-long: $(VENV)/installed-test
	$(BIN)/pytest -q -rP -n auto --maxprocesses 4 --dist worksteal -m "long and not exhaustive"

test-exhaustive: $(VENV)/installed-test $(VENV)/installed-dev
	$(BIN)/pytest -q -rP -n auto --maxprocesses 4 --dist worksteal -m exhaustive
	$(BIN)/python notebooks/execute.py
	$(MAKE) test-gpu measure-gpu SIZE=--emulated

test-browser: $(VENV)/installed-browser site
	$(BIN)/python tests/explorer/browser_check.py
	$(BIN)/python tests/site_check.py

# The plugin is kept apart, or every other use of JAX would look for a GPU.
test-gpu: $(VENV)/installed
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(BIN)/python -m pip install -q --no-deps --upgrade --target $(VENV)/cuda \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	PYTHONPATH=$(VENV)/cuda JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 $(BIN)/python benchmarks/gpu.py $(KERNELS)

# It installs nothing and needs no network. SIZE=--emulated makes it small, on two emulated devices.
measure-gpu:
	@for wheel in $(wildcard build/wheels/*.whl); do $(PYTHON) -m zipfile -e $$wheel build/unpacked; done
	PYTHONPATH=.:build/unpacked $(or $(wildcard $(BIN)/python),$(PYTHON)) benchmarks/measure_gpu.py $(SIZE)

# For a GPU's machine that has JAX and the scientific libraries, and no network. Take build/wheels there.
gpu-wheels: DOWNLOAD = $(PYTHON) -m pip download -q -d build/wheels --only-binary :all: --python-version $(or $(GPU_PYTHON),3.12)
gpu-wheels:
	$(DOWNLOAD) chardet pydantic pint platformdirs filelock lazy-loader absl-py certifi
	$(DOWNLOAD) --no-deps optax h5netcdf netCDF4 cftime ptufile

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
