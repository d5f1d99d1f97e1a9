PYTHON ?= python3
BIN := .venv/bin
USABLE := .venv/.installed-ehrelay
READY := .venv/.installed
PACKAGES := support envs baselines agents evaluation
PYTEST := pytest -q -n 2 --dist worksteal

.PHONY: install run bench test lint docs dist floors links

install: $(READY)

# ehrelay alone, which is all that `run` and `bench` need.
$(USABLE): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

# With the tools for tests, lint and docs.
$(READY): $(USABLE)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

run: $(USABLE)
	$(BIN)/ehrelay-train --scenario swipt --algo ppo --out runs/swipt-ppo
	$(BIN)/ehrelay-evaluate --scenario swipt --out results/swipt-ppo \
		--policies best-relay lyapunov mpc runs/swipt-ppo,label=PPO pretrained bpso-gp best-known
	@echo "PPO's learning curve is results/swipt-ppo/learning.png"

# One thread each. Run nothing else meanwhile. The docs give the commands of the other, longer benchmarks.
BENCHMARKS := env_speed size_scaling evaluation_speed evaluation_scaling gp_speed training_share cold_start \
	trace_loading
bench: $(USABLE)
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/policy_time.py $(RELEASE_1)
	for name in $(BENCHMARKS); do OMP_NUM_THREADS=1 $(BIN)/python benchmarks/$$name.py || exit 1; done

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST)

# Tools that read the code cannot see through an editable install, so they get links named as the folders install.
links:
	mkdir -p build/typecheck/ehrelay
	for p in $(PACKAGES); do ln -sfn ../../../$$p build/typecheck/ehrelay/$$p; done

lint: $(READY) links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/typecheck $(BIN)/lint-imports --no-cache
	$(BIN)/mypy $(PACKAGES:%=-p ehrelay.%)

# The site, in build/site.
docs: $(READY) links
	$(BIN)/mkdocs build --strict

dist: $(READY)
	$(BIN)/python .ci/dist.py

# The tests on the oldest version of each dependency that pyproject.toml allows, in a venv of their own.
floors:
	test -x build/floors/bin/pip || $(PYTHON) -m venv build/floors
	build/floors/bin/python .ci/floors.py > build/floors/constraints.txt
	build/floors/bin/pip install --quiet -c build/floors/constraints.txt -e ".[dev]"
	OMP_NUM_THREADS=1 build/floors/bin/$(PYTEST)
