"""Rows of dense data beside a few scattered entries, as in Ax + s, whose products go through BLAS."""

from __future__ import annotations

from splitmodel._arrays import Array
from splitmodel.linear.forms.form import Form
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.packed import Packed

_FEWEST_ENTRIES, _LEAST_SHARE = 20_000, 0.7  # in the dense part, and of all


class MixedMap(SparseMap):
    """Its `lines` are those of a form with one block, which it shares with the user's data."""

    is_mostly_sparse = False

    def __init__(self, lines: Packed, form: Form) -> None:
        super().__init__(lines)
        assert form.sparse is not None
        matrix, columns, self._scale = form.blocks[0]
        self._dense = DenseMap(matrix, columns, lines.width)
        self._rest = SparseMap(form.sparse.tidy().packed(lines.width))

    def apply(self, x: Array) -> Array:
        return self._scale * self._dense.apply(x) + self._rest.apply(x)

    def adjoint(self, y: Array) -> Array:
        return self._dense.adjoint(self._scale * y) + self._rest.adjoint(y)

    @property
    def cost(self) -> float:
        return self._dense.cost + self._rest.cost


def as_mixed(lines: Packed, form: Form) -> MixedMap | None:
    """The form, written out in those lines, if most of it is one full block."""
    if len(form.blocks) != 1 or form.sparse is None:
        return None
    dense, entries = form.blocks[0].matrix.size, len(lines.data)
    is_apart = entries - form.sparse.entries >= _LEAST_SHARE * max(dense, entries)
    return MixedMap(lines, form) if is_apart and dense >= _FEWEST_ENTRIES else None
