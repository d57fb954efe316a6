# Every target does its own set-up. docs/install.md describes them and their variables.
CASE = tunnel
RANKS = 2
OPTIONS =
VENV = .venv
MPIEXEC ?= mpiexec
export VENV MPIEXEC

environment = . scripts/environment.sh &&
python = "$(VENV)/bin/python"
case_file = $(if $(filter %.opts,$(CASE)),$(CASE),options/$(CASE).opts)

.PHONY: help setup run test test-latest lint verify benchmark

help:
	@echo "make run          simulate a case (CASE=$(CASE) RANKS=$(RANKS) OPTIONS=)"
	@echo "make test         run the tests on 1, 2 and 3 ranks (WORKERS= THOROUGH= OPTIONS=)"
	@echo "make test-latest  the same on the newest PETSc, built from PyPI and cached"
	@echo "make lint         run ruff and mypy"
	@echo "make verify       compare with closed forms and published results"
	@echo "make benchmark    measure time and memory"
	@echo "make setup        only install what those need, but for the tests' browser"

setup:
	@scripts/setup.sh

run: setup
	@$(environment) scripts/run.sh $(MPIEXEC) -n $(RANKS) $(python) -m pmfrac \
		-options_file "$(case_file)" $(OPTIONS)

test:
	@scripts/setup.sh --browser
	@scripts/test.sh $(OPTIONS)

# The environment is named after the build, so a new release gets a new one.
test-latest:
	@unset PYTHONPATH PETSC_DIR PETSC_ARCH; built=$$(scripts/build-petsc.sh) && \
	$(MAKE) --no-print-directory test PYTHON="$$built" VENV=".venv-$$(basename "$${built%/bin/*}")"

lint: setup
	$(python) -m ruff check .
	$(python) -m ruff format --check .
	$(python) -m mypy

verify benchmark: setup
	@$(environment) $(python) -m pmfrac.$@ $(OPTIONS)
