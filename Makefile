PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# polars-online, the fastest peer, needs Python 3.12. The first of these that runs is used.
BENCH_PYTHON ?= $(shell for p in python3.13 python3.12 $$HOME/.pyenv/versions/3.1[23]*/bin/python \
	$(PYTHON); do $$p -c '' 2>/dev/null && echo $$p && break; done)
FLOORS ?= .venv-floors
# What test-floors hands to pytest. For a subset: make test-floors TESTS='tests/cli -k help'
TESTS ?= -n 3 --dist worksteal
# What fuzz hands to the fuzzer. For less: make fuzz FUZZ='text --seconds 30'
FUZZ ?=

# What interop hands to pytest. For one peer: make interop PEERS=interop/test_postgresql.py
PEERS ?= interop

# uv takes a fifth of pip's time, but would not heed an index that pip has been told to use.
install = { ! $(BIN)/pip config list | grep -Eq '\.(index-url|no-index)' && $(BIN)/pip install -q uv \
	&& $(BIN)/uv pip install -q -p $(VENV) -c constraints.txt -e '$(1)'; } \
	|| $(BIN)/pip install -q -c constraints.txt -e '$(1)'

.PHONY: install demo test interop test-floors lint bench accuracy soak fuzz check-install

install: $(VENV)/.installed

demo: install
	$(BIN)/loopid demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m loopid_service.kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal

interop: $(VENV)/.installed-dev
	interop/install-peers
	$(BIN)/pip install -q -c constraints.txt -e '.[interop]'
	cd interop && npm install --silent --no-package-lock --ignore-scripts --no-audit --no-fund
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PEERS)

# The kernels of another numba get a cache of their own.
test-floors: export NUMBA_CACHE_DIR = $(abspath $(FLOORS))/numba-cache
test-floors: $(FLOORS)/.installed-floors
	$(FLOORS)/bin/python -m loopid_service.kernels
	OPENBLAS_NUM_THREADS=1 $(FLOORS)/bin/pytest $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.first_fit
	.venv-bench/bin/python -m benchmarks.estimators
	.venv-bench/bin/python -m benchmarks.kinds
	OPENBLAS_NUM_THREADS=1 .venv-bench/bin/python -m benchmarks.inputs
	OPENBLAS_NUM_THREADS=1 .venv-bench/bin/python -m benchmarks.refit
	OPENBLAS_NUM_THREADS=1 .venv-bench/bin/python -m benchmarks.service
	.venv-bench/bin/python -m benchmarks.service --only plant --loops 100000
	.venv-bench/bin/python -m benchmarks.cluster
	.venv-bench/bin/python -m benchmarks.service.neighbours

accuracy: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.accuracy
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.diagnosis
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.tuning
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.retuning
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.records
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.tracking
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.theta

fuzz: $(VENV)/.installed-dev
	$(BIN)/pip install -q -c constraints.txt -e '.[fuzz]'
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.fuzz $(FUZZ)

soak: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.soak

check-install:
	PYTHON=$(PYTHON) .ci/check-install

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@$(call install,.)
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	@$(call install,.[dev])
	touch $@

$(FLOORS)/.installed-floors: pyproject.toml constraints.txt .ci/floors.py
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/pip install -q uv
	$(FLOORS)/bin/python .ci/floors.py >$(FLOORS)/floors.txt
	$(FLOORS)/bin/uv pip install -q -p $(FLOORS) --upgrade -c $(FLOORS)/floors.txt -e '.[test]'
	touch $@

.venv-bench/.installed: pyproject.toml constraints.txt
	$(BENCH_PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install -q -c constraints.txt -e '.[bench]'
	touch $@
