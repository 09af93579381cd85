PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test lint validate bench

demo: $(VENV)/.installed
	$(BIN)/omegafarm run configs/lj-fluid.toml --out demo.zarr --set run.steps=20000

test: $(VENV)/.installed
	$(BIN)/pytest $(ARGS)

# mypy finds the three folders under their import names through a link named omegafarm.
lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && ln -s "$(CURDIR)" "$$links/omegafarm" && cd "$$links" && \
	$(BIN)/mypy --config-file omegafarm/pyproject.toml -p omegafarm.core -p omegafarm.analysis -p omegafarm.farm

validate: $(VENV)/.installed
	$(BIN)/pytest -m validation -s $(ARGS)

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@
