# Every target does its own set-up, in .venv.
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint docs notebooks check-install bench validate

demo: $(READY)
	$(BIN)/bayes-jmcm demo

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict

notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py $(ARGS)

check-install: $(READY)
	scripts/check_install.sh

bench: $(READY)
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python -m benchmarks $(ARGS)

validate: $(READY)
	$(BIN)/python -m validation $(ARGS)

$(READY): pyproject.toml scripts/setup.sh
	scripts/setup.sh
