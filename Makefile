PYTHON ?= $(shell command -v python3.11 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
FOLDERS := core counting damage ingest monitor alerts store ledger edge influx operations api service
# A strict editable install links each file, so it is renewed when the list of files changes.
LINKED := $(VENV)/linked-$(shell find $(FOLDERS) -type f ! -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)

.PHONY: demo test lint wheel-check chaos bench lock clean
.SECONDARY:

demo: $(LINKED)
	$(BIN)/spanlife demo $(DEMO_FLAGS)

test: $(LINKED) $(VENV)/extra-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_FLAGS)

lint: $(LINKED) $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(FOLDERS:%=--package spanlife.%)
	$(BIN)/mypy deploy/publisher.py
	$(BIN)/lint-imports --no-cache
	$(BIN)/python .ci/layout.py $(FOLDERS)

wheel-check: $(LINKED) $(VENV)/extra-lint
	$(BIN)/python .ci/wheel_contents.py $(FOLDERS)

chaos: $(LINKED) $(VENV)/extra-test
	PYTHONPATH=tests $(BIN)/python -m support.chaos $(CHAOS_FLAGS)
	PYTHONPATH=tests $(BIN)/python -m support.chaos_edge $(CHAOS_FLAGS)
	PYTHONPATH=tests $(BIN)/python -m support.chaos_readings $(CHAOS_FLAGS)

bench: $(LINKED) $(VENV)/extra-test $(VENV)/extra-bench
	PYTHONPATH=tests $(BIN)/python benchmarks/all.py $(BENCH)

lock: $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --upgrade \
		--no-header --no-annotate --output-file constraints.txt pyproject.toml

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable . --config-settings editable_mode=strict
	$(BIN)/python -m spanlife.service.warm_up
	rm -f $(VENV)/linked-*
	touch $@

$(VENV)/extra-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) $$($(BIN)/python -c 'import tomllib; \
		print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"])')
	touch $@
