PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test lint bench install

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

test: $(READY)
	$(BIN)/pytest -q -n 2

# mypy cannot see through an editable install, so it reads the folders through links named as they install.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typecheck/ehrelay
	for p in envs baselines agents evaluation; do ln -sfn ../../../$$p build/typecheck/ehrelay/$$p; done
	$(BIN)/mypy -p ehrelay.envs -p ehrelay.baselines -p ehrelay.agents -p ehrelay.evaluation
