"""The ℓ1 norm and its prox, as a user would write them."""

import numpy as np


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def l1(v):
    return np.abs(v).sum()
