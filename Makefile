PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start many processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all test-docker test-windows test-versions lint benchmark

demo: $(VENV)/.installed
	$(BIN)/python examples/planning/demo.py

# Without the tests that need a database server, a browser, a Dask cluster or glpsol,
# and without those that are marked slow.
test: $(VENV)/.installed-dev
	$(PYTEST) --quick $(ARGS)

test-all: $(VENV)/.installed-dev
	$(PYTEST) $(ARGS)

test-docker: $(VENV)/.installed-dev
	MATHPROG_TEST_SERVERS=docker $(BIN)/pytest -q $(ARGS)

# Read the warning at the top of the script first.
test-windows: $(VENV)/.installed-dev
	PATH=$(abspath $(BIN)):$$PATH bash .ci/test-windows $(ARGS)

test-versions: $(VENV)/.installed-dev
	PATH=$(abspath $(BIN)):$$PATH bash .ci/test-versions $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.installed: pyproject.toml
	@echo "Installing mathprog-io into $(VENV), with HiGHS, pandas, the database drivers and the report extra."
	@echo "This is done once, and takes a minute or two."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[report]'
	$(BIN)/python -m compileall -q core drivers mathprog_io
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	@echo "Installing the other extras, the test tools and the linters into $(VENV)."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	-$(BIN)/pytest --collect-only > /dev/null  # or each test process would compile the tests
	touch $@
