# Every target makes the environment that it needs in .venv, from Python 3.11 or later alone.

PYTHON ?= $(firstword $(foreach python,python3 python3.11 python3.12 python3.13 python3.14 python,$(shell \
	$(python) -c 'import sys; sys.exit(sys.version_info < (3, 11))' >/dev/null 2>&1 && echo $(python))))
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# Without cached bytecode, each process that a test starts would compile every library again.
unexport PYTHONDONTWRITEBYTECODE
# The tests run two at a time already, and BLAS's threads would only contend.
test installs corpus: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test installs corpus results bench clean

demo: $(VENV)/.base
	$(BIN)/bolza solve predator-harvest --out out/predator-harvest
	$(BIN)/bolza report out/predator-harvest

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n 2 --dist worksteal

installs: $(VENV)/.dev
	$(BIN)/python .ci/installs.py

corpus: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m corpus

results: $(VENV)/.base
	set -e; for runner in runners/[!_]*.py; do $(BIN)/python $$runner; done

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.base: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "bolza needs Python 3.11 or later; name one with: make PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	$(INSTALL) --only-binary cyipopt-wheels --editable '.[cyipopt]' \
		|| echo "cyipopt has no wheel for this system, so bolza will use the IPOPT inside CasADi."
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(INSTALL) --editable '.[dev,dask,excel]'
	touch $@

$(VENV)/.bench: $(VENV)/.base
	$(INSTALL) --editable '.[bench]'
	touch $@
