"""Backends by name."""

from splitmodel.backends.base import Backend
from splitmodel.backends.local import NumpyBackend

BACKENDS = ("numpy", "dask")


def open_backend(name: str) -> Backend:
    if name == "dask":
        raise NotImplementedError("The dask backend is not available yet.")
    return NumpyBackend()
