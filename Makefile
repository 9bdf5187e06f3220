PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test lint bench bench-long studies bytecode

demo: bytecode
	$(BIN)/sepp demo --out out/demo --force

test: bytecode
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: bytecode
	$(BIN)/python -m benchmarks

bench-long: bytecode
	$(BIN)/python -m benchmarks long

studies: $(INSTALLED)
	$(BIN)/python -m benchmarks.accuracy

# As pip does for a wheel. Where Python may not write it, each process would lose half a second.
bytecode: $(INSTALLED)
	@$(BIN)/python -m compileall -q ground payload protocol qdg sepp sim

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test,lint]'
	touch $@
