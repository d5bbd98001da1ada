PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = $(wildcard cpmrx/kernels/*.pyx cpmrx/kernels/*.pxi cpmrx/kernels/*.h)

.PHONY: install demo test lint

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml setup.py $(KERNELS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

demo: install
	mkdir -p demo
	$(BIN)/cpmtx demo/run --channel=tu6 --ebn0=4 --frames=2000 --force
	$(BIN)/cpmrx demo/run
	$(BIN)/cpmeval demo/run

test: install
	$(BIN)/pytest -n auto --maxprocesses=4 --dist=loadfile

lint: install
	$(BIN)/pip install --quiet ruff cython-lint mypy scipy-stubs types-tqdm
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cpmrx/kernels/*.pyx cpmrx/kernels/*.pxi
	$(BIN)/mypy
