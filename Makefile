PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SMALL := .venv-small

.PHONY: install demo test test-quick test-all lint docs check-docs

install: $(VENV)/installed

define install
$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("eeg-hpo needs Python 3.11 or newer: make PYTHON=python3.11")'
$(PYTHON) -m venv $(VENV)
$(BIN)/pip install --quiet --constraint constraints.txt $(1)
touch $@
endef

$(VENV)/installed: pyproject.toml constraints.txt
	$(call install,--editable .)

# The tests start many processes but import few of the installed modules, so each module is
# compiled when it is first imported, and kept.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/installed-dev: pyproject.toml constraints.txt
	$(call install,--no-compile --editable '.[dev]')
# braindecode imports torchaudio, whose compiled parts it does not use and a CPU build cannot load.
	$(BIN)/python -c 'import torchaudio' 2>/dev/null || rm $(VENV)/lib/*/site-packages/torchaudio/lib/*.so

# The small install, which tests/test_small_install.py runs. It holds a copy of the package.
$(SMALL)/installed: small/pyproject.toml constraints.txt $(shell find hpo search_spaces -name '*.py' -o -name '*.yaml')
	$(PYTHON) -m venv $(SMALL)
	$(SMALL)/bin/pip install --quiet --no-compile --constraint constraints.txt ./small
	touch $@

demo: install
	$(BIN)/hpo demo

test: $(VENV)/installed-dev $(SMALL)/installed
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

test-quick: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: test

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site opens at build/docs/index.html. A broken link or anchor fails the build.
SITE = $(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/docs

docs: $(VENV)/installed-dev
	$(BIN)/python docs/write_reference.py
	$(SITE)

check-docs: $(VENV)/installed-dev
	$(BIN)/python docs/write_reference.py --check
	$(SITE)
