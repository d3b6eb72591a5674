# Every target sets up what it needs in .venv, without root.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard calibrator_core/*.pyx calibrator_core/*.pxd calibrator_core/*.h)
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint benchmarks reference clean

demo: $(VENV)/installed
	rm -rf build/demo
	$(BIN)/calibrate example influenza build/demo
	@echo "The genetic algorithm, with a simulator and an evaluator in the classic form:"
	$(BIN)/calibrate --no-report build/demo/classic.xml
	@echo "The same fit, with no evaluator and nothing to tune:"
	$(BIN)/calibrate build/demo/input.xml

# The kernels' tests run twice: as shipped, and with bounds checks on.
test: $(VENV)/with-test build/checked/built
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
	CALIBRATOR_CHECKED=1 $(BIN)/pytest -q -o pythonpath="build/checked/lib ." tests/core

lint: $(VENV)/with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# One benchmark a call, on a quiet machine: make benchmarks NAME=launch
benchmarks: $(VENV)/with-test $(VENV)/with-benchmark
	$(BIN)/python -m tests.benchmarks$(if $(NAME),.$(NAME))

reference: $(VENV)/installed
	$(BIN)/python -m calibrator.study.reference > docs/main-file.md

clean:
	rm -rf $(VENV) build *.egg-info calibrator_core/*.so

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "setuptools>=70.1" "Cython>=3.1" "numpy>=2.0"
	touch $@

$(VENV)/installed: $(VENV)/tools setup.py $(KERNELS)
	@echo "Installing the dependencies and compiling the kernels, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-build-isolation --editable .
	$(BIN)/python -m compileall -q calibrator calibrator_core
	touch $@

# The packages of one of the extras in pyproject.toml.
$(VENV)/with-%: $(VENV)/installed
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement $@.txt
	touch $@

build/checked/built: $(VENV)/tools setup.py $(KERNELS)
	CALIBRATOR_CHECKED=1 $(BIN)/python setup.py --quiet build_ext --build-lib build/checked/lib --build-temp build/checked/temp
	cp calibrator_core/__init__.py build/checked/lib/calibrator_core/
	touch $@
