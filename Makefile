BIN := .venv/bin
NATIVE := $(wildcard dsp/*.pyx dsp/*.pxd dsp/*.h dsp/*.c)

.PHONY: install demo test test-dahdi bench fuzz lint dist clean FORCE

install: .venv/installed

# PYTHON=python3.13 overrides its choice.
.venv/pyvenv.cfg: FORCE
	@PYTHON='$(PYTHON)' scripts/make-venv

.venv/installed: .venv/pyvenv.cfg pyproject.toml setup.py $(NATIVE)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/keypulse demo

# Live calls mostly wait on line time, so more processes than cores still pays. The tests start hundreds of
# interpreters, and where the environment turns the bytecode cache off, each would compile the source again.
test: install
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 4 --dist worksteal

test-dahdi: install
	tests/dahdi/run

# Options go in BENCH, such as BENCH="--json bench.json".
bench: install
	$(BIN)/python -m tests.bench $(BENCH)

# Options go in FUZZ, such as FUZZ="--seconds 600 isup".
fuzz: .venv/fuzzer
	$(BIN)/python -m tests.fuzz $(FUZZ)

.venv/fuzzer: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/linked && mkdir -p build/linked/keypulse
	ln -sr $(wildcard api/*.py api/*.pyi) dsp sip gateway build/linked/keypulse
	PYTHONPATH=build/linked $(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# The wheel is built from the sdist, which proves that whole.
dist: install
	$(BIN)/python -m build

clean:
	rm -rf .venv .python build dist *.egg-info dsp/*.so
