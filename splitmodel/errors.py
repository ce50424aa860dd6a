"""The exceptions and warnings that splitmodel raises on its own account."""

import inspect
import os
import warnings


class DCPError(ValueError):
    """The model is not convex by the rules of disciplined convex programming."""


class ParameterError(ValueError):
    """A Parameter has no value."""


class SolverError(RuntimeError):
    """The solve could not go on."""


class ConvergenceWarning(UserWarning):
    """A solve ended undecided, or runs outside the range in which convergence is proven."""


def warn(message: str) -> None:
    """A ConvergenceWarning that points at the user's own line."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)
