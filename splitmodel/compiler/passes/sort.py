"""Sorts a model's terms by how they read x: directly, coordinate by coordinate, or through a map."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.piecewise import Square
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.stack import take_rows


@dataclass(frozen=True, eq=False)
class Mapped:
    """Groups of a term that read x through `map`."""

    source: int
    term: Term
    map: LinearMap
    groups: Indices | None = None


@dataclass
class Sorted:
    boxes: list[Piece] = field(default_factory=list)
    squares: list[Piece] = field(default_factory=list)
    direct: list[Piece] = field(default_factory=list)
    smooth: list[Mapped] = field(default_factory=list)  # these could be gradients
    mapped: list[Mapped] = field(default_factory=list)  # and these must be lifted
    constant: list[Mapped] = field(default_factory=list)  # rows of a Box that read nothing


def sort_terms(model: Model) -> Sorted:
    terms = Sorted()
    for source, term in enumerate(model.terms):
        function, whole = term.function, Mapped(source, term, term.map)
        if not term.count:
            continue
        if isinstance(function, Box):
            _sort_box(whole, terms)
        elif term.role == "smooth" or not function.has_prox or isinstance(function, Quadratic):
            terms.smooth.append(whole)
        elif (piece := direct_piece(source, term) or _masked_piece(source, term)) is not None:
            (terms.squares if isinstance(function, Square) else terms.direct).append(piece)
        else:
            (terms.smooth if function.smooth else terms.mapped).append(whole)
    return terms


def direct_piece(source: int, term: Term) -> Piece | None:
    """The term as a piece, if each group is a multiple of distinct coordinates, up to signs."""
    if (selection := term.map.selection()) is None:
        return None
    piece = Piece.of(source, term, *selection)
    if term.function.width > 1:
        sizes = np.abs(piece.scale[:-1] if term.function.two_steps else piece.scale)
        ordered = np.sort(piece.index, axis=0)
        is_uneven = not term.function.free_steps and (sizes != sizes[0]).any()
        if is_uneven or (ordered[1:] == ordered[:-1]).any():
            return None
    return piece


def _masked_piece(source: int, term: Term) -> Piece | None:
    """A separable term whose rows each read one coordinate or none, without the constant rows."""
    matrix = term.map
    if term.function.width > 1 or not isinstance(matrix, SparseMap) or matrix.entries > matrix.shape[0]:
        return None
    if _entries_per_row(matrix).max() != 1:
        return None
    rows = np.flatnonzero(_entries_per_row(matrix))
    return Piece.of(source, term, *_only_entries(take_rows(matrix, rows)), rows)


def _sort_box(whole: Mapped, terms: Sorted) -> None:
    source, term, matrix, box = whole.source, whole.term, whole.map, whole.term.function
    assert isinstance(box, Box)
    if not isinstance(matrix, DenseMap | SparseMap):
        terms.mapped.append(whole)
        return
    entries = _entries_per_row(matrix)
    binding = np.isfinite(box.lower) | np.isfinite(box.upper) | (box.lower == np.inf) | (box.upper == -np.inf)
    empty, single, several = (
        np.flatnonzero(binding & rows) for rows in (entries == 0, entries == 1, entries > 1)
    )
    if len(single):
        terms.boxes.append(Piece.of(source, term, *_only_entries(take_rows(matrix, single)), single))
    for rows, kind in ((empty, terms.constant), (several, terms.mapped)):
        if len(rows):
            kind.append(Mapped(source, term, take_rows(matrix, rows), rows))


def signed_by(terms: Iterable[Term]) -> Indices:
    """The coordinates that the domains of groups among those terms keep nonnegative."""
    signed = np.zeros(0, dtype=np.intp)
    for term in terms:
        function = term.function.function if isinstance(term.function, Epigraph | Sublevel) else term.function
        if function.nonneg_rows and term.function.width > 1 and isinstance(term.map, DenseMap | SparseMap):
            rows = np.arange(function.width * term.count).reshape(-1, term.count)
            chosen = rows[function.nonneg_rows].ravel()
            chosen = chosen[(_entries_per_row(term.map)[chosen] == 1) & (term.offset[chosen] == 0)]
            columns, coefficients = _only_entries(take_rows(term.map, chosen))
            signed = np.append(signed, columns[coefficients > 0])
    return signed


def _entries_per_row(matrix: DenseMap | SparseMap) -> Indices:
    return (
        np.count_nonzero(matrix.matrix, axis=1) if isinstance(matrix, DenseMap) else matrix.by_row.lengths()
    )


def _only_entries(matrix: DenseMap | SparseMap) -> tuple[Indices, Array]:
    if isinstance(matrix, SparseMap):
        return matrix.by_row.indices.astype(np.intp), matrix.by_row.data
    rows, columns = np.nonzero(matrix.matrix)
    return matrix.columns[columns], matrix.matrix[rows, columns]
