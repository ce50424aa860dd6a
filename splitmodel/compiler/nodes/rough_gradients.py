"""Cheaper gradients for a run of nearby points. Their errors are a small share of their recent changes."""

from __future__ import annotations

from collections.abc import Callable

from splitmodel._arrays import Array
from splitmodel.compiler.model import Term
from splitmodel.linear.forms.product_gram import ProductGram
from splitmodel.linear.rough import roughly

_EARNED = 8  # products with the map that a Gram matrix may cost, for each gradient so far
_LEAST_PERIOD = 30  # calls between two exact gradients


def rough_gradient(term: Term) -> Callable[[Array], Array]:
    gram = term.gram
    return _ByGram(term, gram) if gram and gram.cost < term.map.cost else _ByRoughProducts(term)


class _ByRoughProducts:
    def __init__(self, term: Term) -> None:
        self._term, self._map, self._gradient = term, roughly(term.map), term.function.repeated_gradient()

    def __call__(self, x: Array) -> Array:
        argument = (self._map.apply(x) + self._term.offset).reshape(self._term.function.width, -1)
        return self._map.adjoint((self._term.weight * self._gradient(argument)).reshape(-1))


class _ByGram:
    """For least squares. The Gram matrix gives only the change since the last exact gradient."""

    def __init__(self, term: Term, gram: ProductGram) -> None:
        self._term, self._gram, self._calls, self._due = term, gram, 0, 0
        self._x: Array
        self._gradient: Array

    def __call__(self, x: Array) -> Array:
        term, self._calls = self._term, self._calls + 1
        if self._calls < self._due:
            return self._gradient + 2 * term.weight[0] * self._gram.apply(x - self._x)
        self._x, self._gradient = x.copy(), term.pull_at(x)
        if self._gram.setup_cost < _EARNED * self._calls * term.map.cost:
            self._due = 2 * self._calls + _LEAST_PERIOD
        return self._gradient.copy()
