# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# With this set, each of the tests' many processes would compile its modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs notebooks bench

demo: $(VENV)/.installed
	"$(BIN)/coarsegrain" demo

# Three workers keep two cores busy, since some tests wait. tests/conftest.py sets the order.
test: $(VENV)/.developer
	"$(BIN)/python" -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.developer
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

docs: $(VENV)/.developer
	"$(BIN)/python" -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

notebooks: $(VENV)/.developer
	"$(BIN)/python" notebooks/refresh.py

# The other files in benchmarks/ are parts of run.py. One that misses its bar does not stop the rest.
BENCHMARKS := run cluster resume filtered cascade thickness scoring lazy_dataset libraries eddy_geometry qg_step qg_closures linear_step

bench: $(VENV)/.developer
	@status=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; "$(BIN)/python" "benchmarks/$$name.py" || status=1; \
	done; exit $$status

$(BIN)/python:
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	"$(BIN)/python" -m pip install --quiet --editable .
	touch "$@"

$(VENV)/.developer: pyproject.toml | $(BIN)/python
	"$(BIN)/python" -m pip install --quiet --editable ".[test,lint,docs]"
	touch "$@" "$(VENV)/.installed"
