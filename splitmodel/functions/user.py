"""Terms that users give as code. One group holds the whole argument."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function
from splitmodel.functions.roots import EPS

Shape = tuple[int, ...]


class _UserFunction(Function):
    trusted = False

    def __init__(self, shape: int | Shape, name: str, **code: Callable[..., Any]) -> None:
        self.shape = tuple(int(n) for n in np.atleast_1d(shape))
        self.name = name
        self._code = code
        for part, given in code.items():
            if not callable(given):
                raise TypeError(f"The {part} of {name} must be a function, not {type(given).__name__}.")

    def __repr__(self) -> str:
        return self.name

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def _call(self, part: str, v: Array, *steps: Step) -> Array:
        """Run the user's code on a copy of each group. There are several only if the term is used again."""
        shape = () if part == "value" else self.shape
        result = np.empty((math.prod(shape), v.shape[1]))
        for group in range(v.shape[1]):
            extra = [float(np.broadcast_to(step, v.shape[1:])[group]) for step in steps]
            returned = self._code[part](v[:, group].reshape(self.shape).copy(), *extra)
            answer = np.asarray(returned)
            if answer.dtype.kind not in "biuf":
                found = "None" if returned is None else f"values of type {answer.dtype}"
                raise TypeError(f"The {part} of {self.name} must return real numbers, but returned {found}.")
            if answer.shape != shape and not answer.size == len(result) == 1:
                wanted = f"shape {shape}, like its argument" if shape else "one number"
                raise ValueError(
                    f"The {part} of {self.name} must return {wanted}, but returned shape {answer.shape}."
                )
            result[:, group] = answer.ravel()
        return result

    def value(self, v: Array) -> Array:
        return np.zeros(v.shape[1]) if self.is_set else self._call("value", v)[0]


class UserProx(_UserFunction):
    """A function given by prox(v, t) and value(v); with no value, the set that `prox` projects on."""

    full_domain = False  # as far as we know

    def __init__(
        self,
        prox: Callable[[Array, float], Any],
        value: Callable[[Array], Any] | None,
        shape: int | Shape,
        name: str = "the user's term",
    ) -> None:
        super().__init__(shape, name, prox=prox, **({} if value is None else {"value": value}))
        self.is_set = value is None

    @property
    def minimum(self) -> float:
        return 0.0 if self.is_set else -math.inf

    def prox(self, v: Array, step: Step) -> Array:
        return self._call("prox", v, step)

    def project_domain(self, v: Array) -> Array:
        if self.is_set:
            return self.prox(v, 1.0)
        with np.errstate(all="ignore"):
            inside = np.isfinite(self.value(v))
        # The prox tends to this projection as its step shrinks.
        return v if inside.all() else np.where(inside, v, self.prox(v, EPS * EPS))


class UserSmooth(_UserFunction):
    """A function given by value(v) and gradient(v), with the gradient's Lipschitz constant if known."""

    has_prox = False
    smooth = True

    def __init__(
        self,
        value: Callable[[Array], Any],
        gradient: Callable[[Array], Any],
        shape: int | Shape,
        lipschitz: float | None = None,
        name: str = "the user's term",
    ) -> None:
        super().__init__(shape, name, value=value, gradient=gradient)
        if lipschitz is not None and not 0 <= lipschitz < math.inf:
            raise ValueError(
                f"The Lipschitz constant of {name} must be finite and nonnegative, not {lipschitz}. "
                "Leave it out if there is none."
            )
        self.lipschitz = None if lipschitz is None else float(lipschitz)

    @property
    def curvature(self) -> float | None:
        return self.lipschitz

    def gradient(self, v: Array) -> Array:
        return self._call("gradient", v)
