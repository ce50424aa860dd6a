import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitmodel.linear.cosines import Filter


def cosines(side):
    waves = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


@pytest.mark.parametrize(
    "shape", [(30, 41), (128, 101), (139, 160), (160, 139), (202, 127), (256, 400), (128, 1021)]
)
@pytest.mark.parametrize(("kind", "error"), [(float, 1e-11), (np.float32, 1e-5)])
def test_every_route_weighs_the_cosines(shape, kind, error):
    rng, (down, across) = np.random.default_rng(0), map(cosines, shape)
    image, gains = rng.normal(size=(2, *shape)), rng.random(shape).astype(kind)
    before, found = image.copy(), Filter(gains)(image)
    assert found.dtype == kind
    assert_allclose(found, down.T @ (gains * (down @ before @ across.T)) @ across, atol=error)
    assert (image == before).all()
