"""The orthonormal cosine transform of images or volumes, by an FFT or a matrix along each side."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from splitmodel._arrays import Array

# An FFT slows down with the largest prime factor of its length, until it takes another route.
_SHORT_SIDE, _SIDE_PER_FACTOR, _SLOWEST_FACTOR = 85, 3.5, 100
_FOLDED_SIDE = 120
_THREADED = 100_000  # cells


class Filter:
    """Multiplies each cosine by its gain, in the precision of those."""

    def __init__(self, gains: Array) -> None:
        sides = dict(enumerate(gains.shape, 1))
        self._matrices = {
            axis: _matrix(side, gains.dtype) for axis, side in sides.items() if _is_awkward(side)
        }
        self._axes = [axis for axis in sides if axis not in self._matrices]
        for axis, matrix in self._matrices.items():
            if isinstance(matrix, _Folded):
                gains = gains.take(matrix.order, axis - 1)
        self._gains = gains

    def __call__(self, images: Array) -> Array:
        """Of the images along the first axis."""
        from scipy.fft import dctn, idctn

        axes, workers = self._axes, -1 if images.size > _THREADED else None
        images = images.astype(self._gains.dtype, order="C")
        for axis, matrix in self._matrices.items():
            images = matrix.forward(_lines(images, axis)).reshape(images.shape)
        images = dctn(images, axes=axes, norm="ortho", overwrite_x=True, workers=workers) if axes else images
        images *= self._gains
        images = idctn(images, axes=axes, norm="ortho", overwrite_x=True, workers=workers) if axes else images
        for axis, matrix in self._matrices.items():
            images = matrix.backward(_lines(images, axis)).reshape(images.shape)
        return images


class _Whole:
    """The transform of lines along axis 1, which it may overwrite."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def forward(self, lines: Array) -> Array:
        return _times(self._matrix, lines)

    def backward(self, lines: Array) -> Array:
        return _times(self._matrix.T, lines)


class _Folded(_Whole):
    """Cosines are even or odd about the middle, which halves the work. They come out in that `order`."""

    def __init__(self, matrix: Array) -> None:
        side = len(matrix)
        self.order, self._pairs, self._half = np.r_[0:side:2, 1:side:2], side // 2, side - side // 2
        self._even, self._odd = matrix[::2, : self._half].copy(), matrix[1::2, : self._pairs].copy()

    def forward(self, lines: Array) -> Array:
        near, far = lines[:, : self._pairs], lines[:, : self._half - 1 : -1].copy()
        differences, cosines = near - far, np.empty_like(lines)
        near += far
        _times(self._even, lines[:, : self._half], cosines[:, : self._half])
        _times(self._odd, differences, cosines[:, self._half :])
        return cosines

    def backward(self, lines: Array) -> Array:
        even, odd = _times(self._even.T, lines[:, : self._half]), _times(self._odd.T, lines[:, self._half :])
        lines[:, : self._half - 1 : -1] = even[:, : self._pairs] - odd
        even[:, : self._pairs] += odd
        lines[:, : self._half] = even
        return lines


def _lines(images: Array, axis: int) -> Array:
    """A view with that axis as the second of three, or of two if it is the last."""
    lines = images.reshape(math.prod(images.shape[:axis]), images.shape[axis], -1)
    return lines[:, :, 0] if axis == images.ndim - 1 else lines


def _times(matrix: Array, lines: Array, out: Array | None = None) -> Array:
    return np.matmul(lines, matrix.T, out) if lines.ndim == 2 else np.matmul(matrix, lines, out)


@lru_cache(maxsize=16)
def _is_awkward(side: int) -> bool:
    rest, factor = side, 1
    while rest > 1 and factor < _SLOWEST_FACTOR:
        factor += 1
        while rest % factor == 0:
            rest //= factor
    return side < _SHORT_SIDE + _SIDE_PER_FACTOR * factor


@lru_cache(maxsize=8)
def _matrix(side: int, kind: np.dtype) -> _Whole:
    from scipy.fft import dct

    return (_Whole if side < _FOLDED_SIDE else _Folded)(dct(np.eye(side), axis=0, norm="ortho").astype(kind))
