# Each target sets up what it needs in .venv, from a bare Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The matrices are too small to gain from threads, and the tests already use every core.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test slow-test lint validation benchmarks differences docs

demo: $(VENV)/.runtime
	$(BIN)/pdecredit solve chen-xu-yang-lumpy --tol 1e-8 --out lumpy.h5

test: $(VENV)/.development
	$(BIN)/pytest -n auto

slow-test: $(VENV)/.development
	$(BIN)/pytest -n auto -m slow

differences: $(VENV)/.development
	$(BIN)/python -m tests.differences $(if $(SEEDS),--seeds $(SEEDS))

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validation: $(VENV)/.development
	$(BIN)/python -m validation $(if $(OUT),--out $(OUT))

benchmarks: $(VENV)/.development
	$(BIN)/python -m benchmarks

docs: $(VENV)/.documentation
	$(BIN)/python -m manual $(OUT)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.runtime

$(VENV)/.documentation: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.runtime
