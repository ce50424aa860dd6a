"""The long-only efficient frontier of the shares in matplotlib's sample data, from monthly prices."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.cbook import get_sample_data

import splitmodel as sm


def main(small=False):
    prices = pd.read_csv(
        get_sample_data("Stocks.csv", asfileobj=False), comment="#", index_col=0, parse_dates=True
    )
    # Indices are no shares, and DELL was listed too late.
    shares = [name for name in prices if not name.startswith("^") and name != "DELL"]
    returns = prices.loc["2005":, shares].dropna().resample("MS").first().pct_change().dropna()
    mean, covariance = 12 * returns.mean(), 12 * returns.cov()

    w, aversion = sm.Variable(len(shares), nonneg=True), sm.Parameter(nonneg=True)
    gain, variance = mean.to_numpy() @ w, sm.quad_form(w, covariance)
    problem = sm.Problem(sm.Maximize(gain - aversion * variance), [sm.sum(w) == 1, w <= 0.5])

    frontier = []
    for aversion.value in np.geomspace(0.5, 200, 5 if small else 60):
        problem.solve()
        frontier.append([np.sqrt(variance.value), gain.value, *w.value])
    risk, reward, *weights = 100 * np.array(frontier).T

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(risk, reward, color="k")
    for name in shares:
        place = 100 * np.sqrt(covariance.loc[name, name]), 100 * mean[name]
        left.scatter(*place)
        left.annotate(name, place, xytext=(0, 5), textcoords="offset points", ha="center")
    left.set(
        xlabel="volatility, % a year", ylabel="mean return, % a year", title="The frontier, in hindsight"
    )
    left.margins(0.08)
    right.stackplot(risk, weights, labels=shares)
    right.set(
        xlabel="volatility, % a year",
        ylabel="% of the portfolio",
        title="Holdings, at most half in one share",
    )
    right.margins(0)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig("portfolio.png", dpi=90)
    print(f"The least volatility is {risk.min():.1f}% a year; saved portfolio.png")


if __name__ == "__main__":
    main(small="--small" in sys.argv)
