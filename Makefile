PYTHON ?= python3
BIN := .venv/bin

# Bytecode is made on first import. Making all of PyTorch's would be most of the installation.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench

demo: .venv/plot
	$(BIN)/python examples/walk.py

test: .venv/test
	$(BIN)/python -m pytest -q -n auto --dist worksteal $(if $(TARGET),--target $(TARGET)) $(if $(ALL),--all)

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/plot .venv/test .venv/lint .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(@F)]"
	touch $@
