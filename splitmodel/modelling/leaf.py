"""Constants, Parameters and Variables."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from splitmodel._arrays import dense
from splitmodel.backends.shards.table import is_dask_array
from splitmodel.modelling import definite
from splitmodel.modelling.data import Value, clean, freeze
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.printing import Printer, value_text
from splitmodel.modelling.shapes import as_shape, broadcast
from splitmodel.modelling.sharded.data import Shards

if TYPE_CHECKING:
    from splitmodel.modelling.constraints import Constraint

_ids = itertools.count(1)
_SLACK = 1e-8  # by which an assigned value may miss its bounds
_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "symmetric", "PSD", "NSD", "bounds")
_REFUSED = {
    **dict.fromkeys(
        ("integer", "boolean"),
        "Only continuous models can be solved; relax it to bounds, or use a mixed-integer solver",
    ),
    **dict.fromkeys(
        ("complex", "imag", "hermitian"), "Models are real; give the real and imaginary parts one each"
    ),
    **dict.fromkeys(
        ("diag", "sparsity"), "Declare a vector of the free entries, and place them with diag or a matrix"
    ),
}


def cast(given: Any) -> Expression:
    if isinstance(given, Expression):
        return given
    if is_dask_array(given):
        return Shards(given) if given.ndim else Constant(given.compute())
    return Constant(given)


class Constant(Expression):
    """Data, copied on entry."""

    def __init__(self, value: Any, name: str | None = None) -> None:
        self._value, self.nonneg, self.nonpos, self.infinite = clean(value)
        self._name = name
        self.shape = self._value.shape
        self.size = math.prod(self.shape)

    @property
    def value(self) -> Value:
        return self._value

    def text(self, show: Printer) -> str:
        return self._name or value_text(self._value)

    def __repr__(self) -> str:
        return f"Constant({self})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _value=freeze(state["_value"]))


class Declared(Expression):
    """What Variables and Parameters share: a name, attributes, and a value that must respect them."""

    _prefix: str
    _value: Value | None = None

    def __init__(self, shape: Any, name: str | None, attributes: dict[str, Any]) -> None:
        self.shape = as_shape(shape)
        if min(self.shape, default=0) < 0:
            raise ValueError(f"A shape has no negative lengths, unlike {self.shape}.")
        if not isinstance(name, str | None):
            raise TypeError(f"A name is a string, not {name!r}. For a matrix, give the shape as one tuple.")
        self.size = math.prod(self.shape)
        self.id = next(_ids)
        self._name = name or f"{self._prefix}{self.id}"
        self.attributes = {
            key: value for key, value in attributes.items() if value is not None and value is not False
        }
        for key in self.attributes:
            if key in _REFUSED:
                raise ValueError(f"{type(self).__name__}({key}=...) is not supported. {_REFUSED[key]}.")
        for key in attributes.keys() - _REFUSED.keys() - set(_ATTRIBUTES):
            raise TypeError(
                f"{type(self).__name__} has no attribute {key!r}. It takes {', '.join(_ATTRIBUTES)}."
            )
        self.nonneg = bool(attributes.get("nonneg") or attributes.get("pos"))
        self.nonpos = bool(attributes.get("nonpos") or attributes.get("neg"))
        self.definite = bool(attributes.get("PSD")) - bool(attributes.get("NSD"))
        if attributes.get("PSD") and attributes.get("NSD"):
            raise ValueError("Only the zero matrix is both PSD and NSD. Choose one.")
        self.symmetric = bool(self.definite or attributes.get("symmetric"))
        if self.symmetric and (self.ndim != 2 or self.shape[0] != self.shape[1]):
            raise ValueError(f"A symmetric or semidefinite matrix is square, unlike shape {self.shape}.")
        if "bounds" in self.attributes:
            self._set_limits(self.attributes.pop("bounds"))

    def text(self, show: Printer) -> str:
        return self._name

    def __repr__(self) -> str:
        attributes = "".join(f", {key}=True" for key in self.attributes)
        return f"{type(self).__name__}({self.shape}, name={self._name!r}{attributes})"

    def _set_limits(self, bounds: Any) -> None:
        if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
            raise ValueError("bounds is a pair [lower, upper]; either may be None.")
        lower, upper = self.limits = tuple(
            cast(default if bound is None else bound)
            for bound, default in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        for bound in self.limits:
            if not bound.constant:
                raise ValueError(f"The bound {bound} holds a variable. State it as a constraint.")
            if broadcast(self.shape, bound.shape) != self.shape:
                raise ValueError(f"A bound of shape {bound.shape} does not fit shape {self.shape}.")
        if not (lower.parametric or upper.parametric) and np.any(dense(lower.value) > dense(upper.value)):
            raise ValueError(f"The lower bound {lower} exceeds the upper bound {upper}.")

    def _checked(self, given: Any) -> Value:
        what = f"The value of {type(self).__name__} {self._name}"
        value, nonneg, nonpos, infinite = clean(given, what)
        if value.shape != self.shape:
            if self.size != 1 or math.prod(value.shape) != 1:
                raise ValueError(f"{what} must have shape {self.shape}, not {value.shape}.")
            value = np.reshape(dense(value), self.shape)
        if infinite and (self.symmetric or not self.constant):
            raise ValueError(f"{what} holds inf.")
        if self.nonneg and not nonneg:
            value = _clipped(value, 0.0, np.inf, f"{what} must be nonnegative.")
        if self.nonpos and not nonpos:
            value = _clipped(value, -np.inf, 0.0, f"{what} must be nonpositive.")
        if self.limits and not any(bound.parametric for bound in self.limits):
            lower, upper = (dense(bound.value) for bound in self.limits)
            value = _clipped(value, lower, upper, f"{what} must lie within its bounds.")
        if self.symmetric and (value := definite.symmetrised(value)) is None:
            raise ValueError(f"{what} must be symmetric.")
        if self.definite:
            if (value := definite.semidefinite(self.definite * value)) is None:
                raise ValueError(
                    f"{what} must be {'positive' if self.definite > 0 else 'negative'} semidefinite."
                )
            value = self.definite * value
        return value


class Parameter(Declared):
    """A constant whose value may change between solves. Values are copied in and held read-only."""

    _prefix = "param"
    parametric = True

    def __init__(
        self, shape: Any = (), name: str | None = None, value: Any = None, **attributes: Any
    ) -> None:
        super().__init__(shape, name, attributes)
        self.version = 0
        self.value = value

    @property
    def value(self) -> Value | None:
        return self._value

    @value.setter
    def value(self, given: Any) -> None:
        self._value = None if given is None else freeze(self._checked(given))
        self.version += 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _value=freeze(state["_value"]))


class Variable(Declared):
    """An unknown. Takes nonneg, nonpos, bounds=[lower, upper], symmetric, PSD and NSD."""

    _prefix = "var"
    constant = False

    def __init__(
        self, shape: Any = (), name: str | None = None, *, value: Any = None, **attributes: Any
    ) -> None:
        super().__init__(shape, name, attributes)
        self.value = value

    @property
    def value(self) -> Value | None:
        return self._value

    @value.setter
    def value(self, given: Any) -> None:
        self.store(None if given is None else dense(self._checked(given)))

    def store(self, value: Any) -> None:
        """Set the value with no checks."""
        self._value = None if value is None else np.array(value, float).reshape(self.shape)[()]

    def implied(self) -> list[Constraint]:
        """The constraints that the attributes stand for."""
        implied = []
        if self.nonneg:
            implied.append(self >= 0)
        if self.nonpos:
            implied.append(self <= 0)
        if self.limits:
            from splitmodel.modelling.constraints import Interval

            implied.append(Interval(self, *self.limits))
        if self.definite:
            implied.append(self >> 0 if self.definite > 0 else self << 0)
        return implied


class Auxiliary(Variable):
    """An unknown that the compiler adds on behalf of `owner`."""

    symmetric = False

    def __init__(self, shape: tuple[int, ...], owner: object) -> None:
        self.shape, self.size, self.owner = shape, math.prod(shape), owner

    def text(self, show: Printer) -> str:
        return f"<helper for {self.owner}>"

    def __repr__(self) -> str:
        return str(self)


def _clipped(value: Value, lower: Value, upper: Value, complaint: str) -> Value:
    value = dense(value)
    clipped = np.clip(value, lower, upper)
    moved = clipped != value
    if np.any(np.abs(clipped[moved] - value[moved]) > _SLACK):
        raise ValueError(complaint)
    return clipped
