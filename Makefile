# Every target sets up what it needs in .venv; only Python 3.11+ and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test test-site lint export outputs site lab bench clean

demo: .venv/.run
	$(BIN)/coprimary design examples/four_endpoints.csv --alpha 0.05 --power 0.9

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal --ignore tests/test_site.py

# Build the site and open every page in a browser.
test-site: .venv/.dev
	$(BIN)/pytest tests/test_site.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

export: .venv/.dev
	$(BIN)/nbdev-export

# Run notebooks and store their outputs: all of them, or NBS="nbs/method/01_graph.ipynb ...".
outputs: export
	$(BIN)/python -m tools.notebooks $(NBS)

site: .venv/.dev
	$(BIN)/python -m tools.site

lab: .venv/.lab
	$(BIN)/jupyter lab nbs/index.ipynb --notebook-dir .

bench: .venv/.run
	$(BIN)/python benchmarks/bench.py $(ARGS)

clean:
	rm -rf .venv _proc _docs build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.dev .venv/.lab: .venv/.%: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@ .venv/.run
