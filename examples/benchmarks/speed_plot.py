"""One row for each model, with a mark for each peer at its time over splitmodel's."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from speed_report import times

STYLES = {
    "CVXPY": ("o", "#0072b2", "CVXPY's fastest solver"),
    "copt": ("s", "#e69f00", "copt"),
    "PyProximal": ("D", "#009e73", "PyProximal"),
    "scikit-learn or skglm": ("^", "#8e4a9e", "the faster of scikit-learn and skglm"),
}
LOSS = "#b2182b"


def draw(ratios, machine, path):
    groups = {}
    for ratio in ratios:
        groups.setdefault(ratio.group, {}).setdefault(ratio.model, []).append(ratio)
    heights = [len(rows) + 0.4 for rows in groups.values()]
    figure = Figure(figsize=(9, 1.4 + 0.24 * sum(heights) + 0.35 * len(groups)), layout="constrained")
    axes = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    values = [ratio.value for ratio in ratios if ratio.value is not None]
    limits = min([0.2, *values]) / 2, max([10, *values]) * 2
    for ax, (group, rows) in zip(axes, groups.items(), strict=True):
        _draw_group(ax, group, rows, limits)
    axes[-1].set_xlabel(
        "The peer's time over splitmodel's, to 1e-5. In the shaded part, splitmodel is slower."
    )
    marks = {line.get_label(): line for ax in axes for line in ax.get_legend_handles_labels()[0]}
    if marks:
        figure.legend(marks.values(), marks, loc="outside upper center", ncols=len(marks), frameon=False)
    figure.supxlabel(
        f"{machine['CPU']}; {machine['cores']} cores; threads: {machine['threads']}", size=8, c="0.4"
    )
    figure.savefig(path, dpi=130)


def _draw_group(ax, group, rows, limits):
    names = sorted(rows, key=lambda name: -(rows[name][0].value or 0))
    for y, name in enumerate(names):
        counted = [ratio for ratio in rows[name] if ratio.value is not None]
        values = [1, *(ratio.value for ratio in counted)]
        ax.hlines(y, min(values), max(values), color="0.75", linewidth=1)
        for ratio in counted:
            marker, colour, label = STYLES[ratio.peer]
            ax.plot(
                ratio.value, y, marker, color=colour, markeredgecolor="white", markersize=7.5, label=label
            )
        if missing := "; ".join(dict.fromkeys(ratio.missing for ratio in rows[name] if ratio.missing)):
            ax.text(0.01, y, missing, transform=ax.get_yaxis_transform(), va="center", size=7, style="italic")
        for place, ratio in enumerate(counted):
            colour, anchor = (
                STYLES[ratio.peer][1],
                {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"},
            )
            ax.annotate(str(ratio), (1, y), (6 + 42 * place, 0), **anchor, va="center", size=8, color=colour)
    ax.set(xscale="log", xlim=limits, ylim=(len(names) - 0.3, -0.7))
    ax.set_yticks(range(len(names)), [name.replace("_", " ") for name in names], size=9)
    ax.set_title(group, loc="left", size=10, weight="bold")
    ax.axvspan(limits[0], 1, color=LOSS, alpha=0.07, linewidth=0)
    ax.axvline(1, color="0.3", linewidth=1, zorder=1)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, place: times(value)))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
