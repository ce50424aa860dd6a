"""Which chemical measurements of Forina's Italian wines depend on each other directly."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import splitmodel as sm


def main(small=False):
    data = load_wine()
    names = [name.replace("_", " ").replace(" of diluted wines", "") for name in data.feature_names]
    correlation = np.corrcoef(data.data.T)
    off_diagonal = 1 - np.eye(len(names))

    precision = sm.Variable(correlation.shape, symmetric=True)
    fit = sm.trace(correlation @ precision) - sm.log_det(precision)
    problem = sm.Problem(sm.Minimize(fit + 0.25 * sm.sum(sm.abs(sm.multiply(off_diagonal, precision)))))
    problem.solve(tol=1e-3 if small else 1e-6)

    scale = np.sqrt(np.diag(precision.value))
    partial = -off_diagonal * precision.value / np.outer(scale, scale)
    links = np.count_nonzero(partial) // 2
    print(f"{problem.status}: {links} of {len(names) * (len(names) - 1) // 2} pairs are linked")

    figure, axes = plt.subplots(1, 2, figsize=(10, 5.4), sharey=True, layout="compressed")
    panels = {"correlation": off_diagonal * correlation, f"partial correlation, {links} links": partial}
    for ax, (title, matrix) in zip(axes, panels.items(), strict=True):
        picture = ax.imshow(np.ma.masked_equal(matrix, 0), cmap="RdBu_r", vmin=-1, vmax=1)
        ax.set_xticks(range(len(names)), names, rotation=60, ha="right", rotation_mode="anchor")
        ax.set(yticks=range(len(names)), yticklabels=names, title=title)
    figure.colorbar(picture, ax=axes, shrink=0.7)
    figure.savefig("graphical_lasso.png", dpi=90)


if __name__ == "__main__":
    main(small="--small" in sys.argv)
