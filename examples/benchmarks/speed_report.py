"""Markdown tables, printed as they are measured, and the records behind them."""

import math
import os
import platform
import statistics
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

_PACKAGES = "splitmodel numpy scipy numba cvxpy clarabel scs osqp copt pyproximal scikit-learn skglm"


@dataclass(frozen=True)
class Target:
    goal: str
    measured: str
    met: bool | None  # None where nothing could be measured


@dataclass(frozen=True)
class Ratio:
    """The peer's time over ours. Where there is none, `missing` says why."""

    group: str
    model: str
    peer: str
    value: float | None
    missing: str = ""

    @classmethod
    def of(cls, group, model, peer, ours, theirs):
        """The times are None where the answer was not accurate."""
        if ours is None:
            return cls(group, model, peer, None, "splitmodel not accurate")
        if theirs is None:
            return cls(group, model, peer, None, f"{peer} not accurate")
        return cls(group, model, peer, theirs / ours)

    @property
    def is_our_failure(self):
        return self.missing.startswith("splitmodel")

    def __str__(self):
        return self.missing or times(self.value)


@dataclass
class Report:
    section: str
    rows: list = field(default_factory=list)
    targets: list = field(default_factory=list)
    ratios: list = field(default_factory=list)

    def table(self, title, note, *columns):
        """The heading waits for the first row, so that a table with no rows leaves no trace."""
        self._heading = f"\n## {title}\n\n{note}\n\n{_line(columns)}\n{_line(['---'] * len(columns))}\n"

    def row(self, *cells, **raw):
        print(self._heading + _line(cells), flush=True)
        self._heading = ""
        self.rows.append(raw)

    def target(self, goal, measured, met):
        self.targets.append(Target(goal, measured, None if met is None else bool(met)))

    def ratio_targets(self, label, ratios, mean=None, worst=None):
        """A model that we fail on misses the targets; one that the peer fails on is left out."""
        if not ratios:
            return
        counted = [ratio for ratio in ratios if ratio.value is not None]
        sound = not any(ratio.is_our_failure for ratio in ratios)
        left_out = "".join(f"; {ratio.model}: {ratio.missing}" for ratio in ratios if ratio.missing)
        if not counted:
            self.target(f"{label}: speed-up", f"none{left_out}", None if sound else False)
            return
        if mean is not None:
            found = statistics.geometric_mean(ratio.value for ratio in counted)
            measured = f"{times(found)} over {len(counted)}{left_out}"
            self.target(f"{label}: geometric mean at least {times(mean)}", measured, sound and found >= mean)
        if worst is not None:
            least = min(counted, key=lambda ratio: ratio.value)
            measured = f"{least} on {least.model}{left_out if mean is None else ''}"
            self.target(f"{label}: each at least {times(worst)}", measured, sound and least.value >= worst)


def print_targets(targets):
    verdicts = {True: "met", False: "**missed**", None: "not measured"}
    lines = [_line([target.goal, target.measured, verdicts[target.met]]) for target in targets]
    if lines:
        print("", _line(["target", "measured", "verdict"]), _line(["---"] * 3), *lines, sep="\n", flush=True)


def _line(cells):
    return "| " + " | ".join(" ".join(str(cell).replace("|", "/").split()) for cell in cells) + " |"


def _digits(number):
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"


def times(ratio):
    return f"{_digits(ratio)}×"


def duration(seconds):
    if not math.isfinite(seconds):
        return "–"
    if seconds < 1e-3:
        return f"{_digits(1e6 * seconds)} µs"
    return f"{_digits(1e3 * seconds)} ms" if seconds < 1 else f"{_digits(seconds)} s"


def our_cells(run, seconds, optimum):
    """Time, iterations and error."""
    status = "" if run.status == "optimal" else f" ({run.status[:60]})"
    return duration(seconds) + status, run.iterations or "–", f"{run.score.error(optimum):.0e}"


def peer_cell(run, optimum, best, median):
    if run is best:
        return f"**{duration(median)}** at {run.setting:.0e}"
    if run.score.is_accurate(optimum):
        return f"{duration(run.seconds)} at {run.setting:.0e}"
    if math.isfinite(run.seconds):
        return f"> {duration(run.seconds)}"
    return "cannot state it" if "cannot solve" in run.status else "fails"


def describe_machine():
    import scipy.linalg  # noqa: F401 (loads scipy's own BLAS, so that its pool is listed)
    from threadpoolctl import threadpool_info

    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    pools = {f"{pool['internal_api']} {pool['num_threads']}" for pool in threadpool_info()}
    return {
        "CPU": names[0].partition(":")[2].strip() if names else platform.processor() or platform.machine(),
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "threads": ", ".join(sorted(pools)) or "unknown",
        "load at the start": f"{os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else "unknown",
        "Python": f"{platform.python_version()} on {platform.system()}",
        "packages": ", ".join(f"{name} {_version(name)}" for name in _PACKAGES.split()),
    }


def _version(package):
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"
