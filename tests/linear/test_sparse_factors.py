"""One sparse factor for a whole system, with its order of elimination and its price."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from splitmodel.linear import core, elimination, sparser
from splitmodel.linear.core import fills_in
from splitmodel.linear.fill import estimated_fill, minimum_degree, without_crowded
from splitmodel.linear.layout import choose_layout
from splitmodel.linear.ldl import SparseLDL
from splitmodel.linear.lu import SparseLU
from splitmodel.linear.maps import SparseMap
from splitmodel.linear.packed import Packed
from splitmodel.linear.saddle import OrderedSaddle, Saddle, rows_to_keep
from splitmodel.linear.stack import Stack


def incidence(graph):
    return sp.csr_array(nx.incidence_matrix(graph, oriented=True))


def layouts(matrix, is_hurried=False):
    stack = Stack([SparseMap(sp.csr_array(matrix))], matrix.shape[1])
    first = choose_layout(stack, np.empty(0, dtype=np.intp), None)
    return first, sparser.sparser(first, stack, None, is_hurried)


def by_ldl(saddle):
    return OrderedSaddle(saddle, SparseLDL(*saddle.sides))


def by_lu(saddle):
    return OrderedSaddle(saddle, SparseLU(*saddle.sides, minimum_degree(saddle.pattern())))


def folded(rows):
    return Saddle(Packed.of(sp.csr_array(rows)), None, np.zeros(rows.shape[0], dtype=bool))


def solution(rows, diagonal, weights, r):
    return np.linalg.solve(np.diag(diagonal) + rows.T * weights @ rows, r)


EITHER_WAY = pytest.mark.parametrize("ordered", [by_ldl, by_lu])
RING = incidence(nx.cycle_graph(12)).T.toarray()


@EITHER_WAY
@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.5, 1.0]), st.booleans())
def test_any_choice_of_kept_rows_solves_the_normal_equations(ordered, seed, kept_share, is_curved):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 60, 2)
    L = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < rng.choice([0.03, 0.1, 0.9]))
    root = rng.normal(size=(3, columns)) * (rng.random((3, columns)) < 0.1) * is_curved
    hessian = sp.csr_array(root.T @ root) if is_curved else None
    saddle = Saddle(Packed.of(sp.csr_array(L)), hessian, rng.random(rows) < kept_share)
    diagonal, weights, r = rng.uniform(0.1, 10, columns), rng.uniform(0.1, 10, rows), rng.normal(size=columns)
    solve = ordered(saddle).factor(0.7, diagonal, weights)
    matrix = 0.7 * root.T @ root + np.diag(diagonal) + L.T * weights @ L
    np.testing.assert_allclose(solve(r), np.linalg.solve(matrix, r), atol=1e-9)
    if len(saddle.kept):
        pull, U = rng.normal(size=len(saddle.kept)), L[saddle.kept]
        x, force = solve.split(r, pull)
        np.testing.assert_allclose(x, np.linalg.solve(matrix, r + pull @ U), atol=1e-9)
        np.testing.assert_allclose(force, pull - weights[saddle.kept] * (U @ x), atol=1e-8)


@EITHER_WAY
def test_a_factor_outlasts_later_ones_and_other_values_in_its_places(ordered):
    rng = np.random.default_rng(0)
    other, first = RING * rng.normal(size=RING.shape), ordered(folded(RING))
    refilled = first.refilled(Packed.of(sp.csr_array(other)), None)
    cases = [(RING, first), (RING, first), (other, refilled), (RING, pickle.loads(pickle.dumps(first)))]
    metrics, sides = rng.uniform(0.1, 10, (len(cases), 2, 12)), rng.normal(size=(12, 3))
    solves = [system.factor(0.0, *metric) for (_, system), metric in zip(cases, metrics, strict=True)]
    for (rows, _), metric, solve in zip(cases, metrics, solves, strict=True):
        np.testing.assert_allclose(solve(sides), solution(rows, *metric, sides), atol=1e-12)


def test_a_system_that_holds_a_factor_can_be_sent_to_a_worker():
    system, ones = by_ldl(folded(RING)), np.ones(12)
    system.factor(0.0, ones, ones)
    solve = pickle.loads(pickle.dumps(system)).factor(0.0, 2 * ones, ones)
    np.testing.assert_allclose(solve(ones), ones / 2)


@EITHER_WAY
def test_entries_may_cancel_under_some_weights_only(ordered):
    rows, r = np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, 1.0, 2.0]]), np.arange(3.0)
    system = ordered(folded(rows))
    for weights in np.array([[1.0, 1.0, 1.0], [1.0, 5.0, 2.0], [3.0, 3.0, 1.0]]):
        found = system.factor(0.0, np.ones(3), weights)(r)
        np.testing.assert_allclose(found, solution(rows, np.ones(3), weights, r))


@EITHER_WAY
@pytest.mark.parametrize("is_first", [True, False])
def test_a_pivot_that_rounds_to_zero_is_mended(ordered, is_first):
    rows, ones = incidence(nx.path_graph(6)).T.toarray(), np.ones(6)
    system, r = ordered(folded(rows)), rows.T @ np.arange(5.0)
    if not is_first:
        system.factor(0.0, ones, 7 * ones[1:])
    np.testing.assert_allclose(
        rows @ system.factor(0.0, 1e-30 * ones, ones[1:])(r), np.arange(5.0), atol=1e-9
    )


@pytest.mark.parametrize("is_tried", [True, False])
@pytest.mark.parametrize(
    ("graph", "kind"),
    [(nx.grid_2d_graph(40, 40), SparseLDL), (nx.random_regular_graph(8, 2000, seed=0), SparseLU)],
)
def test_only_a_factor_with_long_columns_is_an_lu(graph, kind, is_tried, monkeypatch):
    monkeypatch.setattr(elimination, "_QUICK_TRIAL", np.inf if is_tried else 0)
    rows = incidence(graph).T
    system, _ = elimination.ordered(folded(rows))
    x = np.random.default_rng(0).normal(size=rows.shape[1])
    solve = system.factor(0.0, np.ones(len(x)), np.ones(rows.shape[0]))
    assert isinstance(system.factors, kind)
    np.testing.assert_allclose(solve(x + rows.T @ (rows @ x)), x, atol=1e-10)


def test_a_hub_does_not_count_against_the_budget_for_ordering():
    _, price = elimination.ordered(folded(incidence(nx.wheel_graph(5000)).T), budget=1e7)
    assert price.entries < 50 * 5000


def test_flows_and_potentials_are_both_factored_on_the_nodes():
    balances = incidence(nx.DiGraph(nx.grid_2d_graph(9, 9)))
    for matrix in (balances, balances.T):
        rows = Packed.of(sp.csr_array(matrix))
        assert Saddle(rows, None, rows_to_keep(rows)).size == 81


@pytest.mark.parametrize(
    "graph", [nx.grid_2d_graph(30, 30), nx.barabasi_albert_graph(900, 3, seed=0), nx.wheel_graph(900)]
)
def test_the_sampled_fill_is_close_to_that_of_a_dense_factor(graph):
    matrix = sp.csr_array(nx.laplacian_matrix(graph) + sp.eye_array(900) / 100)
    rest, usual, crowded = without_crowded(matrix)
    order = np.concatenate([usual[minimum_degree(rest)], crowded])
    lengths = np.count_nonzero(np.linalg.cholesky(matrix[order][:, order].toarray()), axis=0)
    fill = estimated_fill(matrix[order][:, order])
    assert lengths.sum() < 900**2 / 20
    assert fill.entries == pytest.approx(lengths.sum(), rel=0.25)
    assert fill.work == pytest.approx(lengths @ lengths, rel=0.4)


@pytest.mark.parametrize("is_hurried", [False, True])
def test_a_small_world_network_gets_a_sparse_factor(is_hurried):
    first, better = layouts(incidence(nx.watts_strogatz_graph(2000, 6, 0.02, seed=0)), is_hurried)
    assert (str(first), str(better)) == ("a diagonal with a Woodbury update of rank 2000", "a sparse factor")


@pytest.mark.parametrize("is_hurried", [False, True])
def test_scattered_rows_are_not_even_ordered(is_hurried, monkeypatch):
    monkeypatch.setattr(elimination, "minimum_degree", None)
    monkeypatch.setattr(elimination, "SparseLDL", None)
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(2000), 14), rng.integers(4000, size=28_000)
    first, better = layouts(sp.coo_array((np.ones(28_000), places)), is_hurried)
    assert better is first
    assert first.rank == 2000


def test_random_rows_times_a_matrix_of_unknowns_fill_in_unless_their_blocks_are_small():
    rng = np.random.default_rng(0)
    for columns, is_filled in (2500, True), (250, False):
        block = sp.csr_array(rng.random((1000, columns)) < 0.04, dtype=float)
        assert fills_in(Packed.of(sp.csr_array(sp.kron(block, sp.eye_array(3), "csr")))) == is_filled


def test_blocks_that_fill_in_are_priced_without_their_products(monkeypatch):
    block = sp.random_array((1500, 300), density=0.08, rng=np.random.default_rng(0))
    stack = Stack([SparseMap(sp.csr_array(sp.kron(block, sp.eye_array(4), "csr")))], 1200)
    everything = np.ones(6000, dtype=bool), np.ones(1200, dtype=bool)
    with monkeypatch.context() as patch:
        patch.setattr(core, "_by_full_blocks", lambda lines: None)
        counted = core.price_core(stack, None, *everything)
    monkeypatch.setattr(core, "_by_cuthill_mckee", lambda *_: pytest.fail("The products were formed."))
    guessed = core.price_core(stack, None, *everything)
    normal = sp.coo_array(
        (stack.blocks[0].matrix.T @ stack.blocks[0].matrix)[guessed.order][:, guessed.order]
    )
    assert np.abs(normal.row - normal.col).max() <= guessed.bandwidth == 299
    assert guessed.total_cost == pytest.approx(counted.total_cost, rel=0.05)


def test_very_sparse_random_rows_are_seen_to_fill_in_and_a_mesh_is_not():
    rng = np.random.default_rng(0)
    rows, columns = (rng.integers(count, size=400_000) for count in (20_000, 100_000))
    scattered = sp.csr_array((np.ones(400_000), (rows, columns)))
    line = sp.diags_array([np.ones(29), np.ones(30), np.ones(29)], offsets=[-1, 0, 1])
    mesh = sp.csr_array(sp.kron(line, sp.kron(line, line)))
    assert fills_in(Packed.of(scattered)) and not fills_in(Packed.of(mesh))


def test_a_pattern_that_would_be_nearly_full_is_never_formed(monkeypatch):
    tall = sp.random_array((4000, 1200), density=0.02, rng=np.random.default_rng(0))
    monkeypatch.setattr(Saddle, "pattern", lambda saddle: pytest.fail("The pattern was formed."))
    first, final = layouts(tall)
    assert final is first
    assert first.order_of_border == 1200
