# `make demo` and `make test` install what they need into .venv first.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 8 --dist loadfile

.PHONY: demo test validate lint docs package lowest wheels

demo: .venv/.product
	$(BIN)/qpcm demo -o demo

test: .venv/.tools
	@.ci/gmsh-libraries $(BIN)/python
	$(PYTEST) -m 'not slow'

validate: .venv/.tools
	@.ci/gmsh-libraries $(BIN)/python
	$(PYTEST) -m slow

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

package: .venv/.tools
	PYTHON=$(abspath $(BIN))/python .ci/package

wheels: .venv/.tools
	PYTHON=$(abspath $(BIN))/python .ci/wheels

lowest: .venv/.tools
	@.ci/gmsh-libraries $(BIN)/python
	PYTHON=$(abspath $(BIN))/python .ci/lowest

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable .
	touch $@

.venv/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[dev]'
	touch $@ .venv/.product
