"""The speed benchmark judges answers soundly, and its command runs. Nothing here depends on a time."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("cvxpy")

BENCHMARKS = Path(__file__).parents[2] / "examples" / "benchmarks"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


def allocation(cp):
    """The optimum is 4, at share = (1, 0) and level = 3."""
    share, level = cp.Variable(2, nonneg=True), cp.Variable()
    gain = np.array([4.0, 1.0]) @ share - cp.square(level - 3)
    return cp.Problem(cp.Maximize(gain), [cp.sum(share) == 1])


@pytest.mark.parametrize(
    ("point", "is_accurate"),
    [
        ([1, 0, 3], True),
        ([1 - 1e-6, 1e-6, 3], True),
        ([1 - 1e-4, 1e-4, 3], False),  # feasible, but not optimal
        ([1 - 1e-4, 4e-4, 3], False),  # the optimal value, off the constraint
        ([1 + 1e-4, -1e-4, 3 + 3e-4**0.5], False),  # the optimal value, with a negative share
        ([1, 0, np.nan], False),
        (None, False),
    ],
)
def test_a_point_counts_only_if_it_is_optimal_and_feasible(script, point, is_accurate):
    evaluate = script("speed_accuracy").Evaluator(allocation)
    assert evaluate(point).is_accurate(-4.0) == is_accurate


def test_an_infeasible_point_does_not_set_the_reference(script):
    accuracy = script("speed_accuracy")
    scores = map(accuracy.Evaluator(allocation), [[0.5, 0.5, 3], [1, 0, 3], [1 + 1e-6, 0, 3]])
    assert accuracy.best_cost(scores) == -4


def test_our_failure_misses_a_target_and_a_peers_failure_is_left_out(script):
    module = script("speed_report")
    win, theirs, ours = (module.Ratio.of("", "", "peer", *pair) for pair in [(1, 30), (1, None), (None, 1)])
    report = module.Report("")
    report.ratio_targets("", [win, theirs], mean=20)
    report.ratio_targets("", [win, ours], mean=20)
    assert [target.met for target in report.targets] == [True, False]


def test_a_tiny_section_prints_saves_and_plots(script, tmp_path, capsys):
    for package in ("clarabel", "scs", "osqp", "sklearn", "matplotlib"):
        pytest.importorskip(package)
    assert script("speed").main(["cvxpy", "--small", "--only", "portfolio", "--out", str(tmp_path)]) == 0
    assert "| portfolio |" in capsys.readouterr().out
    saved = json.loads((tmp_path / "cvxpy.json").read_text())
    ((row,), (ratio,)) = saved["rows"], saved["ratios"]
    assert {run["solver"] for run in row["runs"]} == {"splitmodel", "CLARABEL", "SCS", "OSQP"}
    assert row["fastest"]["score"]["cost"] == pytest.approx(row["optimum"], rel=1e-5)
    assert ratio["value"] == row["theirs"] / row["ours"]
    assert (tmp_path / "ratios.png").read_bytes().startswith(b"\x89PNG")
