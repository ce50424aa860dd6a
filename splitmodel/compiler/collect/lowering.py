"""From expressions with atoms to slots on affine expressions. No Parameter's value plays a part."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import cache, partial
from typing import Any, NamedTuple

from splitmodel.compiler.collect.ceilings import MANY_LIMITS, is_narrow_curve
from splitmodel.compiler.collect.patterns import (
    Total,
    for_each_entry,
    has_curved_fit,
    is_flat_along_rays,
    is_peak,
    mixes,
    peaked,
    piecewise_linear,
    selects,
    total,
    unknowns_in,
)
from splitmodel.compiler.collect.reducing.budgets import LEAST_BUDGET
from splitmodel.compiler.collect.reducing.compositions import composed
from splitmodel.compiler.collect.reducing.lengths import of_length
from splitmodel.compiler.collect.reducing.like_atoms import Joiner
from splitmodel.compiler.collect.reducing.nesting import rewritten
from splitmodel.compiler.collect.reducing.statement import Statement
from splitmodel.compiler.collect.reducing.totals import as_one_total
from splitmodel.compiler.collect.slots import BoxSlot, FunctionSlot, Slot, SymmetrySlot
from splitmodel.compiler.model import Role
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.norms import ZeroUnderZero
from splitmodel.functions.spectral import PSDCone
from splitmodel.modelling.affine.arithmetic import Add
from splitmodel.modelling.affine.base import Affine
from splitmodel.modelling.affine.rearrange import Join, broadcast_to, diag, reshape
from splitmodel.modelling.atoms.base import Atom, Operands
from splitmodel.modelling.atoms.exponential import RelEntr
from splitmodel.modelling.atoms.norms import NormInf
from splitmodel.modelling.atoms.quadratic import QuadOverLin
from splitmodel.modelling.atoms.spectral import LambdaMax, LogDet
from splitmodel.modelling.data import Value
from splitmodel.modelling.dcp import written_args
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Auxiliary, Constant
from splitmodel.modelling.roles import Pinned
from splitmodel.modelling.shapes import broadcast

ZERO = Constant(0.0)
_LONGEST_NUMERATOR, _MOST_DIVERGENCES = 32, 1000
_MOST_REPEATS = 2  # of each unknown in a maximum
_WIDEST_TIED = 50  # entries under `norm_inf` that may share a step beside a curved fit


class Place(NamedTuple):
    """Where in the model a node stands."""

    nested: bool
    role: Role | None = None
    source: object = None  # the user's words for what is found here
    exits: frozenset[Expression] | None = None  # within an atom's definition: where the user's words resume


NESTED = Place(nested=True)

# A walk yields the nodes that it needs lowered, in place of calling itself.
Walk = Generator[tuple[Expression, Place], Expression, Any]


class Lowering:
    """Gathers slots. Each lowered expression is affine, with a variable in place of each atom.

    For a nested atom that is an auxiliary variable, which slots tie to the atom. For a term of the
    objective it is a marker, whose coefficients in the lowered objective are the term's weights.
    """

    def __init__(self, presolve: bool, reduce: bool, statement: Statement, widest_as_rows: int) -> None:
        """With `reduce`, it may choose any form that suits the whole `statement`."""
        self._mixes = cache(partial(mixes, statement.cost, statement.constraints))
        self._is_curved = cache(partial(has_curved_fit, statement.cost, statement.constraints))
        self.presolve, self.reduce, self.widest_as_rows = presolve, reduce, widest_as_rows
        self.simpler = partial(_simpler, reduce)  # no bound method, whose cycle would hold the data
        self.joiner = Joiner(self.simpler)
        self.slots: list[Slot] = []
        self.domain: list[Slot] = []
        self._limits: list[FunctionSlot] = []  # curved, constant, and on rows that mix the unknowns
        self.markers: dict[Slot, tuple[Auxiliary, int]] = {}  # with the atom's orientation
        self.linear_sources: list[object] = []
        self.size = 0  # of x, once it is known
        self._is_flat: Callable[[], bool] = lambda: True  # along rays: the objective, once there is one
        self._done: dict[tuple[bool, Role | None], dict[Expression, Expression]] = {}

    def objective(self, expr: Expression) -> Expression:
        self._is_flat = cache(partial(is_flat_along_rays, expr))
        if not expr.nonlinear and not expr.constant:
            self.linear_sources.append(expr)
        return self._lower(expr, Place(False, None, expr))

    def nested(self, expr: Expression) -> Expression:
        return self._lower(expr, NESTED)

    def peaked(self, atom: Atom) -> Atom | None:
        return peaked(atom, self.simpler) if self.reduce else None

    def regrouped(self, node: Expression) -> Expression | None:
        return as_one_total(node, self.simpler) if self.reduce else None

    def keeps_whole(self, whole: Total) -> bool:
        """Whether a sum of piecewise-linear entries is better projected on than turned into linear rows."""
        return self.reduce and whole.width >= max(LEAST_BUDGET, self.widest_as_rows + 1)

    def is_conic(self, atom: Atom) -> bool:
        """Whether it is better written with the semidefinite cone, which allows a finer metric."""
        return self.reduce and isinstance(atom, LambdaMax)

    def add(self, slot: Slot) -> Slot:
        self.slots.append(slot)
        return slot

    def at_most(
        self, lesser: Expression, greater: Expression, source: object, equal: bool = False
    ) -> tuple[Slot, int]:
        """lesser <= greater as a slot, and the sign that turns its multiplier into the constraint's dual."""
        shape = broadcast(lesser.shape, greater.shape)
        if greater.constant and not (lesser.constant and lesser.infinite):
            slot = BoxSlot(broadcast_to(lesser, shape), greater if equal else None, greater, source)
            return self.add(slot), 1
        if lesser.constant:
            slot = BoxSlot(broadcast_to(greater, shape), lesser, lesser if equal else None, source)
            return self.add(slot), -1
        return self.add(BoxSlot(lesser - greater, ZERO if equal else None, ZERO, source)), 1

    def pieces_below(self, atom: Atom, operands: Operands, bound: Expression, source: object) -> list[Slot]:
        """Linear rows that hold a piecewise-linear atom below `bound`, which has the atom's size."""
        slots = []
        for piece in atom.pieces(operands) or ():
            limit = bound
            if piece.shape != bound.shape:
                piece = reshape(piece, (piece.size // max(atom.size, 1), atom.size))
                limit = reshape(bound, (1, atom.size))
            if atom.even_pieces and limit.constant:
                slots.append(self.add(BoxSlot(piece, -limit, limit, source)))
            else:
                sides = (piece, -piece) if atom.even_pieces else (piece,)
                slots += [self.at_most(side, limit, source)[0] for side in sides]
        return slots

    def function_below(
        self, atom: Atom, operands: Operands, bound: Expression, source: object
    ) -> FunctionSlot:
        """An epigraph or a sublevel set that holds the atom's convex function below `bound`."""
        argument = atom.grouped(operands)
        if bound.constant:
            slot = FunctionSlot(
                partial(_with_prox, atom, None), atom.data, argument, atom.size, source, bound
            )
            slot.may_turn = self.reduce and isinstance(atom, RelEntr | QuadOverLin | LogDet) and self._mixes()
            if self.reduce and is_narrow_curve(atom) and not selects(operands):
                self._limits.append(slot)
        else:
            slot = FunctionSlot(
                partial(_with_prox, atom, Epigraph), atom.data, Join([argument, bound]), atom.size, source
            )
        self._add_applied(slot, atom, operands)
        return slot

    def let_limits_turn(self) -> None:
        """Once all are known, and if they are many."""
        if sum(slot.count for slot in self._limits) >= MANY_LIMITS:
            for slot in self._limits:
                slot.may_turn = True

    def _eigenvalues_below(self, matrix: Expression, bound: Expression, source: object) -> None:
        side = matrix.shape[0]
        room = diag(broadcast_to(bound, (side,))) - matrix
        self.add(FunctionSlot(partial(PSDCone, side), (), room, 1, source))
        self.add(SymmetrySlot(matrix, source, lambda: self.size))

    def _add_applied(self, slot: FunctionSlot, atom: Atom, operands: Operands) -> None:
        self.add(slot)
        if (nonneg := atom.domain(operands)) is not None:
            slot.add_domain(BoxSlot(nonneg, ZERO, None, slot.source))
            # Repairing a helper variable would mend nothing that the user sees.
            exact = atom.domain(atom.operands) if any(each.nonlinear for each in atom.operands) else nonneg
            if exact is not None and not exact.nonlinear:
                self.domain.append(BoxSlot(exact, ZERO, None, slot.source))
        elif (cone := atom.domain_set()) is not None:
            slot.add_domain(FunctionSlot(lambda: cone, (), atom.grouped(operands), atom.size, slot.source))
        if atom.symmetric_domain:
            self.add(SymmetrySlot(operands[0], slot.source, lambda: self.size))

    def _lower(self, root: Expression, place: Place) -> Expression:
        if not root.nonlinear:
            return root
        stack: list[tuple[Walk, Expression, dict[Expression, Expression]]] = []
        node, result = root, None
        while True:
            if result is None:
                done = self._done.setdefault(place[:2], {})
                result = done.get(node) if node.nonlinear else node
                if result is None:
                    stack.append((self._walk(node, place), node, done))
            if not stack:
                assert result is not None
                return result
            try:
                node, place = stack[-1][0].send(result)  # type: ignore[arg-type]
                result = None
            except StopIteration as finished:
                _, lowered, done = stack.pop()
                result = done[lowered] = finished.value

    def _walk(self, node: Expression, place: Place) -> Walk:
        whole = total(node, self.simpler) if place.nested else None
        if whole is not None and piecewise_linear(whole.entrywise) and not self.keeps_whole(whole):
            whole = None
        regrouped = self.regrouped(node) if place.nested and whole is None else None
        if regrouped is None and place.nested and whole is None and self.reduce:
            regrouped = self.joiner.nested(node)
        if place.exits is None or node in place.exits:
            composite = node.label or whole is not None or regrouped is not None or isinstance(node, Atom)
            exits = frozenset(written_args(node)) if composite else None
            place = Place(place.nested, place.role, node if place.nested else place.source, exits)
        if regrouped is not None:
            return (yield regrouped, place)
        node = node if whole is None else whole
        if isinstance(node, Atom):
            return (yield from self._atom(node, place))
        assert isinstance(node, Affine)
        if isinstance(node, Pinned) and not place.nested:
            place = place._replace(role=node.role)
        splits = type(node) is Add and len(node.args) > 1 and place.exits is None and not place.nested
        args = []
        for arg in node.args:
            if arg.nonlinear:
                arg = yield arg, Place(False, place.role, arg) if splits else place
            elif not arg.constant and not place.nested:
                self.linear_sources.append(arg if splits else place.source)
            args.append(arg)
        return node.over(tuple(args))

    def _atom(self, atom: Atom, place: Place) -> Walk:
        if (simpler := self.simpler(atom, place.nested)) is not None:
            return (yield simpler, place)
        if self.reduce and not place.nested and place.role is None:
            atom = of_length(atom) or composed(atom) or atom
        inner = self.peaked(atom) if place.nested or place.role is None else None
        operands = []
        for operand in (atom if inner is None else inner).operands:
            operands.append((yield operand, NESTED) if operand.nonlinear else operand)
        if inner is not None:
            return self._helper(atom, inner, operands, place)
        if place.role is None and (self.is_conic(atom) or self._is_better_as_cone(atom)):
            return self._helper(atom, atom, operands, place)
        if place.nested or (
            self.presolve
            and piecewise_linear(atom)
            and place.role is None
            and not self._prox_suits(atom, operands)
        ):
            if (relaxed := atom.relaxed(operands)) is not None:
                return (yield relaxed, place)
            return self._helper(atom, atom, operands, place)
        slot = FunctionSlot(atom.function, atom.data, atom.grouped(operands), atom.size, place.source)
        slot.role = place.role
        self._add_applied(slot, atom, operands)
        self.markers[slot] = Auxiliary(atom.shape, place.source), atom.orientation
        return self.markers[slot][0]

    def _helper(self, atom: Atom, held: Atom, operands: Operands, place: Place) -> Expression:
        """A variable for the atom. It bounds `held`: the atom itself, or the one whose peak that is."""
        helper = Auxiliary(atom.shape, place.source)
        bound = helper if held is atom else for_each_entry(atom, helper)
        if not place.nested:
            self.linear_sources.append(place.source)
        if self.is_conic(held):
            self._eigenvalues_below(operands[0], bound, place.source)
        elif not self.pieces_below(held, operands, bound, place.source):
            self.function_below(held, operands, bound, place.source)
        elif not place.nested and isinstance(atom, NormInf) and selects(operands) and not is_peak(atom):
            self._keep_zeros(atom, operands, helper, place.source)
        return helper if atom.orientation > 0 else -helper

    def _keep_zeros(self, norm: NormInf, operands: Operands, helper: Expression, source: object) -> None:
        """Rows hold only to the tolerance. A bound is reached exactly, and its group then follows it."""
        self.add(BoxSlot(helper, ZERO, None, source))
        groups = Join([norm.grouped(operands), helper])
        self.domain.append(
            FunctionSlot(partial(ZeroUnderZero, norm.width + 1), (), groups, norm.size, source)
        )

    def _is_better_as_cone(self, atom: Atom) -> bool:
        """Whether a term y h(x / y) should be an epigraph, whose frames make iterations fewer but dearer."""
        if isinstance(atom, QuadOverLin):
            return self.reduce and atom.operands[0].size <= _LONGEST_NUMERATOR and self._mixes()
        if not (self.reduce and isinstance(atom, RelEntr) and atom.size <= _MOST_DIVERGENCES):
            return False
        return self._is_flat() and self._mixes()

    def _prox_suits(self, atom: Atom, operands: Operands) -> bool:
        """Whether a piecewise-linear term is better left whole than turned into linear rows."""
        if len(operands) == 1 and operands[0].size == atom.size:
            return True
        if not selects(operands):
            return False
        if self.reduce and is_peak(atom) and operands[0].size > _MOST_REPEATS * unknowns_in(operands):
            return False  # it would be lifted anyway
        # A prox ties the steps of its group, which can stall beside a map. A curved fit bears that best.
        is_tied = isinstance(atom, NormInf) and (atom.width > _WIDEST_TIED or not self._is_curved())
        return not (self.reduce and (is_tied or is_peak(atom)) and self._mixes())


def _simpler(reduce: bool, atom: Atom, nested: bool) -> Expression | None:
    simpler = atom.simpler(nested)
    return rewritten(atom, nested) if simpler is None and reduce else simpler


def _with_prox(atom: Atom, wrap: type[Epigraph] | None, *data: Value) -> Function:
    function = atom.function(*data)
    if not function.has_prox or function.is_set:
        kind = "is a set with no value" if function.is_set else "has a gradient but no prox"
        raise ValueError(
            f"{atom} {kind}, so it may only be added to the objective, and cannot stand in a constraint or "
            "inside another atom. Define it with prox_term(prox, value), or with sympy_term."
        )
    return function if wrap is None else wrap(function)
