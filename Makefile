# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=...`.
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed $(VENV)/.kernels-fresh
# Two workers with one thread each; BLAS threads only get in each other's way here.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: demo setup test test-slow calibration lint format bench coverage notebooks check-install

demo: $(READY)
	$(BIN)/berkson demo

setup: $(READY)

test: $(READY)
	$(PYTEST)

test-slow: $(READY)
	$(PYTEST) -m slow

calibration: $(READY)
	$(PYTEST) -m calibration -rP

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_structure.py berkson

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

coverage: $(READY)
	$(BIN)/python -m benchmarks.coverage $(ONLY) $(if $(REPLICATES),--replicates $(REPLICATES))

notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py

check-install: $(READY)
	bash scripts/check-install.sh $(BIN)/python

$(BIN)/python:
	python=$$(PYTHON="$(PYTHON)" sh scripts/find-python.sh) && "$$python" -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# Numba notices a change to a kernel's own file, but not to a file whose functions it calls.
$(VENV)/.kernels-fresh: $(shell grep -rlE 'kernel|numba|Numba' berkson --include='*.py') | $(BIN)/python
	find berkson -name '*.nb[ic]' -delete
	touch $@
