# Needs only make and Python 3.11 or later. uv installs the rest into .venv, and is fetched into .tools if it is absent.
PYTHON ?= python3
UV := $(or $(shell command -v uv 2>/dev/null),.tools/bin/uv)
FETCHED := $(filter .tools/bin/uv,$(UV))
RUN := "$(UV)" run --frozen

# Without bytecode, each of the many processes that start takes three times as long to do so.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo serve test test-slow lint bench bench-accuracy bench-inference kernels

help:
	@echo "make demo       impute examples/airquality.csv through the service, then exit"
	@echo "make serve      run the service at http://127.0.0.1:8000"
	@echo "make test       run the tests"
	@echo "make test-slow  run the tests that take minutes"
	@echo "make lint       check style, types and layers"
	@echo "make bench      run the benchmarks"
	@echo "make bench-accuracy  score the tables that are set aside, beside missForest, mice and Amelia"
	@echo "make bench-inference  measure the bias and coverage of estimates on simulated designs, beside mice and smcfcs"
	@echo 'ARGS="..." passes options to serve, test, test-slow and each bench.'

demo: kernels
	$(RUN) --no-dev python examples/demo.py

serve: $(FETCHED)
	$(RUN) --no-dev gmdi serve $(ARGS)

# Work stealing keeps neighbouring tests together, and so starts few servers twice.
# Many tests wait on a server, so three processes suit even two cores.
test: kernels
	$(RUN) pytest -ra --numprocesses 3 --dist worksteal $(ARGS)

test-slow: kernels
	$(RUN) pytest -ra -m slow $(ARGS)

lint: $(FETCHED)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

bench: kernels
	$(RUN) --group benchmarks python -m benchmarks $(ARGS)

bench-accuracy: kernels
	$(RUN) --group benchmarks python -m benchmarks.accuracy $(ARGS)

bench-inference: kernels
	$(RUN) python -m benchmarks.inference $(ARGS)

kernels: $(FETCHED)
	@$(RUN) --no-dev python -c "from gmdi.compilation import load_kernels; load_kernels()"

# Some systems' Python has pip but no venv, and some has venv but no pip.
.tools/bin/uv:
	@echo "Fetching uv into .tools"
	@if $(PYTHON) -m pip --version >/dev/null 2>&1; then \
	    $(PYTHON) -m pip install --quiet --no-user --upgrade --target .tools "uv>=0.13"; \
	elif $(PYTHON) -m venv --clear .tools >/dev/null 2>&1; then \
	    .tools/bin/python -m pip install --quiet "uv>=0.13"; \
	else \
	    echo "$(PYTHON) is missing, or has neither pip nor venv. Install uv, or on Debian: apt install python3-venv" >&2; \
	    exit 1; \
	fi
