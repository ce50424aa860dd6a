"""Rank the named graphs on six models, with and without acceleration.

presolve=False gives each term a node, as when the terms belong to different machines.
With --sizes, count iterations for 3 to 8 nodes instead: the measurements behind graph="auto".
"""

import sys
from functools import cache

import numpy as np
from sklearn import datasets

import splitmodel as sm

GRAPHS = ["sequential", "inward_star", "outward_star", "ring", "complete"]


@cache
def load(name):
    features, target = getattr(datasets, f"load_{name}")(return_X_y=True)
    return (features - features.mean(axis=0)) / features.std(axis=0), target


def shards(count, *arrays):
    return zip(*(np.array_split(array, count) for array in arrays), strict=True)


def sharded_lasso(n):
    """Diabetes. Each node but one solves with its own rows."""
    A, b = load("diabetes")
    x = sm.Variable(A.shape[1])
    parts = shards(n - 1, A, (b - b.mean()) / b.std())
    fit = sum(sm.as_prox(sm.sum_squares(rows @ x - part)) for rows, part in parts)
    return sm.Problem(10 * sm.norm1(x) + fit)


def geometric_median(n):
    """Wine. Each node holds the distance to one bottle."""
    points, _ = load("wine")
    x = sm.Variable(points.shape[1])
    return sm.Problem(sum(sm.norm2(x - point) for point in points[:: len(points) // n][:n]))


def group_logistic(n, gradients=1):
    """Breast cancer. One gradient, and a node for each group of features; neighbouring groups overlap."""
    A, y = load("breast_cancer")
    x = sm.Variable(A.shape[1])
    margins = (2 * y - 1)[:, None] * A
    loss = sum(sm.sum(sm.logistic(-rows @ x)) for rows in np.array_split(margins, gradients)) / len(y)
    groups = [slice(max(part[0] - 2, 0), part[-1] + 1) for part in np.array_split(np.arange(x.size), n)]
    return sm.Problem(loss + 0.05 * sum(sm.norm2(x[group]) for group in groups))


def sharded_logistic(n):
    """The same, with the rows shared out among n − 1 gradients."""
    return group_logistic(n, n - 1)


def sharded_nonnegative(n):
    """Diabetes. The paper's layout: n − 1 gradients of rows, and the penalty shared out among the nodes."""
    A, b = load("diabetes")
    x = sm.Variable(A.shape[1])
    parts = shards(n - 1, A, (b - b.mean()) / b.std())
    fit = sum(sm.sum_squares(rows @ x - part) for rows, part in parts)
    return sm.Problem(fit + sum(10 / (n - 1) * sm.norm1(x) for _ in range(n - 1)), [x >= 0])


def portfolio(n):
    """Simulated returns. Two gradients, and nodes for the budget, the signs and caps on sectors."""
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(120, 3)) @ rng.normal(size=(3, 30)) + rng.normal(0.3, 2, size=(120, 30))
    w = sm.Variable(30)
    gain = returns.mean(axis=0) @ w - sm.quad_form(w, np.cov(returns.T))
    caps = [sm.sum(w[start::n]) <= 0.8 / n for start in range(n - 2)]
    return sm.Problem(sm.Maximize(gain), [w >= 0, sm.sum(w) == 1, *caps])


MODELS = [sharded_lasso, geometric_median, group_logistic, portfolio, sharded_logistic, sharded_nonnegative]


def build(n, models=MODELS):
    return {model.__name__.replace("_", " "): model(n) for model in models}


def iterations(table, index, columns="graph"):
    """A run that did not finish counts as its limit."""
    return table.to_dataframe().pivot_table("iterations", index, columns, sort=False).astype(int)


def slowdown(counts):
    """The geometric mean, over the rows, of each graph's count divided by the row's least."""
    return np.exp(np.log(counts.div(counts.min(axis=1), axis=0)).mean()).round(2)


def main(small=False):
    models = build(6, MODELS[1:2] if small else MODELS)
    accelerate = {"accelerated": True, "plain": False}
    table = sm.compare(models, graph=GRAPHS, accelerate=accelerate, presolve=False, max_iters=5000)
    counts = iterations(table, ["accelerate", "model"])
    for mode in accelerate:
        print(f"Iterations, {mode}:\n{counts.loc[mode].to_string()}")
        print("Relative to the best:", slowdown(counts.loc[mode]).sort_values().to_dict(), end="\n\n")
    for note in table.notes:
        print(note)
    figure = table.plot()
    for ax in figure.axes:
        ax.set(xscale="log", xlim=(3, None), ylim=(1e-6, 2))
    figure.savefig("topology_study.png", dpi=90)


def sizes():
    import pandas as pd

    tables = {n: sm.compare(build(n), graph=GRAPHS, presolve=False, max_iters=5000) for n in range(3, 9)}
    counts = pd.concat({n: iterations(table, "model") for n, table in tables.items()}, names=["nodes"])
    print(counts.to_string(), end="\n\n")
    for level in ("nodes", "model"):
        print(counts.groupby(level, sort=False).apply(slowdown).to_string(), end="\n\n")


if __name__ == "__main__":
    sizes() if "--sizes" in sys.argv else main(small="--small" in sys.argv)
