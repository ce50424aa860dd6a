"""Walks over expression graphs. None recurses, and each visits a shared node once."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from splitmodel._arrays import dense
from splitmodel.modelling.data import Value

if TYPE_CHECKING:
    from splitmodel.modelling.expression import Expression

Kind = TypeVar("Kind")


def post_order(roots: Iterable[Any], seen: set[int] | None = None) -> list[Any]:
    """Every node after its arguments, left to right, apart from those whose id is in `seen`."""
    seen = set() if seen is None else seen
    order = []
    stack = [(None, iter(roots))]
    while stack:
        for node in stack[-1][1]:
            if id(node) not in seen:
                seen.add(id(node))
                if node.args:
                    stack.append((node, iter(node.args)))
                    break
                order.append(node)
        else:
            order.append(stack.pop()[0])
    return order[:-1]


def leaves(roots: Iterable[Any], kind: type[Kind]) -> list[Kind]:
    """The Variables or Parameters of objectives, constraints and expressions, in order of appearance."""
    seen: set[int] = set()
    found = [node for node in post_order(roots, seen) if not node.args]
    bounds = [bound for leaf in found for bound in leaf.limits]
    return [leaf for leaf in found + post_order(bounds, seen) if isinstance(leaf, kind)]


def evaluate(root: Expression) -> Value | None:
    values: dict[Expression, Value] = {}
    with np.errstate(all="ignore"):
        for node in post_order([root]):
            value = compute(node, [values[arg] for arg in node.args]) if node.args else node.value
            if value is None:
                return None
            values[node] = value
    return values[root]


def compute(node: Expression, values: list[Value]) -> Value:
    return node.numeric(*(values if node.takes_sparse else map(dense, values)))


class _Journal(threading.local):
    """The ids of the nodes that this thread's current pickle or deepcopy has reached."""

    def __init__(self) -> None:
        self.seen: set[int] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        # Each pickler meets this object once and then remembers it, so this marks a new one.
        self.seen = set()
        return tuple, ()


class _Descendants:
    """Pickles as the nodes below one node, deepest first, so that the pickler never has to recurse."""

    def __init__(self, node: Expression) -> None:
        self.node = node

    def __reduce__(self) -> tuple[Any, ...]:
        _journal.seen.add(id(self.node))
        return len, (post_order(self.node.args, _journal.seen),)


_journal = _Journal()


def flat_reduction(node: Expression) -> tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]:
    """What `__reduce__` returns for a graph of any depth."""
    shallow = node.depth <= 8 and not node.chains
    return _blank, (type(node), *(() if shallow else (_journal, _Descendants(node)))), node.__dict__


def _blank(kind: type[Kind], *_: object) -> Kind:
    return object.__new__(kind)
