# `make demo` and `make test` set up a virtual environment on first use. They need Python 3.11+.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INTEGRATIONS ?= .venv-integrations

.PHONY: demo quick test lint manual benchmarks integrations

demo: $(VENV)/installed
	$(BIN)/agedist benchmark demo --out results/demo

quick: $(VENV)/installed
	$(BIN)/pytest -n 2 -q -m "not slow"

test: $(VENV)/installed
	$(BIN)/pytest -n 2 -q

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

manual: $(VENV)/installed
	$(BIN)/python docs/tools/results.py
	$(BIN)/python docs/tools/agent_settings.py
	$(BIN)/python docs/tools/reference.py
	$(BIN)/python docs/tools/animation.py
	$(BIN)/python docs/tools/notebook.py
	$(BIN)/mkdocs build --strict

benchmarks: $(VENV)/installed
	$(BIN)/pip install -q -c constraints.txt -e ".[benchmarks]"
	for name in solver_speed largest_exact other_solvers brackets network_brackets \
		network_policies network_fits auto_choice bracket_coverage generated_coverage seed_coverage \
		scaling env_speed meter_speed replay_speed adp_toolkit line_rule \
		discount_gaps diagnosis frontiers frontier_coverage start_up first_run; do \
		$(BIN)/python benchmarks/$$name.py || exit; done

# The examples for other libraries get an environment of their own, since those pin other versions.
integrations: $(INTEGRATIONS)/installed
	$(INTEGRATIONS)/bin/pytest -q -s --disable-warnings tests/integrations/check_libraries.py

$(INTEGRATIONS)/installed: pyproject.toml examples/integrations/requirements.txt
	$(PYTHON) -m venv $(INTEGRATIONS)
	$(INTEGRATIONS)/bin/pip install -r examples/integrations/requirements.txt -e .
	touch $@

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("agedist needs Python 3.11 or later; run: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -c constraints.txt -e ".[dev]"
	touch $@
