"""Terms whose shape is settled, and whose numbers wait for the Parameters' values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Indices, Step, dense
from splitmodel.compiler.collect.ceilings import Raised, as_epigraph
from splitmodel.compiler.collect.forms import Forms, not_finite
from splitmodel.compiler.model import Role
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Sublevel
from splitmodel.linear.forms.finish import finish
from splitmodel.linear.forms.form import Form, stack_forms
from splitmodel.modelling.data import is_finite
from splitmodel.modelling.expression import Expression


@dataclass(eq=False, slots=True)
class Draft:
    """A Term before batching. An offset of None is zeros, and a weight of None is ones."""

    slot: Slot
    function: Function
    form: Form
    offset: Array | None = None
    weight: Array | None = None
    groups: Indices | None = None  # those of the slot's that were kept, if not all
    label: object = None  # in place of the slot's source
    rise: Step = 1.0  # of a constant height, for each unit of the level that it stands for

    @property
    def source(self) -> object:
        return self.slot.source if self.label is None else self.label

    @property
    def count(self) -> int:
        return self.form.count // self.function.width

    @property
    def offsets(self) -> Array:
        return np.zeros(self.form.count) if self.offset is None else self.offset

    @property
    def weights(self) -> Array:
        return np.ones(self.count) if self.weight is None else self.weight


@dataclass(frozen=True)
class Joined:
    """The user's words for all that went into one term."""

    sources: tuple[object, ...]

    def __str__(self) -> str:
        first, *rest = dict.fromkeys(map(str, self.sources))
        return f"{first} with {' and '.join(rest)}" if rest else first


class Slot:
    """`count` groups of the entries of `argument`. The other roots are constants."""

    role: Role | None = None
    _subset: tuple[Form, Indices, Form] | None = None

    def __init__(
        self, argument: Expression, count: int, source: object, *constants: Expression | None
    ) -> None:
        self.argument, self.count, self.source = argument, count, source
        self.roots = (argument, *[constant for constant in constants if constant is not None])

    def drafts(self, forms: Forms, weight: Array | None) -> list[Draft]:
        raise NotImplementedError

    def only(self, draft: Draft, keep: Array) -> list[Draft]:
        """The draft cut down to some groups. A cut that is made again gives the same form."""
        if (kept := np.count_nonzero(keep)) in (0, len(keep)):
            return [draft] if kept else []
        groups = keep.nonzero()[0]
        rows = (np.arange(draft.function.width)[:, None] * len(keep) + groups).ravel()
        if not (self._subset and self._subset[0] is draft.form and np.array_equal(self._subset[1], groups)):
            self._subset = draft.form, groups, draft.form.take(rows)
        offset = None if draft.offset is None else draft.offset[rows]
        weight = None if draft.weight is None else draft.weight[groups]
        return [Draft(self, draft.function.take(groups), self._subset[2], offset, weight, groups)]


class BoxSlot(Slot):
    """lower <= argument <= upper, where each bound is a constant that broadcasts, or None."""

    def __init__(
        self, argument: Expression, lower: Expression | None, upper: Expression | None, source: object
    ) -> None:
        super().__init__(argument, argument.size, source, lower, upper)
        self.lower, self.upper = lower, upper

    def drafts(self, forms: Forms, weight: Array | None) -> list[Draft]:
        offset = forms.offset(self.argument)
        lower, upper = self._side(forms, self.lower, -np.inf), self._side(forms, self.upper, np.inf)
        if offset is not None:
            if np.count_nonzero(np.isfinite(offset)) < len(offset):
                raise overflow(self.source)
            lower -= offset
            upper -= offset
        return [Draft(self, Box(lower, upper), forms.form(self.argument))]

    def _side(self, forms: Forms, bound: Expression | None, absent: float) -> Array:
        side = np.empty(self.argument.shape)
        side[...] = absent if bound is None else _bound(forms, bound, absent, self.source)
        return side.ravel()


class FunctionSlot(Slot):
    """The Function that `make` builds from the values of `data`, on the argument's groups."""

    domain: Slot | None = None  # takes over the groups that drop out
    may_turn = False  # whether a level is better as a constant height, with which the set can have frames
    _made: tuple[list[object], Function] | None = None

    def __init__(
        self,
        make: Callable[..., Function],
        data: tuple[Expression, ...],
        argument: Expression,
        count: int,
        source: object,
        level: Expression | None = None,
    ) -> None:
        super().__init__(argument, count, source, *data, level)
        self.make, self.data, self.level = make, data, level

    def add_domain(self, domain: Slot) -> None:
        self.domain = domain
        self.roots += domain.roots

    def function(self, forms: Forms) -> Function:
        """The same object for as long as the data stays, since a Function may hold a factorisation."""
        values = [forms.value(constant) for constant in self.data]
        if self._made is None or any(new is not old for new, old in zip(values, self._made[0], strict=True)):
            for constant in self.data:
                if constant.parametric and not is_finite(forms.value(constant)):
                    raise not_finite(constant)
            self._made = values, self.make(*values)
        return self._made[1]

    def drafts(self, forms: Forms, weight: Array | None) -> list[Draft]:
        function, keep = self.function(forms), None
        if function.is_set:
            weight = None
        elif self.level is not None:
            level = np.empty(self.level.shape)
            level[...] = _bound(forms, self.level, np.inf, self.source)
            function, keep = Sublevel(function, level.ravel()), level.ravel() < np.inf
        elif weight is not None and np.count_nonzero(weight) < len(weight):
            keep = weight > 0
        draft = Draft(self, function, forms.form(self.argument), forms.offset(self.argument), weight)
        if self.may_turn and isinstance(function, Sublevel) and (raised := as_epigraph(function)):
            return [_with_heights(draft, raised)]
        if keep is None:
            return [draft]
        drafts = self.only(draft, keep)
        if self.domain is not None and not keep.all():
            (whole,) = self.domain.drafts(forms, None)
            drafts += self.domain.only(whole, np.tile(~keep, self.domain.count // self.count))
        return drafts


class SymmetrySlot(Slot):
    """upper == lower for the mirrored entries of a matrix, apart from those that agree already."""

    def __init__(self, matrix: Expression, source: object, size: Callable[[], int]) -> None:
        rows, columns = np.triu_indices(matrix.shape[0], 1)
        upper, lower = matrix[rows, columns], matrix[columns, rows]
        super().__init__(upper - lower, upper.size, source, matrix)
        self.matrix, self.size = matrix, size

    def drafts(self, forms: Forms, weight: Array | None) -> list[Draft]:
        # In B @ X @ B.T the mirrored rows cancel only to rounding, and what is left must not bind.
        linear, offset = finish(forms.form(self.matrix), self.size()), forms.offset(self.matrix)
        probes = [linear.apply(x) for x in np.random.default_rng(0).standard_normal((3, self.size()))]
        differs = self._differs(np.array(probes), 1e-9)
        if offset is not None:
            differs |= self._differs(offset[None], 1e-6)
        gap = forms.offset(self.argument)
        target = np.zeros(self.count) if gap is None else -gap
        return self.only(Draft(self, Box(target, target), forms.form(self.argument)), differs)

    def _differs(self, samples: Array, tolerance: float) -> Array:
        matrices = samples.reshape(-1, *self.matrix.shape)
        sizes = np.abs(matrices).max(axis=0)
        roots = np.sqrt(sizes.diagonal())
        allowed = tolerance * (sizes + sizes.T + np.outer(roots, roots))
        gaps = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=0)
        return (gaps > allowed)[np.triu_indices(len(sizes), 1)]


def _with_heights(draft: Draft, raised: Raised) -> Draft:
    form = stack_forms([draft.form, Form(draft.count)])
    offset = np.append(draft.offsets, raised.heights)
    return Draft(draft.slot, raised.function, form, offset, rise=raised.rise)


def overflow(source: object) -> ValueError:
    return ValueError(f"The data of {source} overflows to inf or NaN. Rescale it.")


def _bound(forms: Forms, bound: Expression, absent: float, source: object) -> Array:
    value = dense(forms.value(bound))
    if bound.infinite or bound.parametric or bound.args:
        if np.isnan(value).any():
            raise not_finite(bound)
        if (value == -absent).any():
            raise ValueError(f"{source} has a bound of {-absent} on the side where no number can meet it.")
    return value
