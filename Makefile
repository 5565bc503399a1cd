# In an active environment that has DOLFINx, use that one. Otherwise make our own in .venv.
ACTIVE := $(if $(CONDA_PREFIX)$(VIRTUAL_ENV),$(shell python -c \
	"import importlib.util, sys; importlib.util.find_spec('dolfinx') and print(sys.prefix)" 2>/dev/null))
FOREIGN := $(filter-out $(abspath .venv),$(ACTIVE))
PYTHON := $(if $(FOREIGN),$(FOREIGN),.venv)/bin/python
SIA := $(PYTHON) -m sia_core
PYTEST := $(PYTHON) -m pytest -n 2 --dist loadgroup

PRESET := quick

.PHONY: gallery figures test test-fast test-notebooks test-all test-lab paper book setup lab data lint bench lock

figures: setup
	$(SIA) reproduce --preset quick --output figures/quick

gallery: setup
	$(SIA) gallery --preset $(PRESET)

paper: setup
	$(SIA) reproduce --preset paper --output figures/paper

test-fast: setup
	$(PYTEST) $(addprefix tests/test_,simulation.py stepping.py momentum.py inputs.py layout.py)

test: setup
	$(PYTEST) -m "not slow and not notebooks"

test-notebooks: setup
	$(PYTHON) -m pytest -m "notebooks and not slow"

test-all: setup
	$(PYTEST)

lab: setup
	$(PYTHON) -m jupyterlab --allow-root --ServerApp.root_dir=. notebooks/01_tour.ipynb $(LAB_OPTIONS)

book: setup
	$(PYTHON) -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/book . site
	$(PYTHON) docs/book/check_links.py site

test-lab: book
	$(PYTHON) -m pytest tests/browser

data: setup
	$(SIA) data --output data

lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

bench: setup
	$(PYTHON) benchmarks/steps.py
	$(PYTHON) benchmarks/sia_step.py
	$(PYTHON) benchmarks/own_loop.py
	$(PYTHON) benchmarks/orders.py
	$(PYTHON) benchmarks/growth.py
	$(PYTHON) benchmarks/limits.py
	$(PYTHON) benchmarks/spin_up.py
	$(PYTHON) benchmarks/sheet.py
	$(PYTHON) benchmarks/layers.py

ifeq ($(FOREIGN),)
setup: .venv/installed
else
setup:
	@$(PYTHON) -m pip show --quiet sia-core 2>/dev/null || $(PYTHON) -m pip install --no-deps -e .
endif

.venv/installed: pyproject.toml requirements.lock
	sh .ci/setup
	touch $@

lock:
	sh .ci/setup lock
