from itertools import combinations

import networkx as nx
import pytest

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import NAMES, weighted

pyplot = pytest.importorskip("matplotlib.pyplot")
patches = pytest.importorskip("matplotlib.patches")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(ax):
    return [text.get_text() for text in ax.texts]


def drawn(ax, kind):
    return [patch for patch in ax.patches if isinstance(patch, kind)]


@pytest.mark.parametrize("name", NAMES)
def test_every_arc_and_route_is_drawn_and_labels_fit(name):
    scheme = Scheme.from_graph(name, 4, smooth=3)
    ax = scheme.plot(
        labels=["0.1 * norm1(x) + " * 20, "x >= 0"], smooth_labels=["sum_squares(A @ x - b)"] * 3
    )
    ax.figure.canvas.draw()
    assert len(drawn(ax, patches.FancyArrowPatch)) == len(scheme.graph.edges) + 2 * 3
    boxes = [box.get_window_extent() for box in drawn(ax, patches.FancyBboxPatch)]
    assert len(boxes) == 7 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    for text in ax.texts:
        corners = text.get_window_extent().corners()
        assert text.get_text() == name or any(box.count_contains(corners) == 4 for box in boxes)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert ("arc of G only" in legend) == (name == "ring")


def test_labels_stay_plain_text():
    label = r"$\nonsense_{$"
    ax = Scheme.from_graph(nx.Graph([(label, "x_1")], name=label)).plot()
    ax.figure.canvas.draw()
    assert texts(ax).count(label) == 2 and "x_1" in texts(ax)


def test_weights_and_shares_on_the_given_axes():
    graph, subgraph = weighted((0, 1, 3), (0, 2, 1)), weighted((0, 1, 1.5), (0, 2, 1))
    _, ax = pyplot.subplots()
    assert Scheme.from_graph(graph, subgraph=subgraph, smooth=1, routing="spread").plot(ax) is ax
    assert {"1.5 of 3", "1", "0.6", "0.4"} <= set(texts(ax))


def test_terms_on_one_route_share_a_box():
    ax = Scheme.from_graph("sequential", 2, smooth=2).plot(smooth_labels=["f", "g"])
    assert {"B1, B2", "B1: f\nB2: g"} <= set(texts(ax))


def test_too_many_labels():
    with pytest.raises(ValueError, match="3 labels, but the scheme has room for 2"):
        Scheme.from_graph("ring", 2).plot(labels=["a", "b", "c"])
