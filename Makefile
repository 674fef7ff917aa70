# Each target sets up what it needs in .venv, with the tested versions in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST = $(BIN)/python -m pytest

.PHONY: demo test test-quick test-installs lint docs

demo: $(VENV)/has-ppo
	$(BIN)/platoon train $(ARGS)

test: $(VENV)/has-dev
	$(PYTEST) -n 2 --dist worksteal $(ARGS)

test-quick: $(VENV)/has-dev
	$(PYTEST) -n 2 --dist worksteal -m "not slow and not installs" $(ARGS)

test-installs: $(VENV)/has-dev
	$(PYTEST) -n 2 -m installs $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('This needs Python 3.11 or later: try make PYTHON=python3.12')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-ppo $(VENV)/has-dev $(VENV)/has-docs: $(VENV)/has-%: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	@echo "Installing platoon-env[$*], which takes a few minutes the first time."
	$(INSTALL) --editable ".[$*]"
	@touch $@
