"""The exceptions and warnings that splitmodel raises on its own account."""


class DCPError(ValueError):
    """The model is not convex by the rules of disciplined convex programming."""


class ParameterError(ValueError):
    """A Parameter has no value."""


class SolverError(RuntimeError):
    """The solve could not go on."""


class ConvergenceWarning(UserWarning):
    """A solve ended undecided, or runs outside the range in which convergence is proven."""
