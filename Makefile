PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# Passed through the environment, so that a path may hold spaces or quotes.
export SOURCE ?= synthetic:notifications
# The tests start hundreds of processes, each of which would compile every module that it imports.
test test-clusters test-quick test-oldest: export PYTHONDONTWRITEBYTECODE :=

.PHONY: demo test test-clusters test-quick test-oldest mutate differential lint docs settings-table soak bench bench-client bench-failover bench-hindsight bench-library bench-partitions bench-scale bench-sources dashboards

demo: .venv/.installed
	$(BIN)/stream-pace demo "$$SOURCE" $(ARGS)

# There are more test processes than cores, since each spends much of its time waiting.
test: .venv/.installed-dev
	$(BIN)/pytest -n 4 -ra $(ARGS)

test-clusters: .venv/.installed-dev
	$(BIN)/pytest -n 2 -ra -m "clusters and not soak" tests/clusters tests/faults $(ARGS)

test-quick: .venv/.installed-dev
	TEST_WITHOUT_SERVERS=1 $(BIN)/pytest -n 3 -q -m "not soak and not slow" $(ARGS)

# The quick tests, with every dependency at the lower bound that pyproject.toml gives it.
test-oldest: .venv-oldest/.installed
	TEST_WITHOUT_SERVERS=1 NUMBA_CACHE_DIR=.venv-oldest/numba \
		.venv-oldest/bin/pytest -n 3 -q -m "not soak and not slow" $(ARGS)

mutate: .venv/.installed-dev
	$(BIN)/python -m tests.mutation $(ARGS)

differential: .venv/.installed-dev
	$(BIN)/python -m tests.differential $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict stream_pace replay monitoring
	$(BIN)/lint-imports

docs: .venv/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "To read and search it: $(BIN)/python -m http.server -b 127.0.0.1 -d build/site"

settings-table: .venv/.installed
	$(BIN)/python docs/tools/settings_table.py

soak: .venv/.installed-dev
	$(BIN)/pytest -m soak -s tests/faults $(ARGS)

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks.stream $(ARGS)

bench-client: .venv/.installed-dev
	$(BIN)/python -m benchmarks.client $(ARGS)

bench-failover: .venv/.installed-dev
	$(BIN)/python -m benchmarks.failover $(ARGS)

bench-hindsight: .venv/.installed-dev
	$(BIN)/python -m benchmarks.hindsight $(ARGS)

bench-library: .venv/.installed-dev
	$(BIN)/python -m benchmarks.library $(ARGS)

bench-partitions: .venv/.installed-dev
	$(BIN)/python -m benchmarks.partitions $(ARGS)

bench-scale: .venv/.installed-dev
	$(BIN)/python -m benchmarks.scale $(ARGS)

bench-sources: .venv/.installed-dev
	$(BIN)/python -m benchmarks.sources $(ARGS)

dashboards: .venv/.installed-dev
	$(BIN)/python -m monitoring.grafana.generate

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/.installed

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --no-compile --constraint .venv-oldest/pins.txt --editable '.[test]'
	NUMBA_CACHE_DIR=.venv-oldest/numba .venv-oldest/bin/stream-pace compile
	touch $@
