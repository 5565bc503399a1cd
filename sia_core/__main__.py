"""`python -m sia_core` runs the installed `sia` command, as mpi4py.futures needs a module."""

from importlib.metadata import distribution

if __name__ == "__main__":
    raise SystemExit(distribution("sia-core").entry_points["sia"].load()())
