# Each target sets up what it needs in .venv. Options for the notebooks go in ARGS:
#   make reproduce ARGS="-n 05 -p solver HIGHS"

PYTHON ?= python3
SECOND := 00 01 02 04 05 06 07 08 09 12 13
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# Compiling only the modules that get imported is much quicker than having pip compile them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce check beyond calibrate install lab book test test-slow reference lint benchmark
.NOTPARALLEL:

reproduce: .venv/has-core
	$(BIN)/python -m mwtlib reproduce . $(ARGS)

check: .venv/has-core
	$(BIN)/python -m mwtlib check . $(ARGS)

beyond: .venv/has-extras
	$(BIN)/python -m mwtlib reproduce . --beyond $(ARGS)

calibrate: .venv/has-core
	$(BIN)/python -m mwtlib reproduce . --notebook 10 --notebook 15 $(ARGS)

# Renews every released result, and the outputs in the notebooks and in the gallery.
reference: .venv/has-dev
	$(BIN)/python -m mwtlib check . --accept
	$(BIN)/python -m mwtlib check . --accept --beyond
	$(BIN)/python -m mwtlib check . --accept -p reconstruction second $(SECOND:%=-n %)
	$(BIN)/python -m tests.docs.gallery

install: .venv/has-extras

# The python3 kernel and the terminals find this environment first.
lab: .venv/has-extras
	. $(BIN)/activate && JUPYTER_PREFER_ENV_PATH=1 python -m jupyterlab --ip=127.0.0.1 \
		--ServerApp.root_dir=. $(if $(filter 0,$(shell id -u)),--allow-root) $(ARGS) \
		--LabApp.default_url=/lab/tree/notebooks/00_index.ipynb

book: .venv/has-book
	rm -rf build/book
	$(BIN)/python -m sphinx --quiet --fresh-env --conf-dir docs/book . build/book $(ARGS)
	@echo Open build/book/index.html

test: .venv/has-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not slow" $(ARGS)

test-slow: .venv/has-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m slow $(ARGS)

lint: .venv/has-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-cache --no-logo

benchmark: .venv/has-core
	$(BIN)/python -m tests.benchmark $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' || \
		{ echo "mwtlib needs Python 3.11 to 3.14. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

# The pip that comes with Python 3.11 takes three times as long to resolve these packages.
.venv/has-core: PACKAGE := .
.venv/has-extras: PACKAGE := .[pandapower,opendss,weather,excel,widgets]
.venv/has-book: PACKAGE := .[book]
.venv/has-dev: PACKAGE := .[dev]
.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo Installing into .venv. The first time takes about a minute.
	$(INSTALL) 'pip>=26'
	$(INSTALL) --constraint constraints.txt --editable '$(PACKAGE)'
	$(BIN)/python -c "from mwtlib import load_case, notebook, solve"
	touch $@
