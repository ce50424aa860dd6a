"""Every public name."""

from splitmodel import modelling as _modelling
from splitmodel.errors import ConvergenceWarning, DCPError, ParameterError, SolverError
from splitmodel.experiments import graphs
from splitmodel.experiments.compare import compare
from splitmodel.inclusion import Inclusion
from splitmodel.interop.bridge import from_cvxpy
from splitmodel.modelling import *  # noqa: F403
from splitmodel.problem import Problem
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver import stepsizes
from splitmodel.solver.result import (
    INFEASIBLE,
    INFEASIBLE_INACCURATE,
    OPTIMAL,
    OPTIMAL_INACCURATE,
    SOLVER_ERROR,
    UNBOUNDED,
    UNBOUNDED_INACCURATE,
    USER_LIMIT,
    Iterate,
    Result,
)

__all__ = [
    "INFEASIBLE",
    "INFEASIBLE_INACCURATE",
    "OPTIMAL",
    "OPTIMAL_INACCURATE",
    "SOLVER_ERROR",
    "UNBOUNDED",
    "UNBOUNDED_INACCURATE",
    "USER_LIMIT",
    "ConvergenceWarning",
    "DCPError",
    "Inclusion",
    "Iterate",
    "ParameterError",
    "Problem",
    "Result",
    "Scheme",
    "SolverError",
    "compare",
    "from_cvxpy",
    "graphs",
    "stepsizes",
]
__all__ += _modelling.__all__
