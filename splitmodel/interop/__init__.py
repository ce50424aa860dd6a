"""The bridge from CVXPY."""

from splitmodel.interop.bridge import from_cvxpy
from splitmodel.interop.registration import register

__all__ = ["from_cvxpy"]

register()
