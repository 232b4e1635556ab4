# Each target makes the virtual environment that it needs, and installs again when pyproject.toml changes.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-lowest lint benchmarks reports

demo: .venv/.product
	$(BIN)/motune front cases/van_de_vusse.toml

test: .venv/.tools
	$(BIN)/pytest -n auto -m "not slow"

test-slow: .venv/.tools
	$(BIN)/pytest -n auto -m slow --dist worksteal

test-lowest:
	$(PYTHON) .ci/lowest.py

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.tools
	$(BIN)/python -m benchmarks

reports: .venv/.product
	$(BIN)/python -m papers

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ .venv/.product
