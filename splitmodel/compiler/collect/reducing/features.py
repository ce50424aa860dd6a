"""Features beside intercepts, in Xw + c or XW + b, and the same maps without the features' means."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.form import Form
from splitmodel.linear.forms.kernels import Along, Matrix
from splitmodel.linear.forms.rows import Rows
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap

_FAR = 300.0  # the sum over the columns of a mean's square over that of the spread about it
_CONSTANT = 1e-24  # a spread's square over its mean's. Such a column stays, or rounding would pass for data


class Features:
    """Row i holds `pull[i]` times the intercept `owners[i]`, and otherwise that one's row of `inputs`."""

    intercepts: Indices
    inputs: Indices
    owners: Indices
    pull: Array
    are_far: bool

    @property
    def centred(self) -> tuple[list[LinearMap], Array]:
        """The maps, and the multiple of its intercept's column that each of the `inputs` has lost."""
        raise NotImplementedError

    def levels(self, constants: Array) -> Array:
        """For each intercept, what takes the mean out of its rows' constants, if they lie far from zero."""
        owners, pull = self.owners, self.pull
        lengths = np.bincount(owners, pull * pull)
        means = np.bincount(owners, pull * constants) / lengths
        shares, spreads = lengths * means**2, np.bincount(owners, (constants - means[owners] * pull) ** 2)
        return np.where((_CONSTANT * shares < spreads) & (spreads < shares / _FAR), -means, 0.0)


class _Columns:
    """Of a matrix that comes in blocks of rows, and their multiples of `pulls`."""

    def __init__(self, matrices: list[Array], pulls: list[Array], squares: Array) -> None:
        self._blocks = list(zip(matrices, pulls, strict=True))
        self._length, self._squares = sum(pull.dot(pull) for pull in pulls), squares
        self.means = np.sum([pull @ matrix for matrix, pull in self._blocks], axis=0) / self._length

    def are_far(self) -> bool:
        shares = self._length * self.means**2
        spreads = np.maximum(self._squares - shares, shares / (2 * _FAR))  # the first may be mere rounding
        return bool(np.sum(shares / (spreads + 1e-300)) > _FAR)

    def centred(self) -> tuple[list[Array], Array]:
        rests, shares = self._without(self.means), self._length * self.means**2
        if (is_doubtful := self._squares - shares < shares / _FAR**2).any():
            spreads = sum(np.square(rest[:, is_doubtful]).sum(axis=0) for rest in rests)
            is_doubtful[is_doubtful] = spreads < _CONSTANT * shares[is_doubtful]
        means = np.where(is_doubtful, 0.0, self.means)
        return self._without(means) if is_doubtful.any() else rests, means

    def _without(self, means: Array) -> list[Array]:
        rests = []
        for matrix, pull in self._blocks:
            rest = np.multiply(pull[:, None], means, out=np.empty_like(matrix))
            rests.append(np.subtract(matrix, rest, out=rest))
        return rests


class DenseFeatures(Features):
    """Maps that are dense in the same columns, of which that at `place` is the intercept's."""

    def __init__(self, maps: list[DenseMap], place: int) -> None:
        columns, self._size = maps[0].columns, maps[0].shape[1]
        pulls = [source.matrix[:, place].copy() for source in maps]
        self.intercepts, self.inputs, self.pull = columns[[place]], columns[None], np.concatenate(pulls)
        self.owners = np.zeros(len(self.pull), dtype=np.intp)
        squares = np.sum([source.column_squares()[columns] for source in maps], axis=0)
        self._columns = _Columns([source.matrix for source in maps], pulls, squares)
        self._columns.means[place] = 0.0
        self.are_far = self._columns.are_far()

    @cached_property
    def centred(self) -> tuple[list[LinearMap], Array]:
        matrices, means = self._columns.centred()
        return [DenseMap(matrix, self.inputs[0], self._size) for matrix in matrices], means[None]


class SparseFeatures(Features):
    """The `full` columns of a sparse map, as in a table of numbers and categories. One is the intercept's."""

    def __init__(self, source: SparseMap, full: Indices, place: int) -> None:
        self._source, self.intercepts, self.inputs = source, full[[place]], full[None]
        is_full = np.zeros(source.shape[1], dtype=bool)
        is_full[full] = True
        matrix = source.by_row.within(is_full).dense()
        self.pull, self.owners = matrix[:, place], np.zeros(len(matrix), dtype=np.intp)
        self._columns = _Columns([matrix], [self.pull], np.einsum("ki,ki->i", matrix, matrix))
        self._columns.means[place] = 0.0
        self.are_far = self._columns.are_far()

    @cached_property
    def centred(self) -> tuple[list[LinearMap], Array]:
        means = self._columns.centred()[1]
        lost = Rows.of(self.pull[:, None] * means, self.inputs[0]).matrix(self._source.shape[1])
        return [SparseMap(self._source.matrix - lost)], means[None]


class ProductFeatures(Features):
    """A dense matrix times a matrix of unknowns, with an intercept for each column of the product."""

    def __init__(self, form: Form, size: int, rows: Rows, owners: Indices, firsts: Indices) -> None:
        """Each of the `rows` reads an intercept and then an output. `firsts` has a row for each intercept."""
        (stage,), self._form, self._size = form.stages, form, size
        product, inner = stage.operator, stage.inner.sparse
        assert isinstance(product, Along) and isinstance(product.kernel, Matrix) and inner is not None
        self._product, places, matrix = product, product.inputs_by_copy(), product.kernel.matrix
        self.intercepts, self.inputs = rows.indices[2 * firsts], inner.indices[places]
        self.owners, self.pull = owners, rows.data[::2]
        self._scales = (rows.data[2 * firsts + 1] / self.pull[firsts])[:, None] * inner.data[places]
        self._columns = _Columns([matrix], [np.ones(len(matrix))], np.einsum("ki,ki->i", matrix, matrix))
        self.are_far = self._columns.are_far()

    @classmethod
    def of(cls, form: Form, source: LinearMap) -> ProductFeatures | None:
        """If the form, which became `source`, is such a product with its rows scaled in any way."""
        product = source.product if isinstance(source, StagedMap) else None
        if product is None or form.blocks or form.sparse is None:
            return None
        (stage,), size = form.stages, source.shape[1]
        if form.sparse.entries != 2 * form.count or not stage.inner.selects():
            return None
        if ((rows := form.sparse.tidy()).lengths() != 2).any():
            return None
        own, outputs, ratios = rows.indices[::2], rows.indices[1::2], rows.data[1::2] / rows.data[::2]
        if not own.max() < size <= outputs.min():
            return None
        owners = product.located(outputs - stage.first, product.kernel.shape[0])[1]
        firsts = np.unique(owners, return_index=True)[1]
        if len(np.unique(own[firsts])) < product.copies:
            return None
        is_alike = (own == own[firsts][owners]) & (ratios == ratios[firsts][owners])
        return cls(form, size, rows, owners, firsts) if is_alike.all() else None

    @cached_property
    def centred(self) -> tuple[list[LinearMap], Array]:
        (matrix,), means = self._columns.centred()
        (stage,), form = map(copy, self._form.stages), self._form
        stage.operator = Along(Matrix(matrix), self._product.before, self._product.after)
        centred = StagedMap(Form(form.count, form.sparse, (), frozenset([stage])), self._size)
        return [centred], self._scales * means
