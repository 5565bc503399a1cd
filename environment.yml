# The upstream route to DOLFINx. Our CI does not test it: see docs/install.md.
name: sia-core
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - mpich
  - petsc4py
  - c-compiler
  - make
  - pip
  - ipykernel>=6.29
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - nbformat>=5.10
  - netcdf4>=1.7
  - numpy>=2
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - platformdirs>=4
  - pooch>=1.8
  - psutil>=6
  - pyvista>=0.45
  - scipy>=1.14
  - seaborn>=0.13
  - setuptools
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.8
  - hypothesis
  - mypy
  - pytest
  - pytest-xdist
  - ruff
