"""The benchmark models in copt. `METHODS[model][label](data, watch)` calls `watch` each iteration."""

from functools import partial

import copt
import copt.penalty
import numpy as np
import speed_statements as by_hand
from speed_statements import FOREVER


def _no_loss(x, return_gradient=True):
    return (0.0, np.zeros_like(x)) if return_gradient else 0.0


def _proximal_gradient(smooth, prox, size, watch, accelerated):
    both, lipschitz = smooth
    # With acceleration, copt's backtracking costs five gradients an iteration.
    step = partial(lambda length, state: length, 1 / lipschitz()) if accelerated else "backtracking"
    options = {"jac": True, "step": step, "accelerated": accelerated, "tol": 0, "max_iter": FOREVER}
    copt.minimize_proximal_gradient(both, np.zeros(size), prox, callback=lambda s: watch(s["x"]), **options)


def _three_split(loss, size, proxes, watch, **options):
    start = np.zeros(size)
    copt.minimize_three_split(loss, start, *proxes, 0, FOREVER, callback=lambda s: watch(s["x"]), **options)


def _primal_dual(proxes, K, norm, watch, balance):
    steps = {"step_size": balance / norm, "step_size2": 1 / balance / norm, "line_search": False}
    start = np.zeros(K.shape[1])
    copt.minimize_primal_dual(_no_loss, start, *proxes, K, 0, FOREVER, lambda s: watch(s["x"]), **steps)


def box_lasso(data, watch, accelerated):
    shrink = copt.penalty.L1Norm(data.weight).prox
    smooth = by_hand.least_squares(data.A, data.b)
    _proximal_gradient(smooth, lambda x, t: shrink(x, t).clip(-2, 2), data.cols, watch, accelerated)


def nonnegative_elastic_net(data, watch, accelerated):
    smooth = by_hand.least_squares(data.A, data.b, ridge=0.01)
    _proximal_gradient(smooth, lambda x, t: np.maximum(x - 0.01 * t, 0), data.cols, watch, accelerated)


def overlapping_group_logistic(data, watch, step):
    groups = [np.arange(data.cols)[group] for group in data.groups]
    proxes = [copt.penalty.GroupL1(0.02, groups[parity::2]).prox for parity in (0, 1)]
    loss = copt.loss.LogLoss(data.A, (data.labels + 1) / 2)
    if step == "adaptive":
        options = {"h_Lipschitz": 0.02 * np.sqrt(len(groups[1::2]))}
    else:
        options = {"step_size": step * 4 * data.rows / by_hand.squared_norm(data.A), "line_search": False}
    _three_split(loss.f_grad, data.cols, proxes, watch, **options)


def tv_denoising(data, watch, balance):
    """copt's own total variation is the anisotropic one."""
    noisy = data.noisy.ravel()

    def fit(x, t):
        return ((x + t * noisy) / (1 + t)).clip(0, 1)

    def shrink(v, t):
        pairs = v.reshape(2, -1)
        return (pairs * (1 - 0.08 * t / np.maximum(np.sqrt((pairs**2).sum(axis=0)), 0.08 * t))).ravel()

    _primal_dual((fit, shrink), by_hand.image_differences(data.noisy.shape), np.sqrt(8), watch, balance)


def robust_pca(data, watch, step):
    Y, shrink = data.Y.ravel(), copt.penalty.L1Norm(1 / np.sqrt(data.side)).prox
    proxes = copt.penalty.TraceNorm(1.0, data.Y.shape).prox, lambda x, t: Y + shrink(x - Y, t)
    _three_split(_no_loss, Y.size, proxes, watch, step_size=step, line_search=False)


def sparse_svm(data, watch, balance):
    K, weights, restore = by_hand.svm_margins(data)
    proxes = copt.penalty.L1Norm(weights).prox, by_hand.mean_hinge_prox
    _primal_dual(proxes, K, np.sqrt(by_hand.squared_norm(K)), lambda x: watch(x, restore), balance)


def least_absolute_deviations(data, watch, balance):
    (K, norms), shrink = by_hand.unit_columns(data.A), copt.penalty.L1Norm(1.0).prox
    proxes = None, lambda v, t: data.b + shrink(v - data.b, t)
    _primal_dual(
        proxes, K, np.sqrt(by_hand.squared_norm(K)), lambda x: watch(x, lambda x: x / norms), balance
    )


def portfolio(data, watch, step):
    both, lipschitz = by_hand.quadratic(10 * data.covariance, data.returns)
    shrink = copt.penalty.L1Norm(0.01).prox

    def loss(w, return_gradient=True):
        return both(w) if return_gradient else both(w)[0]

    def trade(w, t):
        return (data.held + shrink(w - data.held, t)).clip(0, 20 / data.assets)

    options = {} if step == "adaptive" else {"step_size": step / lipschitz(), "line_search": False}
    _three_split(loss, data.assets, (trade, by_hand.budget_projection), watch, **options)


def _each(model, method, option, values):
    return {f"{method}, {option} {value}": partial(model, **{option: value}) for value in values}


METHODS = {
    model.__name__: _each(model, *choices)
    for model, *choices in [
        (box_lasso, "proximal gradient", "accelerated", (False, True)),
        (nonnegative_elastic_net, "proximal gradient", "accelerated", (False, True)),
        (overlapping_group_logistic, "three-operator", "step", ("adaptive", 1.0, 1.9)),
        (tv_denoising, "primal-dual", "balance", (0.1, 0.3, 0.03, 1)),
        (robust_pca, "three-operator", "step", (1, 3, 0.3, 10)),
        (sparse_svm, "primal-dual", "balance", (1000, 3000, 300, 10_000)),
        (least_absolute_deviations, "primal-dual", "balance", (1, 0.3, 3, 0.1)),
        (portfolio, "three-operator", "step", ("adaptive", 1.0, 1.9)),
    ]
}
