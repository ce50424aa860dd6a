"""The picture of a comparison."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from splitmodel._plotting import panels, verbatim
from splitmodel.experiments.trial import Trial
from splitmodel.solver.result import OPTIMAL

Key = tuple[str, ...]

_COLOURS = 10
_DASHES = ("-", "--", ":", "-.")
_MOST_COLUMNS = 3
_CROWD = {"color": "0.8", "linewidth": 0.8, "zorder": 1.8}


def plot(trials: list[Trial]) -> Any:
    models = list(dict.fromkeys(trial.model for trial in trials))
    # Where only the model varies, the models are the curves.
    is_single = not trials[0].variant.labels
    titles = [""] if is_single else models
    keys = [(trial.model,) if is_single else tuple(trial.variant.labels.values()) for trial in trials]
    rows = math.ceil(len(titles) / _MOST_COLUMNS)
    figure, axes = panels(rows, math.ceil(len(titles) / rows), (4.2, 3.6), sharey=True)
    styles = _styles(keys, trials)
    for key, trial in zip(keys, trials, strict=True):
        if trial.result is not None:
            history = trial.result.history
            residual = np.maximum(history.primal_residual, history.dual_residual)
            ax = axes[0 if is_single else titles.index(trial.model)]
            ax.plot(np.where(residual > 0, residual, np.nan), **styles.get(key, _CROWD))
    for ax, title in zip(axes, titles, strict=False):
        verbatim(ax.set_title(textwrap.shorten(title, 45, placeholder=" …")))
        ax.set_xlabel("iteration")
        if ax.get_subplotspec().is_first_col():
            ax.set_ylabel("larger relative residual")
    for ax in axes[len(titles) :]:
        ax.remove()

    entries = [(", ".join(key), style) for key, style in styles.items()]
    if others := len(set(keys)) - len(styles):
        entries.append((f"{others} slower", _CROWD))
    _legend(figure, entries, ", ".join(trials[0].variant.labels))
    return figure


def _styles(keys: list[Key], trials: list[Trial]) -> dict[Key, dict[str, Any]]:
    """A colour for the first option and a dash for the rest, or else colours for the fastest few."""
    firsts, rests = (list(dict.fromkeys(key[part] for key in keys)) for part in (slice(1), slice(1, None)))
    if len(firsts) <= _COLOURS and len(rests) <= len(_DASHES) and len(set(keys)) <= 2 * _COLOURS:
        return {
            key: {"color": f"C{firsts.index(key[:1])}", "linestyle": _DASHES[rests.index(key[1:])]}
            for key in keys
        }
    costs = dict.fromkeys(keys, (0, 0.0))
    for key, trial in zip(keys, trials, strict=True):
        effort = math.log1p(trial.result.iterations) if trial.result else math.inf
        costs[key] = costs[key][0] + (trial.status != OPTIMAL), costs[key][1] + effort
    fastest = sorted(costs, key=costs.__getitem__)[:_COLOURS]
    return {key: {"color": f"C{rank}"} for rank, key in enumerate(fastest)}


def _legend(figure: Any, entries: list[tuple[str, dict[str, Any]]], title: str) -> None:
    from matplotlib.lines import Line2D

    lines = [Line2D([], [], **style) for _, style in entries]
    # The text goes in afterwards, because matplotlib drops a label that starts with an underscore.
    legend = figure.legend(lines, ["-"] * len(lines), title=title, loc="outside right upper", frameon=False)
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=textwrap.fill(label, 45), fontsize="small")
        verbatim(text)
    box = legend.get_window_extent()
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + box.width / figure.dpi, max(height, box.height / figure.dpi + 0.3))
