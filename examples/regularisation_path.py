"""The path of an ℓ1 logistic regression on the Wisconsin breast cancer data, each solve starting warm."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer

import splitmodel as sm


def main(small=False):
    data = load_breast_cancer()
    features = (data.data - data.data.mean(axis=0)) / data.data.std(axis=0)
    malignant = 1.0 - 2 * data.target

    w, weight = sm.Variable(30), sm.Parameter(nonneg=True)
    loss = sm.mean(sm.logistic(-sm.multiply(malignant, features @ w + sm.Variable())))
    problem = sm.Problem(sm.Minimize(loss + weight * sm.norm1(w)))

    weights, path = np.geomspace(0.4, 0.004, 6 if small else 50), []
    for weight.value in weights:
        problem.solve()
        path.append(w.value)
    path = np.array(path)

    figure, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
    leading = np.argsort(-np.abs(path).max(axis=0))[:8]
    ax.plot(weights, np.delete(path, leading, axis=1), color="0.8")
    ax.plot(weights, path[:, leading], label=data.feature_names[leading])
    ax.set(
        xscale="log",
        xlabel="weight of the ℓ1 penalty",
        ylabel="coefficient",
        title="What marks a tumour as malignant",
    )
    ax.invert_xaxis()
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig("regularisation_path.png", dpi=90)
    print(
        f"{np.count_nonzero(path[-1])} of 30 features at the smallest weight; saved regularisation_path.png"
    )


if __name__ == "__main__":
    main(small="--small" in sys.argv)
