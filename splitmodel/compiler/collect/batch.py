"""Joining like drafts into Terms."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.collect.slots import Draft, overflow
from splitmodel.compiler.model import Term
from splitmodel.linear.forms.finish import finish
from splitmodel.linear.forms.form import Form, stack_forms

# Past these numbers of entries, a map is worth a term of its own and is not copied.
_BIG_DENSE, _BIG_SPARSE = 50_000, 1_000_000

Batch = tuple[Draft, ...]


class Batcher:
    """Makes Terms, and hands back the last call's Terms and maps wherever their drafts are unchanged."""

    def __init__(self, join: bool) -> None:
        self._join = join
        self._terms: dict[Batch, Term] = {}
        self._stacks: dict[tuple[int, tuple[Form, ...]], Form] = {}

    def terms(self, drafts: Sequence[Draft], size: int) -> dict[Batch, Term]:
        groups: dict[Hashable, list[Draft]] = {}
        for draft in drafts:
            if draft.form.count:
                groups.setdefault(_key(draft) if self._join else draft, []).append(draft)
        batches = [tuple(group) for group in groups.values()]
        keys = [(batch[0].function.width, tuple([draft.form for draft in batch])) for batch in batches]
        self._stacks = {key: self._stacks.get(key) or _stack(*key) for key in keys}
        self._terms = {
            batch: self._terms.get(batch) or self._term(batch, self._stacks[key], size)
            for batch, key in zip(batches, keys, strict=True)
        }
        return self._terms

    def _term(self, batch: Batch, form: Form, size: int) -> Term:
        first, width = batch[0], batch[0].function.width
        counts = [draft.form.count // width for draft in batch]
        offset = _side_by_side([draft.offset for draft in batch], counts, width, 0.0)
        if not np.isfinite(offset).all():
            raise overflow(
                next(d.slot.source for d in batch if d.offset is not None and not np.isfinite(d.offset).all())
            )
        weight = _side_by_side([draft.weight for draft in batch], counts, 1, 1.0)
        function = (
            first.function if len(batch) == 1 else first.function.join([draft.function for draft in batch])
        )
        numbers: dict[object, int] = {}
        owners = [numbers.setdefault(draft.source, len(numbers)) for draft in batch]
        source_of_group: Indices | None = np.repeat(owners, counts) if len(numbers) > 1 else None
        return Term(
            function,
            finish(form, size, function.is_set, function.smooth),
            offset,
            weight,
            tuple(numbers),
            source_of_group,
            first.slot.role,
        )


def _key(draft: Draft) -> Hashable:
    form = draft.form
    selects = form.selects()
    if not selects and (form.stages or form.entries > (_BIG_DENSE if form.blocks else _BIG_SPARSE)):
        return draft
    if not selects and form.count <= form.entries <= 16 * form.count and (form.blocks or form.entries <= 64):
        # Entries may cancel or be zero, as in x + x or the rows of an identity matrix.
        selects = form.rows().tidy().selects() if _may_select(form) else False
    return draft.function.kind, draft.slot.role, selects


def _may_select(form: Form) -> bool:
    if form.blocks or form.sparse is None:
        return sum([int(np.count_nonzero(block.matrix)) for block in form.blocks]) <= form.count
    return len(set(form.sparse.indices.tolist())) <= form.count


def _stack(width: int, forms: Sequence[Form]) -> Form:
    if len(forms) == 1:
        return forms[0]
    stack = stack_forms(forms)
    if width == 1:
        return stack
    counts = np.array([form.count // width for form in forms])
    firsts = counts.cumsum() - counts
    top_row = np.arange(counts.sum()) + ((width - 1) * firsts).repeat(counts)
    return stack.take((top_row + np.arange(width)[:, None] * counts.repeat(counts)).ravel())


def _side_by_side(parts: list[Array | None], counts: list[int], width: int, default: float) -> Array:
    whole = np.full((width, sum(counts)), default)
    start = 0
    for part, count in zip(parts, counts, strict=True):
        if part is not None:
            whole[:, start : start + count] = part.reshape(width, count)
        start += count
    return whole.ravel()
