# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	"$(BIN)/coarsegrain" demo

test: $(VENV)/.developer
	"$(BIN)/python" -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.developer
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

bench: $(VENV)/.developer
	"$(BIN)/python" benchmarks/run.py
	"$(BIN)/python" benchmarks/eddy_geometry.py
	"$(BIN)/python" benchmarks/qg_step.py

$(BIN)/python:
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	"$(BIN)/python" -m pip install --quiet --editable .
	touch "$@"

$(VENV)/.developer: pyproject.toml | $(BIN)/python
	"$(BIN)/python" -m pip install --quiet --editable ".[test,lint]"
	touch "$@" "$(VENV)/.installed"
