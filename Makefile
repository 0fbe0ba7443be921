PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab compiled demo test lint bench model fuzz soak limits

demo: .venv/run.installed
	@$(BIN)/flowconf demo

test: compiled
	$(BIN)/pytest -q -n 4

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Without root, a user namespace grants nearly all that the lab needs.
lab: compiled
	@PATH="$$PATH:/usr/sbin" $(if $(filter 0,$(shell id -u)),,unshare --map-root-user --net) $(BIN)/python -m tests.lab

bench: compiled
	$(BIN)/python -m benchmarks $(ONLY)

# Ten minutes for each harness, unless ONLY and FUZZ_SECONDS say otherwise.
fuzz: .venv/dev.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	for harness in $(or $(ONLY),$(shell $(BIN)/python -c 'import tests.fuzz as f; print(*f.HARNESSES)')); do \
	  $(BIN)/python -m tests.fuzz $$harness .fuzz -max_total_time=$(or $(FUZZ_SECONDS),600) || exit; \
	done

soak: compiled
	$(BIN)/python -u -m tests.soak $(OPTIONS)
	$(MAKE) limits

limits: compiled
	$(BIN)/pytest -q tests/soak/limits*.py

model: .venv/dev.installed
	$(BIN)/python -m tests.support.model_page

# Tests and benchmarks start many nodes, which may not be allowed to cache their byte code.
compiled: .venv/dev.installed
	@$(BIN)/python -m compileall -q flowconf nc_server bgp_bridge

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/run.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/dev.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/run.installed
