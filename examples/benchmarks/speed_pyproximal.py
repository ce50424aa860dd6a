"""The benchmark models in PyProximal. `METHODS[model][label](data, watch)` calls `watch` each iteration."""

from functools import partial

import numpy as np
import pylops
import pyproximal as pp
import speed_statements as by_hand
from pyproximal.optimization import primal, primaldual
from scipy.special import expit
from speed_statements import FOREVER


class _Own(pp.ProxOperator):
    """A term that PyProximal does not ship. Its value is only ever used for logs."""

    def __init__(self, prox=None, grad=None):
        super().__init__(None, grad is not None)
        self.prox, self.grad = prox, grad

    def __call__(self, x):
        return 0.0


def _proximal_gradient(smooth, penalty, size, watch, method):
    both, lipschitz = smooth
    shared = _Own(grad=lambda x: both(x)[1]), penalty, np.zeros(size)
    options = {"tau": 1 / lipschitz(), "niter": FOREVER, "callback": watch}
    if method == "Anderson":
        primal.AndersonProximalGradient(*shared, **options)
    else:
        primal.ProximalGradient(*shared, acceleration="fista", **options)


def _generalized(gradient, penalties, size, step, watch):
    # Its acceleration is unproven for several penalties, and stalls or diverges on these models.
    options = {"niter": FOREVER, "callback": watch}
    primal.GeneralizedProximalGradient([_Own(grad=gradient)], penalties, np.zeros(size), step, **options)


def _primal_dual(f, g, K, norm, watch, balance):
    shared, options = (
        (f, g, pylops.MatrixMult(K), np.zeros(K.shape[1])),
        {"niter": FOREVER, "callback": watch},
    )
    if balance == "adaptive":
        primaldual.AdaptivePrimalDual(*shared, 1 / norm, 1 / norm, **options)
    else:
        primaldual.PrimalDual(*shared, balance / norm, 1 / balance / norm, **options)


def box_lasso(data, watch, method):
    penalty = pp.L1(data.weight).chain(pp.Box(-2, 2))
    _proximal_gradient(by_hand.least_squares(data.A, data.b), penalty, data.cols, watch, method)


def nonnegative_elastic_net(data, watch, method):
    penalty = pp.L1(0.01).chain(pp.Box(0))
    if method in ("FISTA", "Anderson"):
        _proximal_gradient(by_hand.least_squares(data.A, data.b, 0.01), penalty, data.cols, watch, method)
        return
    fit = pp.L2(pylops.MatrixMult(data.A), data.b, densesolver="factorize")
    step = float(method.split()[-1]) / len(data.b)
    penalty = pp.L1(0.01).chain(pp.L2(sigma=0.01)).chain(pp.Box(0))
    options = {"niter": FOREVER, "callback": lambda x, z: watch(z), "callbackz": True}
    primal.ADMM(fit, penalty, np.zeros(data.cols), step, **options)


def overlapping_group_logistic(data, watch, step):
    def gradient(x):
        return data.A.T @ (-data.labels * expit(-data.labels * (data.A @ x))) / data.rows

    def disjoint(groups):
        # L21 takes a column for each group.
        places = np.column_stack([np.arange(data.cols)[group] for group in groups]).ravel()
        norms = pp.L21(10, 0.02)

        def prox(x, t):
            x = x.copy()
            x[places] = norms.prox(x[places], t)
            return x

        return _Own(prox)

    penalties = [disjoint(data.groups[parity::2]) for parity in (0, 1)]
    _generalized(gradient, penalties, data.cols, step * 4 * data.rows / by_hand.squared_norm(data.A), watch)


def tv_denoising(data, watch, balance):
    fit = pp.L2(b=data.noisy.ravel()).chain(pp.Box(0, 1))
    _primal_dual(
        fit, pp.L21(2, 0.08), by_hand.image_differences(data.noisy.shape), np.sqrt(8), watch, balance
    )


def robust_pca(data, watch, step):
    terms = pp.Nuclear(data.Y.shape), pp.L1(1 / np.sqrt(data.side), data.Y.ravel())
    primal.ADMM(*terms, np.zeros(data.Y.size), step, niter=FOREVER, callback=watch)


def sparse_svm(data, watch, balance):
    K, weights, restore = by_hand.svm_margins(data)
    terms = pp.L1(weights), _Own(by_hand.mean_hinge_prox)
    _primal_dual(*terms, K, np.sqrt(by_hand.squared_norm(K)), lambda x: watch(x, restore), balance)


def least_absolute_deviations(data, watch, balance):
    K, norms = by_hand.unit_columns(data.A)
    terms = _Own(lambda x, t: x), pp.L1(1.0, data.b)
    _primal_dual(
        *terms, K, np.sqrt(by_hand.squared_norm(K)), lambda x: watch(x, lambda x: x / norms), balance
    )


def portfolio(data, watch, step):
    both, lipschitz = by_hand.quadratic(10 * data.covariance, data.returns)
    penalties = [pp.L1(0.01, data.held).chain(pp.Box(0, 20 / data.assets)), _Own(by_hand.budget_projection)]
    _generalized(lambda w: both(w)[1], penalties, data.assets, step / lipschitz(), watch)


def _each(model, label, option, values):
    return {label.format(value): partial(model, **{option: value}) for value in values}


_PRIMAL_DUAL = "primal-dual, balance {}", "balance"
_GENERALIZED = "generalized forward-backward, step {}", "step", (1.9, 1.0)
METHODS = {
    model.__name__: _each(model, *choices)
    for model, *choices in [
        (box_lasso, "{}", "method", ("FISTA", "Anderson")),
        (nonnegative_elastic_net, "{}", "method", ("ADMM 10", "ADMM 1", "ADMM 100", "FISTA", "Anderson")),
        (overlapping_group_logistic, *_GENERALIZED),
        (tv_denoising, *_PRIMAL_DUAL, (0.1, 0.3, 0.03, 1, "adaptive")),
        (robust_pca, "ADMM, step {}", "step", (1, 3, 0.3, 10)),
        (sparse_svm, *_PRIMAL_DUAL, (1000, 3000, 300, 10_000, "adaptive")),
        (least_absolute_deviations, *_PRIMAL_DUAL, (1, 0.3, 3, 0.1, "adaptive")),
        (portfolio, *_GENERALIZED),
    ]
}
