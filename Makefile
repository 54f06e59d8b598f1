# Every target sets up what it needs. They need only make, and Python 3.11 or later.

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PEERS = .venv-peers
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

# uv installs no bytecode. If Python may not keep it either, each process starts 5 s later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-bounds test-oldest test-newest test-install lint docs bench clean

demo: $(VENV)/plot
	$(BIN)/xcokrige demo demo

test: $(VENV)/test
	$(PYTEST) -n auto --dist worksteal -m "not slow"

test-slow: $(VENV)/test
	$(PYTEST) -n auto --dist worksteal -m slow

# Numba's cache doesn't tell checked code from unchecked, so this starts with none.
test-bounds: $(VENV)/test
	rm -rf build/checked
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/build/checked $(PYTEST) -q --one-in 6 \
		-m "not slow" -p no:cacheprovider ci/bounds.py tests/solver tests/laws tests/simulation \
		tests/validation/test_leave_one_out.py tests/fitting/test_variogram.py

test-oldest: $(BIN)/uv
	bash ci/versions.sh 3.11 lowest-direct 0

test-newest: $(BIN)/uv
	bash ci/versions.sh 3.13 highest 1

test-install: $(BIN)/uv
	bash ci/install.sh

lint: $(VENV)/test $(VENV)/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/test $(VENV)/docs
	$(BIN)/sphinx-build -W --keep-going -q docs build/docs
	$(PYTEST) -n auto --dist worksteal ci/manual.py

bench: $(VENV)/plot $(PEERS)/ready
	$(BIN)/python -m benchmarks.speed --peers $(PEERS)/bin/python

clean:
	rm -rf $(VENV) $(PEERS) build demo

# uv installs in seconds what takes pip minutes.
$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q uv

INSTALL = $(BIN)/uv pip install -q --python $(BIN)/python

$(VENV)/plot: pyproject.toml | $(BIN)/uv
	$(INSTALL) -e '.[plot]'
	touch $@

$(VENV)/test: pyproject.toml | $(BIN)/uv
	$(INSTALL) -e '.[all]' --group test
	touch $@

$(VENV)/lint $(VENV)/docs: $(VENV)/%: pyproject.toml | $(BIN)/uv
	$(INSTALL) --group $*
	touch $@

$(PEERS)/ready: benchmarks/peers.txt | $(BIN)/uv
	$(PYTHON) -m venv $(PEERS)
	$(BIN)/uv pip install -q --python $(PEERS)/bin/python -r $<
	touch $@
