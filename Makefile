PYTHON ?= python3
VENV ?= .venv
# The CuPy extra that suits the driver, if there is a GPU. Set CUDA=cuda12 for cards before sm_75.
CUDA ?= $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA Version: *\(1[23]\).*/cuda\1/p')
# The tests compile the device code even where there is no GPU.
TEST_CUDA := $(or $(CUDA),$(if $(filter Linux,$(shell uname -s)),cuda13))
comma := ,

.PHONY: run test lint

run: $(VENV)/.run
	$(VENV)/bin/gpucoag run --kernel soot --param lam=2.1 --epsilon 0.03 --method double -N 100000 -L 1000 --times 0.5,4

test: $(VENV)/.test
	$(VENV)/bin/pytest -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable ".$(if $(CUDA),[$(CUDA)])"
	touch $@

$(VENV)/.test: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable ".[test,lint$(if $(TEST_CUDA),$(comma)$(TEST_CUDA))]"
	touch $@ $(VENV)/.run
