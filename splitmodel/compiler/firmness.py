"""The step of a coordinate, by how firmly it sits against how much the iterates still move."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Step

_FIRMEST = 14.0  # in units of the movement; it changes a step about 200 times


def firmness_of(clearance: Array, steps: Step, unrest: float) -> Array:
    """Twice its arsinh is the logarithm of the factor for the step."""
    return clearance / np.sqrt(steps * (4 * unrest + 1e-300))


def by_firmness(clearance: Array, curvature: Array | None, steps: Step, unrest: float) -> Array:
    """A factor for each step, where `unrest` is the squared movement that is still to come.

    As in an interior-point method, the step becomes x/u, once they are smoothed to that common product.
    """
    firmness = np.minimum(np.maximum(firmness_of(clearance, steps, unrest), -_FIRMEST / 2), _FIRMEST / 2)
    factors = np.square(np.sqrt(firmness * firmness + 1) + firmness)
    if curvature is None:
        return factors
    return np.maximum(factors / (1 + factors * curvature * steps), 1 / _FIRMEST**2)
