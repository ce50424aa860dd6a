"""Unknowns that form an image or a volume, and systems that are nearly the same around each of its cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Step, dot
from splitmodel.linear.cosines import Filter
from splitmodel.linear.maps import LinearMap

_UNLIKE, _FAR, _REACH = 0.25, 0.01, 16  # shares of a response's squares, and cells
_SINGLE_CONDITION = 1e4  # up to which single precision leaves a correction three digits
_LEAST_SQUARE = 1e-50  # of a length that is well within its range


@dataclass(frozen=True)
class Lattice:
    """Consecutive unknowns in C order, with these `sides` and then any `channels`, which no edge joins."""

    first: int
    sides: tuple[int, ...]
    channels: int
    reach: float = 1.0  # of the normal equations, in cells, which makes a cut as thick

    @property
    def count(self) -> int:
        return math.prod(self.sides) * self.channels

    @property
    def cells(self) -> slice:
        return slice(self.first, self.first + self.count)

    @property
    def strides(self) -> list[int]:
        return [math.prod(self.sides[axis + 1 :]) * self.channels for axis in range(len(self.sides))]

    @property
    def waist(self) -> float:
        """The fewest cells that cut it in two, on which the cost of a factor depends."""
        return self.reach * math.prod(self.sides) / max(self.sides)

    @property
    def factor_cost(self) -> float:
        """About that of a band."""
        return self.count * self.waist**2

    def by_channel(self, x: Array) -> Array:
        """A view of the cells of x, one channel after another."""
        return x[self.cells].reshape(-1, self.channels).T.reshape(-1, *self.sides)

    def reach_of(self, source: LinearMap) -> float:
        """That of LᵀL. Infinite unless that is local, and much the same around two distant cells."""
        windows = []
        for place in ([side // 4 | 1 for side in self.sides], [3 * side // 4 & ~1 for side in self.sides]):
            response = self._response(source, 1.0, place)
            padded = np.pad(response, [(min(_REACH, side),) * 2 for side in self.sides])
            spans = (
                slice(at, at + 2 * min(_REACH, side) + 1) for at, side in zip(place, self.sides, strict=True)
            )
            windows.append(near := padded[tuple(spans)])
            if _squares(near) < (1 - _FAR) * _squares(response):
                return math.inf
        if _squares(windows[0] - windows[1]) > _UNLIKE * _squares(windows[0]):
            return math.inf
        return max((np.count_nonzero(near) ** (1 / near.ndim) - 1) / 2, 1.0)

    def spectrum(self, source: LinearMap, weights: Array) -> Array:
        """The gain of Lᵀ diag(weights) L for each cosine, if it were everywhere as it is in the middle."""
        middle = [side // 2 for side in self.sides]
        gains = self._response(source, weights, middle)
        for axis, (side, place) in enumerate(zip(self.sides, middle, strict=True)):
            # Its cosines about that cell, from an FFT of twice the length.
            waves = np.moveaxis(np.fft.rfft(gains, 2 * side, axis), axis, -1)[..., :side]
            gains = np.moveaxis((waves * np.exp(1j * np.pi * place / side * np.arange(side))).real, -1, axis)
        return np.maximum(gains, 0.0)

    def _response(self, source: LinearMap, weights: Step, place: list[int]) -> Array:
        impulse = np.zeros(source.shape[1])
        self.by_channel(impulse)[(0, *place)] = 1.0
        return self.by_channel(source.adjoint(weights * source.apply(impulse)))[0]


def _squares(image: Array) -> float:
    return float(np.vdot(image, image))


class CosineSolver:
    """For a system that is `diagonal` off the cells, and that times `gains` along their cosines."""

    def __init__(self, lattice: Lattice, diagonal: Array, gains: Array) -> None:
        self._lattice, self._inverse, self._gains = lattice, 1 / diagonal, gains
        is_mild = gains.max() < _SINGLE_CONDITION * gains.min()
        self._single = Filter((1 / gains).astype(np.float32)) if is_mild else self._damping

    def __call__(self, r: Array) -> Array:
        return self._smoothed(r * self._inverse, self._damping)

    def roughly(self, r: Array) -> Array:
        """In single precision where that will do, which is nearly twice as quick."""
        x = r * self._inverse
        cells = x[self._lattice.cells]
        is_in_range = _LEAST_SQUARE < dot(cells, cells) < 1 / _LEAST_SQUARE
        return self._smoothed(x, self._single if is_in_range else self._damping)

    @cached_property
    def _damping(self) -> Filter:
        return Filter(1 / self._gains)

    def _smoothed(self, x: Array, damping: Filter) -> Array:
        channels = self._lattice.by_channel(x)
        channels[:] = damping(channels)
        return x
