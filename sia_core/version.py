"""Our version, and those of the libraries that results depend on."""

from contextlib import suppress
from importlib import metadata

__version__ = "0.1.0"

_NUMERICAL_PACKAGES = (
    "dolfinx-solver-real",
    "fenics-dolfinx",
    "fenics-ffcx",
    "petsc4py",
    "numpy",
    "scipy",
)


def library_versions(*others: str) -> dict[str, str]:
    """The installed versions of the numerical libraries and of `others`, without importing any."""
    versions = {}
    for name in (*_NUMERICAL_PACKAGES, *others):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
