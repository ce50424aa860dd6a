"""Piecewise constant, linear and quadratic trends in Google's share price, from matplotlib's sample data."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import splitmodel as sm


def main(small=False):
    days = get_sample_data("goog.npz")["price_data"][: 200 if small else None]
    prices = np.log(days["adj_close"])

    figure, axes = plt.subplots(3, figsize=(9, 6), sharex=True, layout="constrained")
    shapes = [("constant", 1, 2.0), ("linear", 2, 20.0), ("quadratic", 3, 500.0)]
    for ax, (shape, order, weight) in zip(axes, shapes, strict=True):
        trend = sm.Variable(len(prices))
        problem = sm.Problem(0.5 * sm.sum_squares(trend - prices) + weight * sm.norm1(sm.diff(trend, order)))
        problem.solve()
        print(f"piecewise {shape}: {problem.status} after {problem.result.iterations} iterations")
        ax.plot(days["date"], days["adj_close"], color="0.7", linewidth=0.8)
        ax.plot(days["date"], np.exp(trend.value), color="C3")
        ax.set(ylabel="US dollars", title=f"piecewise {shape} in the logarithm")
    figure.savefig("trend_filtering.png", dpi=90)


if __name__ == "__main__":
    main(small="--small" in sys.argv)
