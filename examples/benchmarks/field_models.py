"""Models from other fields, mostly on raw data that scikit-learn, statsmodels and scikit-image ship.

Many are of the kinds that are hard for first-order methods. As in `models.py`, each loads its data and
returns a function that builds the problem with any module that has CVXPY's interface.
"""

import numpy as np
import scipy.sparse as sp
from sklearn import datasets


def _table(name):
    from statsmodels import datasets as tables

    return getattr(tables, name).load_pandas().data


def _tumours():
    """Thirty nearly collinear features between 1e-3 and 4e3."""
    features, benign = datasets.load_breast_cancer(return_X_y=True)
    return features, 2.0 * benign - 1


def longley_lasso():
    """Longley's employment data, the classic test of ill-conditioned regression."""
    table = _table("longley").to_numpy()
    employed, features = table[:, 0], table[:, 1:]

    def build(cp):
        w, offset = cp.Variable(6), cp.Variable()
        return cp.Problem(cp.Minimize(cp.sum_squares(features @ w + offset - employed) + 100 * cp.norm1(w)))

    return build


def tumour_logistic():
    features, labels = _tumours()

    def build(cp):
        w, offset = cp.Variable(30), cp.Variable()
        loss = cp.sum(cp.logistic(-cp.multiply(labels, features @ w + offset)))
        return cp.Problem(cp.Minimize(loss + 0.1 * cp.norm1(w)))

    return build


def tumour_svm():
    """The textbook quadratic program, with one slack for each sample."""
    features, labels = _tumours()

    def build(cp):
        w, offset, slack = cp.Variable(30), cp.Variable(), cp.Variable(len(labels))
        margins = cp.multiply(labels, features @ w + offset)
        cost = 0.5 * cp.sum_squares(w) + cp.sum(slack)
        return cp.Problem(cp.Minimize(cost), [margins >= 1 - slack, slack >= 0])

    return build


def diabetes_quantile():
    features, progress = datasets.load_diabetes(return_X_y=True, scaled=False)

    def build(cp):
        error = progress - features @ cp.Variable(10) - cp.Variable()
        return cp.Problem(cp.Minimize(cp.sum(0.9 * cp.pos(error) + 0.1 * cp.neg(error))))

    return build


def diabetes_square_root_lasso():
    features, progress = datasets.load_diabetes(return_X_y=True, scaled=False)

    def build(cp):
        w = cp.Variable(10)
        return cp.Problem(cp.Minimize(cp.norm2(features @ w + cp.Variable() - progress) + 0.5 * cp.norm1(w)))

    return build


def doctor_visits_poisson():
    """The RAND health insurance experiment; the loss has no Lipschitz gradient."""
    table = _table("randhie").to_numpy()[::4]
    visits, features = table[:, 0], table[:, 1:]

    def build(cp):
        w = cp.Variable(features.shape[1])
        rate = features @ w + cp.Variable()
        return cp.Problem(cp.Minimize(cp.sum(cp.exp(rate)) - visits @ rate + 10 * cp.norm1(w)))

    return build


def crime_huber():
    table = _table("statecrime").to_numpy()
    violent, features = table[:, 0], table[:, 1:]

    def build(cp):
        w = cp.Variable(features.shape[1])
        return cp.Problem(
            cp.Minimize(cp.sum(cp.huber(features @ w + cp.Variable() - violent, 50))), [w[0] >= 0]
        )

    return build


def wine_softmax():
    features, cultivar = datasets.load_wine(return_X_y=True)
    features, chosen = np.column_stack([features, np.ones(len(features))]), np.eye(3)[cultivar]

    def build(cp):
        W = cp.Variable((features.shape[1], 3))
        scores = features @ W
        loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(chosen, scores))
        return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(W)))

    return build


def co2_trend():
    """Weekly Mauna Loa readings under an ℓ1 penalty on second differences."""
    readings = _table("co2")["co2"].interpolate().to_numpy()

    def build(cp):
        trend = cp.Variable(len(readings))
        return cp.Problem(
            cp.Minimize(0.5 * cp.sum_squares(trend - readings) + 50 * cp.norm1(cp.diff(trend, 2)))
        )

    return build


def sunspot_trend():
    """Third differences."""
    spots = _table("sunspots")["SUNACTIVITY"].to_numpy()

    def build(cp):
        trend = cp.Variable(len(spots))
        return cp.Problem(
            cp.Minimize(0.5 * cp.sum_squares(trend - spots) + 1000 * cp.norm1(cp.diff(trend, 3)))
        )

    return build


def co2_isotonic():
    readings = _table("co2")["co2"].interpolate().to_numpy()

    def build(cp):
        fit = cp.Variable(len(readings))
        return cp.Problem(cp.Minimize(cp.sum_squares(fit - readings)), [cp.diff(fit) >= 0])

    return build


def gdp_minimax():
    """A Chebyshev fit of US output by raw powers of time."""
    output = _table("macrodata")["realgdp"].to_numpy()
    powers = np.vander(np.arange(len(output)) / 4, 5)

    def build(cp):
        return cp.Problem(cp.Minimize(cp.norm_inf(powers @ cp.Variable(5) - output)))

    return build


def digit_transport():
    """The earth mover's distance between two handwritten digits: a degenerate linear program."""
    source, target = (image / image.sum() for image in datasets.load_digits().data[[3, 8]] + 0.1)
    cells = np.indices((8, 8)).reshape(2, -1).T
    distances = np.linalg.norm(cells[:, None] - cells, axis=2)

    def build(cp):
        moved = cp.Variable((64, 64), nonneg=True)
        margins = [cp.sum(moved, axis=1) == source, cp.sum(moved, axis=0) == target]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(distances, moved))), margins)

    return build


def tumour_graphical_lasso():
    correlation = np.corrcoef(_tumours()[0].T)

    def build(cp):
        precision = cp.Variable((30, 30), symmetric=True)
        fit = cp.trace(correlation @ precision) - cp.log_det(precision)
        return cp.Problem(cp.Minimize(fit + 0.1 * cp.sum(cp.abs(precision))))

    return build


def photograph_completion():
    from skimage import data

    photograph = data.camera()[::8, ::8].astype(float)
    seen = (np.random.default_rng(0).random(photograph.shape) < 0.5).astype(float)

    def build(cp):
        X = cp.Variable(photograph.shape)
        return cp.Problem(
            cp.Minimize(0.5 * cp.sum_squares(cp.multiply(seen, X - photograph)) + 50 * cp.normNuc(X))
        )

    return build


def spring_control():
    """Six masses on springs over 200 steps: a long chain of equalities, written in a loop."""
    masses, steps = 6, 200
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    flow = np.block([[0 * springs, np.eye(masses)], [springs, 0.02 * springs]])
    A = np.eye(2 * masses) + 0.1 * flow + 0.005 * flow @ flow
    B = 0.1 * np.eye(2 * masses)[:, masses::2]
    start = np.random.default_rng(0).normal(size=2 * masses)

    def build(cp):
        x, u = cp.Variable((steps + 1, 2 * masses)), cp.Variable((steps, 3))
        dynamics = [x[t + 1] == A @ x[t] + B @ u[t] for t in range(steps)]
        cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
        return cp.Problem(cp.Minimize(cost), [x[0] == start, cp.abs(u) <= 0.5, *dynamics])

    return build


def battery_dispatch():
    """A linear program over 732 months, with Pacific sea temperatures standing in for prices."""
    prices = _table("elnino").to_numpy()[:, 1:].ravel()

    def build(cp):
        bought, sold, stored = (cp.Variable(len(prices), nonneg=True) for _ in range(3))
        balance = [stored[0] == 0, stored[1:] == 0.995 * stored[:-1] + 0.95 * bought[:-1] - sold[:-1]]
        limits = [bought <= 1, sold <= 1, stored <= 4, sold[-1] == 0]
        return cp.Problem(cp.Maximize(prices @ (sold - bought)), balance + limits)

    return build


def network_flow():
    rng = np.random.default_rng(0)
    nodes, arcs = 300, 2000
    tails = np.concatenate([np.arange(nodes), rng.integers(nodes, size=arcs - nodes)])
    heads = (tails + np.concatenate([np.ones(nodes, int), rng.integers(1, nodes, arcs - nodes)])) % nodes
    ends = (np.concatenate([tails, heads]), np.tile(np.arange(arcs), 2))
    incidence = sp.csr_array((np.repeat([1.0, -1.0], arcs), ends))
    capacities, costs = rng.uniform(1, 10, arcs), rng.uniform(1, 100, arcs)
    supply = incidence @ (capacities * rng.random(arcs))

    def build(cp):
        flow = cp.Variable(arcs)
        return cp.Problem(
            cp.Minimize(costs @ flow), [incidence @ flow == supply, flow >= 0, flow <= capacities]
        )

    return build


def basis_pursuit():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 800))
    b = A @ (rng.normal(size=800) * (rng.random(800) < 0.05))

    def build(cp):
        x = cp.Variable(800)
        return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == b])

    return build


def shortfall_portfolio():
    """Return against the mean of the worst 5% of 1,000 heavy-tailed scenarios, under a limit on variance."""
    rng = np.random.default_rng(0)
    returns = 0.01 * rng.standard_t(4, (1000, 5)) @ rng.normal(size=(5, 50)) + rng.normal(
        5e-4, 0.01, (1000, 50)
    )

    def build(cp):
        w = cp.Variable(50, nonneg=True)
        gain = returns.mean(axis=0) @ w - 0.1 * cp.sum_largest(-returns @ w, 50) / 50
        return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, cp.norm2(returns @ w) <= 0.07])

    return build


MODELS = [
    longley_lasso,
    tumour_logistic,
    tumour_svm,
    diabetes_quantile,
    diabetes_square_root_lasso,
    doctor_visits_poisson,
    crime_huber,
    wine_softmax,
    co2_trend,
    sunspot_trend,
    co2_isotonic,
    gdp_minimax,
    digit_transport,
    tumour_graphical_lasso,
    photograph_completion,
    spring_control,
    battery_dispatch,
    network_flow,
    basis_pursuit,
    shortfall_portfolio,
]
