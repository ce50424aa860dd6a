"""Functions of a matrix's singular values or eigenvalues."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitmodel.functions import spectral
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.rearrange import square_matrix
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.exponential import log
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.data import Value
from splitmodel.modelling.definite import symmetric_part
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import cast


class Spectral(Atom):
    def of_matrix(self, matrix: Value) -> Value:
        raise NotImplementedError

    def numeric(self, *values: Value) -> Value:
        return self.of_matrix(values[0]) if np.isfinite(values[0]).all() else np.float64(np.nan)


class NormNuc(Spectral):
    title, positive = "normNuc", True

    def of_matrix(self, matrix: Value) -> Value:
        return np.linalg.norm(matrix, "nuc")

    def function(self, *data: Value) -> Function:
        return spectral.NuclearNorm(*self.args[0].shape)


class SigmaMax(Spectral):
    title, positive = "sigma_max", True

    def of_matrix(self, matrix: Value) -> Value:
        return np.linalg.norm(matrix, 2)

    def function(self, *data: Value) -> Function:
        return spectral.SigmaMax(*self.args[0].shape)


class LambdaMax(Spectral):
    title, symmetric_domain = "lambda_max", True

    def of_matrix(self, matrix: Value) -> Value:
        return np.linalg.eigvalsh(symmetric_part(matrix))[-1]

    def function(self, *data: Value) -> Function:
        return spectral.LambdaMax(self.args[0].shape[0])


class LogDet(Spectral):
    title, orientation = "log_det", -1

    def of_matrix(self, matrix: Value) -> Value:
        return -self.function().value(np.reshape(matrix, (-1, 1)))[0]

    def function(self, *data: Value) -> Function:
        return spectral.NegLogDet(self.args[0].shape[0])

    def domain_set(self) -> Function:
        return spectral.PSDCone(self.args[0].shape[0])


def normNuc(A: Any) -> Expression:
    """The sum of the singular values."""
    return _of_singular_values(NormNuc, cast(A))


def sigma_max(A: Any) -> Expression:
    """The largest singular value."""
    return _of_singular_values(SigmaMax, cast(A))


def lambda_max(A: Any) -> Expression:
    """The largest eigenvalue of a matrix, which is thereby constrained to be symmetric."""
    arg = square_matrix(A, "lambda_max")
    return LambdaMax([arg], ()) if arg.size > 1 else arg[0, 0].named("lambda_max", arg)


def lambda_min(X: Any) -> Expression:
    """The smallest eigenvalue of a matrix, which is thereby constrained to be symmetric."""
    arg = square_matrix(X, "lambda_min")
    return (-lambda_max(-arg)).named("lambda_min", arg)


def log_det(A: Any) -> Expression:
    """The logarithm of the determinant of the symmetric part, where that is positive definite."""
    arg = square_matrix(A, "log_det")
    return LogDet([arg], ()) if arg.size > 1 else log(arg[0, 0]).named("log_det", arg)


def _of_singular_values(kind: type[Spectral], arg: Expression) -> Expression:
    if arg.ndim != 2 or not arg.size:
        raise ValueError(f"{kind.title} takes a matrix, not shape {arg.shape}.")
    return Norm2(arg).named(kind.title, arg) if arg.is_vector() else kind([arg], ())
