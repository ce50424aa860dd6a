"""A linear form: sparse rows plus dense blocks, over the unknowns and the outputs of earlier stages."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.rows import ROUNDING, Rows, add_rows, distinct, stack_rows
from splitmodel.linear.maps import LinearMap, as_slice
from splitmodel.linear.packed import grouped

_DENSE_FILL = 0.3  # a block emptier than this is stored sparse
_ALWAYS_WRITTEN = 500_000  # entries
_MOST_BLOCKS = 8
_SAMPLED, _CANCELLED = 6, 1e-6  # rows, and the share of their sizes below which a sum may be rounding
_stage_numbers = itertools.count(1)


class Block(NamedTuple):
    """diag(scale) · matrix on distinct columns. The scale waits, so that the data is copied at most once."""

    matrix: Array
    columns: Indices
    scale: float | Array = 1.0

    def written(self) -> Array:
        if isinstance(self.scale, np.ndarray):
            return self.matrix * self.scale[:, None]
        return self.matrix if self.scale == 1 else self.matrix * self.scale

    def combined(self, weights: Array) -> Array:
        """The rows' weighted sum, without the rounding that a centred column leaves. That is no slope."""
        matrix, weights = self.matrix, weights * self.scale
        totals, count = weights @ matrix, len(matrix)
        if count > 2 * _SAMPLED:
            sizes, step = np.abs(weights), count // _SAMPLED
            (small,) = (np.abs(totals) < _CANCELLED * sizes[::step].dot(np.abs(matrix[::step]))).nonzero()
            if len(small):
                rounding = ROUNDING * count * sizes.dot(np.abs(matrix[:, small]))
                totals[small[np.abs(totals[small]) < rounding]] = 0.0
        return totals


class Stage:
    """`operator` applied to the form `inner`, left unmultiplied. No operator means the identity.

    Its outputs are columns far past the real ones, so the rest of the algebra treats them as unknowns.
    """

    __slots__ = ("count", "first", "inner", "operator")

    def __init__(self, operator: LinearMap | None, inner: Form) -> None:
        self.operator = operator
        self.inner = inner
        self.count = inner.count if operator is None else operator.shape[0]
        self.first = next(_stage_numbers) << 32


class Form:
    """`count` linear functions of the unknowns. Forms never change, and share their arrays."""

    __slots__ = ("blocks", "count", "finished", "sparse", "stages")

    def __init__(
        self,
        count: int,
        sparse: Rows | None = None,
        blocks: tuple[Block, ...] = (),
        stages: frozenset[Stage] = frozenset(),
    ) -> None:
        self.count = count
        self.sparse = sparse
        self.blocks = blocks
        self.stages = stages
        self.finished: LinearMap | None = None

    @staticmethod
    def select(columns: Indices) -> Form:
        return Form(len(columns), Rows(None, columns, np.ones(len(columns))))

    @property
    def entries(self) -> int:
        stored = 0 if self.sparse is None else self.sparse.entries
        return stored + sum([block.matrix.size for block in self.blocks])

    def selects(self) -> bool:
        """Whether each row is known to be a multiple of one unknown."""
        return not self.blocks and not self.stages and self.sparse is not None and self.sparse.selects()

    def columns(self) -> Indices:
        """The columns that are touched, sorted."""
        return _touched([self])

    def staged(self, operator: LinearMap | None = None) -> Form:
        stage = Stage(operator, self)
        outputs = Rows(None, stage.first + np.arange(stage.count, dtype=np.int64), np.ones(stage.count))
        return Form(stage.count, outputs, (), frozenset([stage]))

    def entries_in(self, which: Indices) -> int:
        stored = 0 if self.sparse is None else self.sparse.entries_in(which)
        return stored + len(which) * sum([len(block.columns) for block in self.blocks])

    def take(self, which: Indices) -> Form:
        """The rows `which`, in that order."""
        count = len(which)
        if count > 8 and wasteful(self.entries_in(which), self.entries + count):
            return self.staged().take(which)
        blocks: tuple[Block, ...] = ()
        if self.blocks:
            place = as_slice(which)
            blocks = tuple(
                Block(matrix[place], columns, scale[place] if isinstance(scale, np.ndarray) else scale)
                for matrix, columns, scale in self.blocks
            )
        return Form(count, None if self.sparse is None else self.sparse.take(which), blocks, self.stages)

    def scaled(self, factor: float | Array) -> Form:
        """The rows times a number, or each times its own."""
        if not isinstance(factor, np.ndarray) and factor == 1:
            return self
        blocks = tuple([Block(matrix, columns, scale * factor) for matrix, columns, scale in self.blocks])
        return Form(
            self.count, None if self.sparse is None else self.sparse.scaled(factor), blocks, self.stages
        )

    def rows(self) -> Rows:
        """Everything as sparse rows."""
        parts = [Rows.of(block.written(), block.columns) for block in self.blocks]
        if self.sparse is not None:
            parts.append(self.sparse)
        return add_rows(parts) if parts else Rows.empty(self.count)


def wasteful(entries: float, given: float) -> bool:
    """Whether writing out a result would take far more room than what it is made from."""
    return entries > max(_ALWAYS_WRITTEN, 8 * given)


def add_forms(forms: Sequence[Form]) -> Form:
    if len(forms) == 1:
        return forms[0]
    count = forms[0].count
    sparse = [form.sparse for form in forms if form.sparse is not None]
    blocks = tuple([block for form in forms for block in form.blocks])
    if len(blocks) > _MOST_BLOCKS:
        dense = [Form(count, None, blocks)]
        blocks = (_write(dense, _touched(dense)),)
    return Form(count, add_rows(sparse) if sparse else None, blocks, _stages(forms))


def stack_forms(forms: Sequence[Form]) -> Form:
    """The forms one below another, as either one dense block or sparse rows."""
    count = sum([form.count for form in forms])
    if len(forms) == 1 and len(forms[0].blocks) + (forms[0].sparse is not None) <= 1:
        return forms[0]
    if any(form.blocks for form in forms):
        columns = _touched(forms)
        filled = sum([min(form.entries, form.count * len(columns)) for form in forms])
        if filled >= _DENSE_FILL * count * len(columns):
            return Form(count, None, (_write(forms, columns),), _stages(forms))
    is_loop = sum([len(form.blocks) for form in forms]) > _MOST_BLOCKS
    rows = _rows_at_once(forms) if is_loop else stack_rows([form.rows() for form in forms])
    return Form(count, rows, (), _stages(forms))


def _rows_at_once(forms: Sequence[Form]) -> Rows:
    """The stack as sparse rows, with a few array operations for all the blocks of one shape."""
    sparse = stack_rows([form.sparse or Rows.empty(form.count) for form in forms])
    parts = [(sparse.owners(), sparse.indices, sparse.data)]
    alike: dict[tuple[int, ...], list[tuple[int, Indices, Array]]] = {}
    first = 0
    for form in forms:
        for block in form.blocks:
            alike.setdefault(block.matrix.shape, []).append((first, block.columns, block.written()))
        first += form.count
    for blocks in alike.values():
        firsts, columns, matrices = (np.array(each) for each in zip(*blocks, strict=True))
        number, row, place = np.nonzero(kept := matrices != 0)
        parts.append((firsts[number] + row, columns[number, place], matrices[kept]))
    owners, indices, data = (np.concatenate(each) for each in zip(*parts, strict=True))
    order, indptr = grouped(owners, sparse.count)
    return Rows(indptr, indices[order], data[order], len(data))


def _stages(forms: Sequence[Form]) -> frozenset[Stage]:
    return frozenset().union(*[form.stages for form in forms if form.stages])


def _touched(forms: Sequence[Form]) -> Indices:
    # Rows written in a loop over one variable all share its array of columns.
    parts = list({id(block.columns): block.columns for form in forms for block in form.blocks}.values())
    parts += [form.sparse.indices for form in forms if form.sparse is not None]
    if len(parts) == 1:
        return distinct(parts[0])
    return distinct(np.concatenate(parts)) if parts else np.zeros(0, np.int32)


def _write(forms: Sequence[Form], columns: Indices) -> Block:
    """The stack of `forms` as one dense block, with a single pass over the data."""
    matrix = np.zeros((sum([form.count for form in forms]), len(columns)))
    places: dict[int, Indices | slice] = {}
    row = 0
    for form in forms:
        band = matrix[row : row + form.count]
        row += form.count
        for number, block in enumerate(form.blocks):
            if id(block.columns) not in places:
                places[id(block.columns)] = as_slice(columns.searchsorted(block.columns))
            place = places[id(block.columns)]
            if number == 0 and isinstance(place, slice):
                np.multiply(block.matrix, np.asarray(block.scale)[..., None], out=band[:, place])
            else:
                band[:, place] += block.written()
        if form.sparse is not None:
            entries = form.sparse.owners(), columns.searchsorted(form.sparse.indices)
            if form.sparse.indptr is None:  # so no entry repeats
                band[entries] += form.sparse.data
            else:
                np.add.at(band, entries, form.sparse.data)
    return Block(matrix, columns)
