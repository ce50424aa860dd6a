"""Both experiments of Atenas, Dao and Tam, "Variable Stepsize Distributed Forward-Backward Splitting
Methods as Relocated Fixed-Point Iterations", with splitmodel's default rule added.

The nodes, penalties and stepsizes are the paper's. It leaves open the sizes, the data and θ.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import nnls

import splitmodel as sm

MULTIPLES = (0.1, 1, 1.99)
REGIMES = {f"γ = {c}/β": {"stepsize": sm.stepsizes.Constant(c)} for c in MULTIPLES} | {
    "FPR 1 (ratio)": {"stepsize": "ratio"},
    "FPR 2 (davis_yin)": {"stepsize": "davis_yin"},
    "FPR 3 (harmonic)": {"stepsize": "harmonic"},
    "default": {},
}
STYLES = dict(zip(REGIMES, ["C0-", "C1-", "C2-", "C3--", "C4:", "C5-.", "k-"], strict=True))
REGIMES["default, plain"] = {"accelerate": False}
# The paper's regimes ran with θ = 1. Its corollary asks for θ < 1 − γβ/2, which vanishes as γ nears 2/β.
REGIMES |= {
    f"γ = {c}/β, narrow θ": {"stepsize": sm.stepsizes.Constant(c), "relaxation": 0.99 * (1 - c / 2)}
    for c in MULTIPLES
}
TARGET, FLOOR = 1e-6, 1e-10


def shrink(weight):
    return lambda v, t: v - np.clip(v, -t * weight, t * weight)


def errors(inclusion, cost, solution, nodes, **options):
    """The relative errors of some nodes' outputs and of their costs: a row per iteration, a column each."""
    outputs = []

    def record(iterate):
        outputs.append(iterate.x[nodes])
        return np.linalg.norm(outputs[-1] - solution) < FLOOR * np.linalg.norm(solution)

    inclusion.solve(tol=0, callback=record, **options)
    outputs = np.array(outputs)
    distance = np.linalg.norm(outputs - solution, axis=-1) / np.linalg.norm(solution)
    return distance, np.abs(cost(outputs) / cost(solution) - 1)


def constrained_lasso(size, iterations, rng):
    """½‖Ax − b‖² + λ‖x‖₁ on [−50, 50]. A1 is the penalty, A2 the box and B1 the gradient."""
    left, _, right = np.linalg.svd(rng.normal(size=(2 * size, size)), full_matrices=False)
    A, b = left * np.geomspace(0.07, 1, size) @ right, rng.normal(size=2 * size)
    resolvents = [shrink(1e-3), lambda v, t: np.clip(v, -50, 50)]
    inclusion = sm.Inclusion(resolvents, [(lambda x: A.T @ (A @ x - b), 1.0)], shape=size)
    solution, start = inclusion.solve(tol=1e-11).x, rng.normal(size=size)

    def cost(x):
        return 0.5 * ((x @ A.T - b) ** 2).sum(axis=-1) + 1e-3 * np.abs(x).sum(axis=-1)

    def run(**options):
        x, phi = errors(inclusion, cost, solution, [0, 1], warm_start=start, max_iters=iterations, **options)
        return {"x": x[:, 0], "y": x[:, 1], "φ(x)": phi[:, 0], "φ(y)": phi[:, 1]}

    return {label: run(**options) for label, options in REGIMES.items()}


def elastic_net(size, iterations, rng):
    """½‖Ax − b‖² + λ‖x‖₁ + ½λ‖x‖² on x ≥ 0. A1 is the cone, A2 = A3 half the ℓ1 term, B1, B2 the rest."""
    A, weight = rng.exponential(size=(10 * size, size)), 1e-2
    A[:, 1::10] = 0.9 * A[:, 0::10] + 0.1 * A[:, 2::10]
    b = A @ rng.exponential(size=size) + rng.normal(size=len(A))
    resolvents = [lambda v, t: np.maximum(v, 0), shrink(weight / 2), shrink(weight / 2)]
    gradients = [(lambda x: A.T @ (A @ x - b), np.linalg.norm(A, 2) ** 2), (lambda x: weight * x, weight)]
    inclusion, start = sm.Inclusion(resolvents, gradients, shape=size), rng.normal(size=size)
    # On x ≥ 0 the penalties complete a square, which leaves a nonnegative least squares.
    root = np.sqrt(weight)
    solution = nnls(np.vstack([A, root * np.eye(size)]), np.append(b, np.full(size, -root)))[0]

    def cost(x):
        return 0.5 * ((x @ A.T - b) ** 2).sum(axis=-1) + weight * (np.abs(x) + x**2 / 2).sum(axis=-1)

    def run(**options):
        points, costs = {}, {}
        for graph in ("inward_star", "outward_star", "sequential"):
            options |= {"graph": graph, "warm_start": start, "max_iters": iterations}
            x, phi = errors(inclusion, cost, solution, [0], **options)
            points[f"x, {graph}"], costs[f"φ, {graph}"] = x[:, 0], phi[:, 0]
        return points | costs

    return {label: run(**options) for label, options in REGIMES.items() if "davis_yin" not in label}


def report(title, curves):
    def cell(error):
        return f"{np.flatnonzero(error >= TARGET)[-1] + 2:,}" if error[-1] < TARGET else f"({error[-1]:.1e})"

    print(f"\n{title}: iterations until the error stays below {TARGET:g}, or (the last error)")
    print(" " * 21 + "".join(f"{panel:>17}" for panel in next(iter(curves.values()))))
    for label, panels in curves.items():
        print(f"{label:<21}" + "".join(f"{cell(error):>17}" for error in panels.values()))


def draw(path, title, curves):
    columns = len(curves["default"]) // 2
    size = (3.6 * columns + 2, 6.2)
    figure, axes = plt.subplots(2, columns, figsize=size, sharex=True, sharey="row", layout="constrained")
    for label in filter(curves.get, STYLES):
        for ax, (panel, error) in zip(axes.flat, curves[label].items(), strict=True):
            ax.loglog(np.arange(len(error)) + 1, error, STYLES[label], label=label, linewidth=1.3)
            ax.set(title=panel.replace("_", " "))
            ax.grid(True, color="0.92")
    for row in axes:
        row[0].set(ylabel="relative error", ylim=(FLOOR, None))
        row[0].set_ylim(top=3 * max(line.get_ydata().max() for ax in row for line in ax.lines))
    for ax in axes[1]:
        ax.set_xlabel("iteration")
    figure.legend(handles=list(axes[0, 0].lines), loc="outside right center", frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=85)
    plt.close(figure)


def main(small=False):
    rng = np.random.default_rng(0)
    curves = constrained_lasso(*((20, 100) if small else (100, 5000)), rng)
    report("Constrained LASSO", curves)
    draw("paper_lasso.png", "Constrained LASSO", curves)
    curves = elastic_net(*((10, 50) if small else (30, 5000)), rng)
    report("Nonnegative elastic net", curves)
    draw("paper_elastic_net.png", "Nonnegative elastic net", curves)


if __name__ == "__main__":
    main(small="--small" in sys.argv)
