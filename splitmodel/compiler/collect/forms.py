"""The linear part and the offset of affine expressions, kept up to date as Parameters change."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.compiler.collect.layout import VariableLayout
from splitmodel.linear.forms.form import Form
from splitmodel.linear.forms.joining import joined
from splitmodel.modelling.affine.arithmetic import Add
from splitmodel.modelling.affine.base import Affine
from splitmodel.modelling.data import Value, is_finite
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Parameter, Variable
from splitmodel.modelling.tree import compute, leaves


class Forms:
    """Holds, for each root, its form and its value at zero (None for zeros; for a constant, its value).

    A node among `helpers` is read as that variable.
    """

    def __init__(
        self,
        roots: Sequence[Expression],
        order: list[Expression],
        layout: VariableLayout,
        helpers: Mapping[Expression, Variable],
    ) -> None:
        self._layout = layout
        self._forms: dict[Expression, Form] = {}
        self._values: dict[Expression, Value | None] = {}
        self._versions: dict[Expression, int] | None = None
        self._steps = [(node, helpers.get(node, step)) for node, step in _merge_sums(order, roots)]
        self._live: list[tuple[Expression, Expression]] = []  # the steps that hold a Parameter
        self._moving: set[Expression] = set()  # whose linear part holds one
        self._roots = set(roots)
        self._kept = set(roots)  # whose form outlives its last use
        self._guarded: set[Expression] = set()  # computed constants that meet a variable
        for node, step in self._steps:
            if step.parametric:
                self._live.append((node, step))
            if isinstance(step, Affine) and not step.constant:
                self._guarded.update([arg for arg in step.args if arg.constant and type(arg) is not Constant])
                if step.parametric and any(
                    self._reshapes(step, arg, self._moving, arg.parametric) for arg in step.args
                ):
                    self._moving.add(node)
                    self._kept.update(step.args)

    def form(self, root: Expression) -> Form:
        if root not in self._forms:
            self._forms[root] = Form(root.size)
        return self._forms[root]

    def value(self, root: Expression) -> Value:
        return self._values[root]

    def offset(self, root: Expression) -> Array | None:
        value = self._values[root]
        if value is not None and root.constant and not is_finite(value):
            raise not_finite(root)
        return None if value is None else dense(value).ravel()

    def update(self) -> set[Expression]:
        """Catch up with the Parameters, and return the nodes that changed since the last time."""
        versions: dict[Expression, int] = {
            node: node.version for node, _ in self._live if isinstance(node, Parameter)
        }
        with np.errstate(all="ignore"):
            changed = self._compute_all() if self._versions is None else self._recompute(self._versions)
        self._versions = versions
        return changed

    def _compute_all(self) -> set[Expression]:
        forms, kept = self._forms, self._kept
        last_use = {arg: node for node, step in self._steps for arg in step.args}
        for node, step in self._steps:
            self._set_value(node, step)
            if isinstance(step, Variable):
                forms[node] = Form.select(self._layout.columns(step))
            elif not step.constant:
                self._set_form(node, step)
                # The forms along a recurrence would otherwise fill memory.
                for arg in step.args:
                    if last_use[arg] is node and arg not in kept:
                        forms.pop(arg, None)
        return set()

    def _recompute(self, versions: dict[Expression, int]) -> set[Expression]:
        changed: set[Expression] = set()
        moved: set[Expression] = set()
        for node, step in self._live:
            if isinstance(step, Parameter):
                is_stale = step.version != versions[node]
            else:
                is_stale = not changed.isdisjoint(step.args)
            if is_stale:
                changed.add(node)
                self._set_value(node, step)
                if node in self._moving and any(
                    self._reshapes(step, arg, moved, arg in changed) for arg in step.args
                ):
                    moved.add(node)
                    self._set_form(node, step)
        return changed

    @staticmethod
    def _reshapes(step: Expression, arg: Expression, moved: set[Expression], changed: bool) -> bool:
        return arg in moved or (changed and arg.constant and isinstance(step, Affine) and step.scales)

    def _set_value(self, node: Expression, step: Expression) -> None:
        values = self._values
        if not step.args:
            value = step.value if step.constant else None
        elif not step.constant and isinstance(step, Affine):
            value = step.offset([values[arg] for arg in step.args])
        else:
            value = compute(step, [values[arg] for arg in step.args])
        if node in self._guarded and not is_finite(value):
            raise not_finite(node)
        values[node] = value

    def _set_form(self, node: Expression, step: Expression) -> None:
        assert isinstance(step, Affine)
        forms = [None if arg.constant else self._forms[arg] for arg in step.args]
        form = step.linear(forms, [self._values[arg] for arg in step.args] if step.scales else ())
        self._forms[node] = joined(form) if form.stages and node in self._roots else form


def not_finite(constant: Expression) -> ValueError:
    parameters = ", ".join(map(str, leaves([constant], Parameter)))
    advice = f"Check the value of {parameters}" if parameters else "Check the data"
    return ValueError(
        f"The constant {constant} holds NaN or inf, and inf may stand only as a bound. {advice}."
    )


def _merge_sums(order: list[Expression], roots: Sequence[Expression]) -> list[tuple[Expression, Expression]]:
    """Each node with the step that computes it. A chain of sums is one step, so takes linear time."""
    uses: Counter[Expression] = Counter([arg for node in order for arg in node.args if type(arg) is Add])
    uses.update(roots)
    inner = {
        arg
        for node in order
        if type(node) is Add
        for arg in node.args
        if type(arg) is Add and uses[arg] == 1 and arg.shape == node.shape and not arg.constant
    }
    steps: list[tuple[Expression, Expression]] = []
    for node in order:
        if type(node) is not Add or (node not in inner and inner.isdisjoint(node.args)):
            steps.append((node, node))
        elif node not in inner:
            args, signs = [], []
            waiting: list[tuple[Expression, int]] = [(node, 1)]
            while waiting:
                part, sign = waiting.pop()
                if isinstance(part, Add) and (part is node or part in inner):
                    waiting += [
                        (arg, sign * own) for arg, own in zip(part.args[::-1], part.signs[::-1], strict=True)
                    ]
                else:
                    args.append(part)
                    signs.append(sign)
            merged = node.over(tuple(args))
            merged.signs = tuple(signs)
            steps.append((node, merged))
    return steps
