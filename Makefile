PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# polars-online, the fastest peer, needs Python 3.12. The first of these that runs is used.
BENCH_PYTHON ?= $(shell for p in python3.13 python3.12 $$HOME/.pyenv/versions/3.1[23]*/bin/python \
	$(PYTHON); do $$p -c '' 2>/dev/null && echo $$p && break; done)

.PHONY: install demo test lint bench accuracy check-install

install: $(VENV)/.installed

demo: install
	$(BIN)/loopid demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m loopid_service.kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.estimators
	.venv-bench/bin/python -m benchmarks.kinds
	OPENBLAS_NUM_THREADS=1 .venv-bench/bin/python -m benchmarks.refit
	.venv-bench/bin/python -m benchmarks.service
	.venv-bench/bin/python -m benchmarks.cluster

accuracy: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.accuracy
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.tuning
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.records

check-install:
	PYTHON=$(PYTHON) .ci/check-install

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@

.venv-bench/.installed: pyproject.toml constraints.txt
	$(BENCH_PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install -q -c constraints.txt -e '.[bench]'
	touch $@
