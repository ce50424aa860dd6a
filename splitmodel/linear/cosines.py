"""The orthonormal cosine transform of images or volumes, by an FFT or a matrix along each side."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from splitmodel._arrays import Array

# An FFT slows down with the largest prime factor of its length, until it takes another route.
_SHORT_SIDE, _SIDE_PER_FACTOR, _SLOWEST_FACTOR = 85, 3.5, 100
_THREADED = 100_000  # cells


def filtered(images: Array, gains: Array) -> Array:
    """The images along the first axis, with each cosine multiplied by its gain, in the precision of those."""
    from scipy.fft import dctn, idctn

    sides = dict(enumerate(gains.shape, 1))
    matrices = {axis: _matrix(side, gains.dtype) for axis, side in sides.items() if _is_awkward(side)}
    axes = [axis for axis in sides if axis not in matrices]
    workers = -1 if images.size > _THREADED else None
    images = images.astype(gains.dtype, order="C")
    for axis, matrix in matrices.items():
        images = _along(matrix, images, axis)
    images = dctn(images, axes=axes, norm="ortho", overwrite_x=True, workers=workers) if axes else images
    images *= gains
    images = idctn(images, axes=axes, norm="ortho", overwrite_x=True, workers=workers) if axes else images
    for axis, matrix in matrices.items():
        images = _along(matrix.T, images, axis)
    return images


def _along(matrix: Array, images: Array, axis: int) -> Array:
    """A square matrix times each line along that axis."""
    if axis == images.ndim - 1:
        return (images.reshape(-1, len(matrix)) @ matrix.T).reshape(images.shape)
    return (matrix @ images.reshape(math.prod(images.shape[:axis]), len(matrix), -1)).reshape(images.shape)


@lru_cache(maxsize=16)
def _is_awkward(side: int) -> bool:
    rest, factor = side, 1
    while rest > 1 and factor < _SLOWEST_FACTOR:
        factor += 1
        while rest % factor == 0:
            rest //= factor
    return side < _SHORT_SIDE + _SIDE_PER_FACTOR * factor


@lru_cache(maxsize=8)
def _matrix(side: int, kind: np.dtype) -> Array:
    from scipy.fft import dct

    return dct(np.eye(side), axis=0, norm="ortho").astype(kind)
