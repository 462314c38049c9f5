PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

# Compiling every module of every package takes long, so Python compiles and keeps those that are imported.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip install --quiet --no-compile
# This build directory is kept, so that adding an extra compiles nothing.
INSTALL := $(PIP) --no-build-isolation -Cbuild-dir=build/release
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal
FORTRAN_TESTS := tests/integrate tests/dynamics $(addprefix tests/estimate/test_,fit.py pieces.py) \
	$(addprefix tests/orbit/test_,forces.py drag.py tides.py burns_and_ecom.py)
SOURCES := meson.build meson.options pyproject.toml \
	$(shell find fortran src scenarios -name __pycache__ -prune -o -print)

.PHONY: paper docs test lint test-release test-checked test-aarch64 bench wheel gfortran clean

paper: .venv/installed
	$(BIN)/vareq paper

test: lint test-checked test-release

lint: .venv/test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/fortitude check fortran examples tests

test-release: .venv/installed .venv/test-tools
	$(PYTEST)

# The tests of the Fortran on a second build, which has -fcheck=all and stays out of .venv.
test-checked: .venv/test-tools
	$(PIP) --no-build-isolation --no-deps --upgrade --target build/checked-site \
		-Cbuild-dir=build/checked -Csetup-args=-Dchecked=true .
	VAREQ_TEST_CHECKED=1 PYTHONPATH="$(CURDIR)/build/checked-site" $(PYTEST) $(FORTRAN_TESTS)

test-aarch64:
	sh scripts/test-aarch64.sh

docs: .venv/installed .venv/docs-tools
	$(BIN)/python -m sphinx -q --fail-on-warning --doctree-dir build/doctrees docs build/docs

bench: .venv/installed .venv/bench-tools
	$(BIN)/python -m benchmarks $(BENCH)

wheel: .venv/build-tools
	$(PIP) --group wheel
	rm -rf build/wheel
	$(BIN)/python -m build --wheel --outdir build/wheel
	$(BIN)/auditwheel repair --wheel-dir dist build/wheel/*.whl

clean:
	rm -rf .venv build dist

gfortran:
	@sh scripts/ensure-gfortran.sh

.venv/build-tools: pyproject.toml | gfortran
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) 'pip>=25.1'
	$(PIP) --group build
	@touch $@

.venv/installed: .venv/build-tools $(SOURCES)
	$(INSTALL) '.[plot]'
	@touch $@

.venv/test-tools: .venv/build-tools | .venv/installed
	$(INSTALL) --group test '.[plot,quad,orbit,dask]'
	@touch $@

.venv/docs-tools: .venv/build-tools | .venv/installed
	$(INSTALL) --group docs '.[plot,orbit]'
	@touch $@

.venv/bench-tools: .venv/test-tools
	$(PIP) --only-binary heyoka --group bench
	$(PIP) numbalsoda || echo "numbalsoda did not build, so the benchmarks go without it."
	@touch $@
