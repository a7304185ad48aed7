PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, which should not each compile the package again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: bench figures demo test test-all disguises schedules live_schedules lint

demo: .venv/installed
	$(BIN)/peeropt run examples/breast-cancer.toml

test: .venv/installed
	$(PYTEST) -m 'not slow and not root' $(PYTEST_ARGS)

# The tests that need root run in one process, since they share their engines and images.
test-all: .venv/installed
	$(PYTEST) -m 'not root' $(PYTEST_ARGS)
	$(PYTEST) -m root -n 0 $(PYTEST_ARGS)

# Long seeded batches, of which the tests run a sample. BATCH_ARGS=--help lists their options.
disguises schedules live_schedules: .venv/installed
	PYTHONPATH=tests $(BIN)/python -m support.$@ --jobs 2 $(BATCH_ARGS)

figures: .venv/installed
	$(BIN)/python examples/papers/figures.py

# The peers are measured too if Open MPI is installed (Debian: openmpi-bin and libopenmpi-dev).
bench: .venv/installed
	if command -v mpirun >/dev/null; then $(BIN)/python -m pip install --quiet --editable '.[peers]'; fi
	$(BIN)/python benchmarks/run.py $(BENCH_ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_imports.py
	$(BIN)/mypy -p peeropt

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "peeropt needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@
