"""Dask arrays as model data."""
