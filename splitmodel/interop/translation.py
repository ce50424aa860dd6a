"""A walk over CVXPY's expression graph that builds ours. It does not recurse, and keeps sharing."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitmodel._extras import require
from splitmodel.errors import DCPError
from splitmodel.interop.leaves import Feed, current, require_real, twin_variable
from splitmodel.interop.rules import ATOMS, BROADCASTING, CONSTRAINTS, EXTRA_ARGUMENT
from splitmodel.modelling import Constant, Constraint, Expression, Variable, broadcast_to, reshape


class Translation:
    def __init__(self) -> None:
        self.variables: list[tuple[Any, Variable]] = []
        self.feeds: list[Feed] = []
        self._cvxpy = require("cvxpy", "cvxpy")
        self._done: dict[int, Expression] = {}

    def constraint(self, node: Any) -> Constraint:
        if (name := _name(node)) not in CONSTRAINTS:
            raise ValueError(
                f"CVXPY's {name} constraint is not supported. Use ==, <=, >=, >>, <<, SOC, ExpCone."
            )
        args = [self.expression(arg) for arg in self._arguments(node)]
        if name in BROADCASTING:
            args = [_padded(arg, len(node.shape)) for arg in args]
            if np.broadcast_shapes(args[0].shape, args[1].shape) != node.shape:
                args[0] = broadcast_to(args[0], node.shape)
        return CONSTRAINTS[name](node, *args)

    def ties(self) -> list[Constraint]:
        """Variables that share an id, as `var_id=` makes them, are one unknown to CVXPY."""
        firsts: dict[tuple[int, tuple[int, ...]], Variable] = {}
        pairs = [(firsts.setdefault((node.id, twin.shape), twin), twin) for node, twin in self.variables]
        return [first == twin for first, twin in pairs if first is not twin]

    def expression(self, root: Any) -> Expression:
        done = self._done
        stack: list[tuple[Any, list[Any] | None]] = [(root, None)]
        while stack:
            node, args = stack.pop()
            if id(node) in done:
                continue
            if args is None:
                args = self._arguments(node) if self._has_rule(node) else []
                stack.append((node, args))
                stack += [(arg, None) for arg in reversed(args)]
            else:
                done[id(node)] = _atom(node, [done[id(arg)] for arg in args]) if args else self._leaf(node)
        return done[id(root)]

    def _has_rule(self, node: Any) -> bool:
        if (name := _name(node)) not in ATOMS:
            return False
        # A Parameter to the power of a Parameter is only data, whatever the sign of the base.
        return not (EXTRA_ARGUMENT.get(name) == "p" and node.p.parameters() and not node.variables())

    def _arguments(self, node: Any) -> list[Any]:
        name = _name(node)
        if name in BROADCASTING:
            return [arg.args[0] if _name(arg) in ("Promote", "broadcast_to") else arg for arg in node.args]
        return [*node.args, getattr(node, EXTRA_ARGUMENT[name])] if name in EXTRA_ARGUMENT else node.args

    def _leaf(self, node: Any) -> Expression:
        """A variable, or data: CVXPY itself evaluates any atom that holds no variable."""
        cp = self._cvxpy
        is_leaf = isinstance(node, cp.Variable | cp.Parameter | cp.Constant)
        if not is_leaf and (not isinstance(node, cp.atoms.atom.Atom) or node.variables()):
            raise ValueError(
                f"CVXPY's {_name(node)} is not supported on variables. The manual lists the atoms that are."
            )
        require_real(node)
        if isinstance(node, cp.Variable):
            bounds = node.bounds and [
                self.expression(bound) if isinstance(bound, cp.Expression) else bound for bound in node.bounds
            ]
            self.variables.append((node, twin_variable(node, bounds)))
            return self.variables[-1][1]
        if isinstance(node, cp.Constant) or not node.parameters():
            return Constant(current(node), getattr(node, "_name", None))
        self.feeds.append(Feed(node))
        return self.feeds[-1].twin


def _atom(node: Any, args: list[Expression]) -> Expression:
    name, shape = _name(node), tuple(map(int, node.shape))
    if name in BROADCASTING:
        args = [_padded(arg, len(shape)) for arg in args]
    try:
        result = ATOMS[name](node, *args)
    except DCPError:
        raise
    except ValueError as error:
        raise ValueError(f"CVXPY's {name} cannot be translated here: {error}") from error
    # CVXPY gives a few results an axis of length one more or fewer than numpy would.
    return reshape(result, shape) if result.size == node.size else broadcast_to(result, shape)


def _padded(arg: Expression, ndim: int) -> Expression:
    """The argument with its leading axes written out, as we refuse shape (n,) against (n, 1)."""
    if not arg.shape or arg.ndim == ndim:
        return arg
    return reshape(arg, () if arg.size == 1 else (1,) * (ndim - arg.ndim) + arg.shape)


def _name(node: Any) -> str:
    kind = type(node)
    return kind.__name__ if kind.__module__.startswith("cvxpy.") else f"subclass {kind.__name__}"
