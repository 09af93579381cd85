PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint validate bench

demo: $(VENV)/.installed
	$(BIN)/omegafarm run configs/lj-fluid.toml --out demo.zarr --set run.steps=20000

test: $(VENV)/.tools
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

# mypy finds the three folders under their import names through a link named omegafarm.
lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && ln -s "$(CURDIR)" "$$links/omegafarm" && cd "$$links" && \
	$(BIN)/mypy --config-file omegafarm/pyproject.toml -p omegafarm.core -p omegafarm.analysis -p omegafarm.farm

validate: $(VENV)/.tools
	$(BIN)/pytest -m validation -s $(ARGS)

bench: $(VENV)/.tools
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

# s3fs holds botocore back. Left to itself, pip takes the newest boto3 and then searches without end.
$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	held=$$($(BIN)/python -c 'import botocore; print(botocore.__version__)') && \
	$(INSTALL) --editable '.[test,s3-server]' "boto3==$$held" "botocore==$$held"
	touch $@ $(VENV)/.installed
