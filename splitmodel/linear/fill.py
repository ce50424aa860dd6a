"""An order of elimination for a sparse symmetric matrix, and the size of the factor that it gives."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Indices
from splitmodel.linear.factors import NO_PIVOTING

_CROWDED = 5.0  # times the root of the order: the neighbours from which a node goes last unexamined
_FULL_DEGREE = 20  # from which a random graph fills in nearly whole
_STRATA, _LAST_STRATUM = 16, 16


class Fill(NamedTuple):
    entries: float
    work: float  # the sum of the columns' squared lengths


def without_crowded(pattern: sp.csr_array) -> tuple[sp.csr_array, Indices, Indices]:
    """The pattern among the usual nodes, those nodes, and the others, which would slow any ordering down."""
    is_crowded = np.diff(pattern.indptr) > max(_CROWDED * math.sqrt(pattern.shape[0]), _LAST_STRATUM)
    usual, crowded = np.flatnonzero(~is_crowded), np.flatnonzero(is_crowded)
    return pattern[usual][:, usual] if len(crowded) else pattern, usual, crowded


def minimum_degree(pattern: sp.csr_array) -> Indices:
    """The nodes in SuperLU's order, which it gives most cheaply beside a factor that drops everything."""
    from scipy.sparse.linalg import spilu

    if (size := pattern.shape[0]) < 2:
        return np.arange(size)
    links = sp.triu(pattern, 1, "csc")
    links.data[:] = 1e-9
    links += sp.eye_array(size, format="csc")
    factor = spilu(links, 0.5, 1, "basic", "MMD_AT_PLUS_A", relax=1, panel_size=1, **NO_PIVOTING)
    return factor.perm_c.argsort()


def estimated_fill(pattern: sp.csr_array) -> Fill:
    """In the given order, from a few columns. The long ones come last, so the sample is closer there."""
    size = pattern.shape[0]
    ends = np.unique(np.geomspace(min(_LAST_STRATUM, size), size, _STRATA).round().astype(int))
    entries = work = 0.0
    for near, far in pairwise([0, *ends.tolist()]):
        length = _column_length(pattern, size - 1 - (near + far) // 2)
        entries, work = entries + (far - near) * length, work + (far - near) * length**2
    return Fill(entries, work)


def likely_front(pattern: sp.csr_array) -> float:
    """A cheap and generous guess at the longest columns of a factor in minimum-degree order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    if not size:
        return 0.0
    orders = degrees.argsort(kind="stable"), reverse_cuthill_mckee(pattern, symmetric_mode=True)
    ordered = (pattern[order][:, order] for order in orders)
    fronts = [
        max(_column_length(each, node) for node in (size // 8, size // 2, size * 7 // 8)) for each in ordered
    ]
    return min(*fronts, pattern.nnz / _FULL_DEGREE)


def _column_length(pattern: sp.csr_array, node: int) -> int:
    """It holds the later nodes to which a path leads through earlier ones."""
    from scipy.sparse.csgraph import breadth_first_order

    end = pattern.indptr[node + 1]
    paths = sp.csr_array(
        (pattern.data[:end], pattern.indices[:end], np.minimum(pattern.indptr, end)), pattern.shape
    )
    return int(np.count_nonzero(breadth_first_order(paths, node, return_predecessors=False) >= node))
