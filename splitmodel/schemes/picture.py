"""A picture of a scheme: the nodes in the order of the sweep, arcs above them and gradients below."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel._extras import require
from splitmodel.schemes.drawing import Box, Pen, box_size, wrap

if TYPE_CHECKING:
    from splitmodel.schemes.scheme import Scheme

INK, NODE_FILL, ROUTE, ROUTE_FILL = "#1f3a5f", "#e8f0fa", "#c2570c", "#fdf0e3"
SUBGRAPH: dict[str, Any] = {"color": INK, "linewidth": 1.9, "zorder": 2}
GRAPH_ONLY: dict[str, Any] = {"color": "#737e8e", "linewidth": 1.1, "linestyle": (0, (4, 2))}
GRADIENT: dict[str, Any] = {"color": ROUTE, "linewidth": 1.1}
GAP, MARGIN, WIDEST_FIGURE = 0.6, 0.4, 18.0


def plot(scheme: "Scheme", ax: Any, labels: Sequence[Any] | None, smooth_labels: Sequence[Any] | None) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    if labels is None and scheme.labels != tuple(range(scheme.n)):
        labels = scheme.labels
    nodes = _node_row(_wrapped("labels", labels, scheme.n))
    contents, reads, feeds = _bundles(scheme, _wrapped("smooth_labels", smooth_labels, scheme.p))
    gradients = _gradient_row(contents, abs(reads) + abs(feeds), nodes)
    arcs = {
        arc: (scheme.graph.edges.get(arc, {}).get("weight"), scheme.subgraph.edges.get(arc, {}).get("weight"))
        for arc in sorted({*scheme.graph.edges, *scheme.subgraph.edges})
    }

    boxes = nodes + gradients
    left, right = min(b.x - b.width / 2 for b in boxes), max(b.x + b.width / 2 for b in boxes)
    bottom = min(b.top - b.height for b in boxes) - MARGIN - 0.15
    top = max(_rise(j - i, scheme.n) for i, j in arcs) + MARGIN + 0.2
    width, height = max(right - left + MARGIN, 4.8), top - bottom
    if ax is None:
        shrink = min(1.0, WIDEST_FIGURE / width)
        ax = pyplot.figure(figsize=(width * shrink, height * shrink)).add_axes((0, 0, 1, 1))
    middle = (left + right) / 2
    ax.set(xlim=(middle - width / 2, middle + width / 2), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    room = ax.get_position(original=True).size * ax.figure.bbox.size / ax.figure.dpi
    pen = Pen(ax, scale=min(room[0] / width, room[1] / height, 1.5))

    for box in nodes:
        pen.box(box, INK, NODE_FILL)
    for box in gradients:
        pen.box(box, ROUTE, ROUTE_FILL)
    _draw_arcs(pen, nodes, arcs)
    _draw_routes(pen, reads, feeds, nodes, gradients)
    pen.text(middle, top - 0.22, textwrap.shorten(scheme.name, 50, placeholder="…"), size=11, color=INK)
    entries = {"arc of G and G′": SUBGRAPH}
    if any(inner is None for _, inner in arcs.values()):
        entries["arc of G only"] = GRAPH_ONLY
    if gradients:
        entries["gradient route"] = GRADIENT
    pen.legend(entries)
    return ax


def _wrapped(what: str, labels: Sequence[Any] | None, count: int) -> list[list[str]]:
    """The lines of each label. Fewer labels are fine, since a scheme may be padded."""
    given = [] if labels is None else [labels] if isinstance(labels, str) else list(labels)
    if len(given) > count:
        raise ValueError(f"There are {len(given)} {what}, but the scheme has room for {count}.")
    lines = [wrap(label) for label in given]
    return lines + [[] for _ in range(count - len(lines))]


def _node_row(labels: list[list[str]]) -> list[Box]:
    contents = [(f"A{i + 1}", lines) for i, lines in enumerate(labels)]
    width, height = box_size(contents)
    return [Box(*content, i * (width + GAP), 0, width, height) for i, content in enumerate(contents)]


def _bundles(scheme: "Scheme", labels: list[list[str]]) -> tuple[list[tuple[str, list[str]]], Array, Array]:
    """One box's text, reads and feeds for each route, so that B_j which share a route share arrows."""
    bundles: dict[tuple[float, ...], list[int]] = {}
    for j in range(scheme.p):
        bundles.setdefault((*scheme.R[j], *scheme.P[:, j]), []).append(j)
    contents = []
    for members in bundles.values():
        names = [f"B{j + 1}" for j in members]
        lines = labels[members[0]]
        if len(members) > 1:
            lines = [f"B{j + 1}: " * (k == 0) + line for j in members for k, line in enumerate(labels[j])]
        title = ", ".join(names if len(names) <= 4 else [*names[:2], "…", names[-1]])
        contents.append((title, lines if len(lines) <= 12 else [*lines[:11], "…"]))
    firsts = [members[0] for members in bundles.values()]
    return contents, scheme.R[firsts], scheme.P.T[firsts]


def _gradient_row(contents: list[tuple[str, list[str]]], shares: Array, nodes: list[Box]) -> list[Box]:
    """Each box as near as the others allow to halfway between what it reads and what it feeds."""
    if not contents:
        return []
    width, height = box_size(contents)
    wanted = shares @ [node.x for node in nodes] / shares.sum(axis=1)
    order = np.argsort(wanted.round(9), kind="stable")
    offsets = np.arange(len(contents)) * (width + 0.25)
    slack, xs = wanted[order] - offsets, np.empty(len(contents))
    xs[order] = offsets + (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    reach = max(abs(xs[j] - nodes[i].x) for j, i in np.argwhere(shares))
    top = -nodes[0].height - 0.55 - 0.17 * reach
    return [Box(*content, x, top, width, height) for content, x in zip(contents, xs, strict=True)]


def _rise(span: int, n: int) -> float:
    return 0.0 if span == 1 else 0.15 + (span - 1) * min(0.3, 4 / n)


def _draw_arcs(pen: Pen, nodes: list[Box], arcs: dict[tuple[int, int], tuple[Any, Any]]) -> None:
    weighted = any(w is not None and not np.isclose(w, 1) for pair in arcs.values() for w in pair)
    # Arrivals on the left and departures on the right, the longest innermost, so that arcs nest.
    ends = [
        [t for t in reversed(range(i - 1)) if (t, i) in arcs]
        + [t for t in reversed(range(i + 2, len(nodes))) if (i, t) in arcs]
        for i in range(len(nodes))
    ]

    for (i, j), (outer, inner) in arcs.items():
        tail, head = nodes[i], nodes[j]
        if j == i + 1:
            start, end, y = tail.x + tail.width / 2, head.x - head.width / 2, -tail.height / 2
            points, label_height = [(start, y), (end, y)], y + 0.14
        else:
            start, end = tail.port(ends[i].index(j), len(ends[i])), head.port(ends[j].index(i), len(ends[j]))
            label_height, lean = _rise(j - i, len(nodes)), 0.06 * (end - start)
            lift = label_height * 4 / 3
            points = [(start, 0), (start + lean, lift), (end - lean, lift), (end, 0)]
        style = GRAPH_ONLY if inner is None else SUBGRAPH
        pen.arrow(points, style)
        if weighted:
            text = f"{outer or 0:.3g}"
            if inner is not None and f"{inner:.3g}" != text:
                text = f"{inner:.3g} of {text}"
            pen.tag((start + end) / 2, label_height, text, style["color"])


def _draw_routes(pen: Pen, reads: Array, feeds: Array, nodes: list[Box], gradients: list[Box]) -> None:
    shares = reads + feeds
    for j, box in enumerate(gradients):
        linked = np.flatnonzero(shares[j]).tolist()
        for rank, i in enumerate(linked):
            users = sorted(np.flatnonzero(shares[:, i]).tolist(), key=lambda other: gradients[other].x)
            upper = np.array([nodes[i].port(users.index(j), len(users)), -nodes[i].height])
            lower = np.array([box.port(rank, len(linked)), box.top])
            bend = np.array([0, 0.45 * (upper[1] - lower[1])])
            points = np.array([upper, upper - bend, lower + bend, lower])
            pen.arrow(points if reads[j, i] else points[::-1], GRADIENT)
            # Shares are written only while they have room.
            if shares[j, i] != 1 and len(users) <= 2:
                t = 0.3 + 0.2 * users.index(j)
                x, y = np.array([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ points
                pen.tag(x, y, f"{shares[j, i]:.2g}", ROUTE)
