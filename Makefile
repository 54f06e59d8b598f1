# Every target sets up what it needs. They need only make, and Python 3.11 or later.

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PEERS = .venv-peers

.PHONY: demo test lint docs bench clean

demo: $(VENV)/plot
	$(BIN)/xcokrige demo demo

test: $(VENV)/test
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/test $(VENV)/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/test $(VENV)/docs
	$(BIN)/sphinx-build -W --keep-going -q docs build/docs
	$(BIN)/pytest -n auto ci/manual.py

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
