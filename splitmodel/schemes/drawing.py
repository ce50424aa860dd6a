"""Boxes, arrows and plain text on a matplotlib Axes. Lengths are inches at full size."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

LINE, LETTER, COLUMNS = 0.16, 0.078, 24


def wrap(label: Any) -> list[str]:
    """A label's lines, keeping a call such as f(A @ x - b) whole if it fits on one."""
    glue = "\N{NO-BREAK SPACE}"
    text = re.sub(
        r"\w*\([^()]*\)", lambda m: m[0].replace(" ", glue) if len(m[0]) <= COLUMNS else m[0], str(label)
    )
    lines = [line.replace(glue, " ") for part in text.splitlines() for line in textwrap.wrap(part, COLUMNS)]
    return lines if len(lines) <= 5 else [*lines[:4], f"{lines[4][: COLUMNS - 2]} …"]


def box_size(contents: list[tuple[str, list[str]]]) -> tuple[float, float]:
    """A width and a height that hold any of these titles with its lines."""
    letters = max(max([1.3 * len(title), *map(len, lines)]) for title, lines in contents)
    return max(0.7, letters * LETTER + 0.2), 0.42 + LINE * max(len(lines) for _, lines in contents)


@dataclass(frozen=True)
class Box:
    title: str
    lines: list[str]
    x: float
    top: float
    width: float
    height: float

    def port(self, rank: int, count: int) -> float:
        """Where arrow number `rank` of `count`, from the left, meets the top or the bottom."""
        return self.x + (rank - (count - 1) / 2) * min(0.2, 0.85 * self.width / count)


@dataclass(frozen=True)
class Pen:
    """Draws on an Axes, with sizes in points multiplied by `scale`."""

    ax: Any
    scale: float

    def text(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        plain = {"parse_math": False, "usetex": False}
        self.ax.text(x, y, text, fontsize=self._type(size), ha="center", va="center", **plain, **style)

    def tag(self, x: float, y: float, text: str, color: str) -> None:
        backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
        self.text(x, y, text, size=8, color=color, bbox=backing, zorder=4)

    def box(self, box: Box, edge: str, fill: str) -> None:
        from matplotlib.patches import FancyBboxPatch

        corner, shape = (box.x - box.width / 2, box.top - box.height), "round,pad=0,rounding_size=0.08"
        style: dict[str, Any] = {"edgecolor": edge, "facecolor": fill, "linewidth": 1.2 * self.scale}
        self.ax.add_patch(FancyBboxPatch(corner, box.width, box.height, shape, zorder=2.5, **style))
        y = box.top - (box.height - LINE * len(box.lines)) / 2 - 0.01
        self.text(box.x, y, box.title, size=11, color=edge, weight="bold")
        if box.lines:
            y -= 0.12 + LINE * len(box.lines) / 2
            self.text(box.x, y, "\n".join(box.lines), size=9, color="#222222", family="monospace")

    def arrow(self, points: Any, style: dict[str, Any]) -> None:
        """A straight arrow through two points, or a Bézier curve with four."""
        from matplotlib.patches import FancyArrowPatch
        from matplotlib.path import Path

        path = Path(points, [Path.MOVETO] + ([Path.LINETO] if len(points) == 2 else [Path.CURVE4] * 3))
        line = self._line(style)
        self.ax.add_patch(
            FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=12 * self.scale, **line)
        )

    def legend(self, entries: dict[str, dict[str, Any]]) -> None:
        from matplotlib.lines import Line2D

        lines = [Line2D([], [], label=label, **self._line(style)) for label, style in entries.items()]
        self.ax.legend(handles=lines, loc="lower center", ncols=3, frameon=False, fontsize=self._type(9))

    def _type(self, size: float) -> float:
        return max(1.0, size * self.scale)

    def _line(self, style: dict[str, Any]) -> dict[str, Any]:
        return style | {"linewidth": style["linewidth"] * self.scale}
