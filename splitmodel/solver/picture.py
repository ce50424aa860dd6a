"""The picture of one run: its residuals above its stepsizes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from splitmodel._plotting import panels, verbatim

if TYPE_CHECKING:
    from splitmodel.solver.result import Result


def plot(result: Result) -> Any:
    figure, (top, bottom) = panels(2, 1, (6.4, 2.4), sharex=True, height_ratios=(2, 1))
    history = result.history
    marker = "." if len(history) < 30 else None
    for label, values in (("primal", history.primal_residual), ("dual", history.dual_residual)):
        # With two nodes the curves may coincide, so the second is dashed.
        style = "-" if label == "primal" else "--"
        top.plot(np.where(values > 0, values, np.nan), style, marker=marker, label=label)
    top.set_ylabel("relative residual")
    top.legend(frameon=False)
    title = f"{result.status} after {result.iterations:,} iterations"
    verbatim(top.set_title(f"{title} ({result.scheme.name}, {result.scheme.n} nodes)"))
    bottom.plot(history.gamma, color="C2", drawstyle="steps-post", marker=marker)
    if len(history) and history.gamma.max() < 10 * history.gamma.min():
        bottom.set_yscale("linear")
        bottom.set_ylim(0, 1.1 * history.gamma.max())
    bottom.set(xlabel="iteration", ylabel="stepsize γ")
    return figure
