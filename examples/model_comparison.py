"""Six regression models of scikit-learn's diabetes data, compared in one call.

One training target in ten is corrupted. The table sets each model's cost to solve beside its error on
patients that it has not seen.
"""

import sys

import numpy as np
from sklearn.datasets import load_diabetes

import splitmodel as sm


def main(small=False):
    features, target = load_diabetes(return_X_y=True)
    features = features / features.std(axis=0)
    rng = np.random.default_rng(0)
    train, test = np.split(rng.permutation(len(target)), [300])
    observed = target[train] + 600 * (rng.random(len(train)) < 0.1)

    w, offset = sm.Variable(features.shape[1]), sm.Variable()
    residual = features[train] @ w + offset - observed
    squares, huber = sm.mean(sm.square(residual)), sm.mean(sm.huber(residual, 60))
    groups = [w[:2], w[2:4], w[4:]]  # age and sex; body mass and blood pressure; blood serum
    costs = {
        "least squares": squares,
        "least deviations": sm.mean(sm.abs(residual)),
        "lasso": squares + 20 * sm.norm1(w),
        "elastic net": squares + 10 * sm.norm1(w) + 0.5 * sm.sum_squares(w),
        "Huber lasso": huber + 5 * sm.norm1(w),
        "Huber group lasso": huber + 10 * sum(sm.norm2(group) for group in groups),
    }
    models = {name: sm.Problem(cost) for name, cost in list(costs.items())[: 2 if small else None]}

    def test_error(problem):
        return np.sqrt(np.mean((features[test] @ w.value + offset.value - target[test]) ** 2))

    measures = {"test RMSE": test_error, "features": lambda problem: int(np.sum(np.abs(w.value) > 1e-3))}
    table = sm.compare(models, stepsize=["adaptive", "constant"], max_iters=2000, measures=measures)
    print(table)
    best = min((row for row in table if row.status == sm.OPTIMAL), key=lambda row: row["test RMSE"])
    print(f"\nThe best on the test set is {best.model}, with an RMSE of {best['test RMSE']:.1f}.")
    table.plot().savefig("model_comparison.png", dpi=90)


if __name__ == "__main__":
    main(small="--small" in sys.argv)
