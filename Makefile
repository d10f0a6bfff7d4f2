PYTHON ?= $(shell command -v python3.11 || echo python3)
VENV ?= .venv
NEWEST_PYTHON ?= python3.13
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(CONSTRAINTS)
FOLDERS := core counting damage loads ingest monitor alerts store ledger edge influx operations api service analysis
# A strict editable install links each file, so it is renewed when the list of files changes.
LINKED := $(VENV)/linked-$(shell find $(FOLDERS) -type f ! -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)

.PHONY: demo cluster-demo docs test test-postgresql test-versions test-lowest test-newest lint wheel-check chaos bench lock clean
.SECONDARY:
.DELETE_ON_ERROR:

demo: $(LINKED)
	$(BIN)/spanlife demo $(DEMO_FLAGS)

cluster-demo: $(LINKED) $(VENV)/extra-cluster
	$(BIN)/spanlife cluster demo $(DEMO_FLAGS)

test: $(LINKED) $(VENV)/extra-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_FLAGS)

test-postgresql:
	$(MAKE) test PYTEST_FLAGS="--every-case -k postgresql tests/operations tests/store"

test-versions: test-lowest test-newest

test-lowest: build/lowest-versions.txt
	$(MAKE) test VENV=.venv-lowest CONSTRAINTS=$<

test-newest:
	$(MAKE) test VENV=.venv-newest PYTHON=$(NEWEST_PYTHON)

lint: $(LINKED) $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(FOLDERS:%=--package spanlife.%)
	$(BIN)/mypy deploy/publisher.py
	$(BIN)/lint-imports --no-cache
	$(BIN)/python .ci/layout.py $(FOLDERS)

docs: $(LINKED)
	$(BIN)/python docs/generate

wheel-check: $(LINKED) $(VENV)/extra-lint
	$(BIN)/python .ci/wheel_contents.py $(FOLDERS)

chaos: $(LINKED) $(VENV)/extra-test
	PYTHONPATH=tests $(BIN)/python -m support.chaos $(CHAOS_FLAGS)
	PYTHONPATH=tests $(BIN)/python -m support.chaos_edge $(CHAOS_FLAGS)
	PYTHONPATH=tests $(BIN)/python -m support.chaos_readings $(CHAOS_FLAGS)
	PYTHONPATH=tests $(BIN)/python -m support.chaos_cluster $(CHAOS_FLAGS)

bench: $(LINKED) $(VENV)/extra-test $(VENV)/extra-bench
	PYTHONPATH=tests $(BIN)/python benchmarks/all.py $(BENCH)

lock: $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --upgrade \
		--no-header --no-annotate --output-file constraints.txt pyproject.toml

clean:
	rm -rf $(VENV) .venv-lowest .venv-newest build dist *.egg-info

build/lowest-versions.txt: pyproject.toml
	mkdir -p build
	$(PYTHON) .ci/lowest_versions.py > $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(LINKED): pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable . --config-settings editable_mode=strict
	$(BIN)/python -m spanlife.service.warm_up
	rm -f $(VENV)/linked-*
	touch $@

$(VENV)/extra-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) $$($(BIN)/python -c 'import tomllib; \
		print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"])')
	touch $@
