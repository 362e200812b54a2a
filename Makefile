PYTHON ?= python3
VENV ?= .venv
# The CuPy extra that suits the driver and the oldest card, if there is a GPU. CUDA 13 begins at sm_75.
DRIVER_CUDA := $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA \(UMD \)\{0,1\}Version: *\(1[23]\).*/cuda\2/p' | head -n 1)
OLD_CARD := $(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null | awk '$$1 + 0 > 0 && $$1 < 7.5')
CUDA ?= $(if $(and $(DRIVER_CUDA),$(OLD_CARD)),cuda12,$(DRIVER_CUDA))
# The tests compile the device code even where there is no GPU.
TEST_CUDA := $(or $(CUDA),$(if $(filter Linux,$(shell uname -s)),cuda13))
comma := ,
PYTEST := $(VENV)/bin/pytest -n auto --maxprocesses 8 --dist worksteal
# uv is faster, but does not read pip's settings, so it is used only where it is already set up.
UV ?= $(shell command -v uv)
PIP_INSTALL := $(VENV)/bin/python -m pip install --no-compile --disable-pip-version-check
INSTALL := $(if $(UV),$(UV) pip install --python $(VENV)/bin/python,$(PIP_INSTALL)) --quiet --editable
# Versions of clang-format lay code out differently, and the code follows this one.
CLANG_FORMAT ?= clang-format-14
CPP_FILES := $(wildcard kernels/*.c* kernels/*/*.cuh kernels/solver/* bench/*.cpp tests/support/*.h)
# Byte-compiling all of SciPy would take longer than all else, so a module is compiled when first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow gpu-check lint docs

run: $(VENV)/.run
	$(VENV)/bin/gpucoag run --kernel soot --param lam=2.1 --epsilon 0.03 --method double -N 100000 -L 1000 --times 0.5,4

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test-slow
	$(PYTEST) -m slow

# It installs nothing, so it needs no network. It takes .venv if `make test` has set that up, and otherwise $(PYTHON).
gpu-check:
	$(if $(wildcard $(VENV)/.test),$(VENV)/bin/python,$(PYTHON)) -m bench.gpu_check $(if $(WHEELS),--wheels $(WHEELS))

lint: $(VENV)/.test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(CLANG_FORMAT) --dry-run --Werror $(CPP_FILES)
	$(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/mypy

docs: $(VENV)/.test
	$(VENV)/bin/mkdocs build --strict

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(VENV)/bin/python
	$(INSTALL) ".$(if $(CUDA),[$(CUDA)])"
	touch $@

$(VENV)/.test: pyproject.toml | $(VENV)/bin/python
	$(INSTALL) ".[test,lint,docs$(if $(TEST_CUDA),$(comma)$(TEST_CUDA))]"
	touch $@ $(VENV)/.run

$(VENV)/.test-slow: $(VENV)/.test
	$(INSTALL) ".[test-slow]"
	touch $@
