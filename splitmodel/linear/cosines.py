"""The orthonormal cosine transform of an image, by FFTs or by matrices, whichever suits each side."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from splitmodel._arrays import Array

# An FFT slows down with the largest prime factor of its length, until it takes another route.
_SHORT_SIDE, _SIDE_PER_FACTOR, _SLOWEST_FACTOR = 85, 3.0, 100
_THREADED = 100_000  # cells


def filtered(image: Array, gains: Array) -> Array:
    """The image with each of its cosines multiplied by a gain, in the precision of those."""
    from scipy.fft import dctn, idctn

    down, across = (_matrix(side, gains.dtype) if _is_awkward(side) else None for side in gains.shape)
    axes = [axis for axis, matrix in enumerate((down, across)) if matrix is None]
    options = {"axes": axes, "norm": "ortho", "overwrite_x": True, "workers": _workers(image.size)}
    image = image.astype(gains.dtype)
    image = image if down is None else down @ image
    image = image if across is None else image @ across.T
    image = dctn(image, **options) if axes else image
    image *= gains
    image = idctn(image, **options) if axes else image
    image = image if across is None else image @ across
    return image if down is None else down.T @ image


def _workers(cells: int) -> int | None:
    return -1 if cells > _THREADED else None


@lru_cache(maxsize=16)
def _is_awkward(side: int) -> bool:
    rest, factor = side, 1
    while rest > 1 and factor < _SLOWEST_FACTOR:
        factor += 1
        while rest % factor == 0:
            rest //= factor
    return side < _SHORT_SIDE + _SIDE_PER_FACTOR * factor


@lru_cache(maxsize=4)
def _matrix(side: int, kind: np.dtype) -> Array:
    from scipy.fft import dct

    return dct(np.eye(side), axis=0, norm="ortho").astype(kind)
