"""Backends by name."""

from splitmodel._extras import require
from splitmodel.backends.base import Backend
from splitmodel.backends.local import NumpyBackend

BACKENDS = ("numpy", "dask")


def open_backend(name: str, sharded: bool = False) -> Backend:
    """`sharded` says whether the model holds dask arrays."""
    if name == "dask":
        require("dask", "dask")
        require("distributed", "dask")
        from splitmodel.backends.cluster.backend import DaskBackend

        return DaskBackend()
    if sharded:
        raise ValueError(
            'The model holds dask arrays, which backend="numpy" would have to gather. Solve with '
            'backend="dask", or build the model from their .compute() if they fit in memory.'
        )
    return NumpyBackend(may_share=True)
