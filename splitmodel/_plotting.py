"""What the plots of runs share."""

from typing import Any

from splitmodel._extras import require


def panels(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> tuple[Any, list[Any]]:
    """A figure and its Axes, row by row. `size` is that of one panel, in inches."""
    pyplot = require("matplotlib.pyplot", "plot")
    figsize = columns * size[0], rows * size[1]
    figure, grid = pyplot.subplots(
        rows, columns, figsize=figsize, layout="constrained", squeeze=False, **sharing
    )
    for ax in grid.flat:
        ax.set_yscale("log", nonpositive="mask")
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
        ax.grid(color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat)


def verbatim(*texts: Any) -> None:
    """Keep matplotlib from reading a user's $, _ or \\ as markup."""
    for text in texts:
        text.set(parse_math=False, usetex=False)
