"""Sweeps on a dask.distributed cluster. Importing anything from here imports dask."""
