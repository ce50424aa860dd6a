"""What Python's operators on an Expression stand for, where that has no public name."""

from splitmodel.modelling.affine.arithmetic import add, divide, negate
from splitmodel.modelling.affine.products import star
from splitmodel.modelling.affine.rearrange import index
from splitmodel.modelling.atoms.exponential import exponential
from splitmodel.modelling.atoms.quadratic import spelt_form
from splitmodel.modelling.cones import Semidefinite
from splitmodel.modelling.constraints import Equality, Inequality
from splitmodel.modelling.sharded.uses import evaluate_sharded

__all__ = [
    "Equality",
    "Inequality",
    "Semidefinite",
    "add",
    "divide",
    "evaluate_sharded",
    "exponential",
    "index",
    "negate",
    "spelt_form",
    "star",
]
