import numpy as np
import pytest

import splitmodel as sm
from splitmodel.schemes.traffic import rounds, traffic


@pytest.mark.parametrize(
    ("graph", "messages", "chain", "upkeep"),
    [
        ("sequential", 4, 5, 5),
        ("inward_star", 4, 2, 4),
        ("outward_star", 4, 2, 7),
        ("ring", 5, 5, 4),
        ("complete", 10, 5, 10),
    ],
)
def test_the_named_graphs(graph, messages, chain, upkeep):
    assert traffic(sm.Scheme.from_graph(graph, n=5), 10) == (messages, 80 * messages, chain, upkeep)


def test_a_gradient_waits_for_what_it_reads_and_holds_up_what_it_feeds():
    scheme = sm.Scheme.from_graph("outward_star", n=4, smooth=1, routing=[(1, {2: 0.5, 3: 0.5})])
    assert rounds(scheme) == [1, 2, 4, 4, 3]
    assert traffic(scheme, 1) == (6, 48, 4, 5)


def test_explain_and_compare_report_it():
    x = sm.Variable(5)
    problem = sm.Problem(sm.sum_squares(x - np.arange(5)) + sm.norm1(x) + sm.norm2(x), [x <= 2])
    text = problem.explain(graph="sequential", presolve=False)
    assert "4 messages (160 bytes) between nodes in 4 sequential rounds" in text
    table = sm.compare({"model": problem}, graph=["sequential", "outward_star"], presolve=False)
    assert [(row.messages, row.bytes, row.rounds) for row in table] == [(4, 160, 4), (4, 160, 3)]
