PYTHON ?= python3
VENV ?= .venv
JOBS ?= auto
BIN := $(VENV)/bin

.PHONY: demo test quick kernels lint benchmark install

demo: $(VENV)/.installed
	$(BIN)/rtpol demo $(ARGS)

test: kernels
	$(BIN)/pytest -n $(JOBS) $(ARGS)

# These tests compute and do not wait, so one process for each core is quickest.
quick: JOBS = $(shell nproc)
quick: kernels
	$(BIN)/pytest -n $(JOBS) -m "not system" $(ARGS)

# Compiled once, and not by each process of the tests at the same time.
kernels: $(VENV)/.installed-dev
	$(BIN)/rtpol check --compile >/dev/null

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

install: $(VENV)/.installed

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rtpol needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
