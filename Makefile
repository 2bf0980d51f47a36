PYTHON ?= python3
SCENARIO ?= paper-u1
ARGS ?=
BIN := .venv/bin

# The tests start hundreds of processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-lowest lint docs figures bench

run: .venv/installed
	$(BIN)/fairband run $(SCENARIO) $(ARGS)

# ARGS="-m ''" adds the slow tests, as CI does.
test: .venv/dev-installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadgroup -m 'not (slow or install or containers)' $(ARGS)

# The lowest version that pyproject.toml allows of each dependency, in an environment of its own.
test-lowest: .venv/dev-installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[dask,dxf,rl]'
	$(BIN)/uv pip install --quiet --python build/lowest -c requirements-dev.lock \
	    hypothesis pytest pytest-timeout
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest --no-skips tests/lowest_versions.py

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The pages that are generated from the models. A test fails if they are out of date.
docs: .venv/installed
	$(BIN)/python -m docs.generate

figures: .venv/installed
	rm -rf build/figures
	for game in paper-u1 paper-u2; do \
	    $(BIN)/fairband sweep $$game --seeds 100 --out build/figures/$$game && \
	    cp build/figures/$$game/plots/regret.png docs/images/regret-$$game.png || exit 1; \
	done
	$(BIN)/fairband validate paper-u1 --policy my-fair-bandit --policy give-way --out build/figures/trials; test $$? -le 1
	cp build/figures/trials/plots/trials.png docs/images/validate-paper-u1.png
	$(BIN)/fairband validate warehouse --policy tsch --out build/figures/warehouse; test $$? -le 1
	cp build/figures/warehouse/plots/plan.png docs/images/plan-warehouse.png

bench: .venv/dev-installed
	$(BIN)/python -m benchmarks.speed

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fairband needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

.venv/dev-installed: .venv/installed requirements-dev.lock
	$(BIN)/python -m pip install --quiet -r requirements-dev.lock
	touch $@
