# Where DOLFINx comes from: "conda" for conda-forge's build, or "wheel". By default an environment
# stays what it is, and a new one takes conda if that is installed. See docs/install.md.
DOLFINX :=
VENV := .venv
PRESET := quick

# In an active environment that has DOLFINx, use that one. Otherwise make our own.
ACTIVE := $(if $(CONDA_PREFIX)$(VIRTUAL_ENV),$(shell python -c \
	"import importlib.util, sys; importlib.util.find_spec('dolfinx') and print(sys.prefix)" 2>/dev/null))
FOREIGN := $(if $(DOLFINX),,$(filter-out $(abspath $(VENV)),$(ACTIVE)))
PYTHON := $(or $(FOREIGN),$(VENV))/bin/python
SIA := $(PYTHON) -m sia_core
PYTEST := $(PYTHON) -m pytest -n 2 --dist loadgroup

.PHONY: gallery page figures test test-fast test-notebooks test-all test-lab paper book setup lab data lint bench lock

figures: setup
	$(SIA) reproduce --preset quick --output figures/quick

gallery: setup
	$(SIA) gallery --preset $(PRESET)

page: setup
	$(SIA) page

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
	$(PYTHON) benchmarks/shortest_call.py
	$(PYTHON) benchmarks/sia_step.py
	$(PYTHON) benchmarks/own_loop.py
	$(PYTHON) benchmarks/orders.py
	$(PYTHON) benchmarks/growth.py
	$(PYTHON) benchmarks/limits.py
	$(PYTHON) benchmarks/spin_up.py
	$(PYTHON) benchmarks/sheet.py
	$(PYTHON) benchmarks/layers.py

ifeq ($(FOREIGN),)
setup:
	@sh .ci/setup "$(VENV)" $(DOLFINX)
else
setup:
	@$(PYTHON) -m pip show --quiet sia-core 2>/dev/null || $(PYTHON) -m pip install --no-deps -e .
endif

lock:
	sh .ci/setup --lock
