"""From the arguments of `compare` to labelled values and their combinations."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitmodel.schemes.scheme import Scheme


@dataclass(frozen=True)
class Variant:
    """One combination: the options for `solve`, and a label for each that varies."""

    options: dict[str, Any]
    labels: dict[str, str]


def variants(options: Mapping[str, Any]) -> list[Variant]:
    """Every combination, with the last option varying fastest."""
    axes = {name: labelled(name, given) for name, given in options.items() if _varies(name, given)}
    combinations = (dict(zip(axes, labels, strict=True)) for labels in itertools.product(*axes.values()))
    return [
        Variant({**options, **{name: axes[name][label] for name, label in labels.items()}}, labels)
        for labels in combinations
    ]


def labelled(name: str, given: Mapping[Any, Any] | Iterable[Any]) -> dict[str, Any]:
    """The values under labels that differ from each other."""
    pairs = given.items() if isinstance(given, Mapping) else ((_label(value), value) for value in given)
    values: dict[str, Any] = {}
    for key, value in pairs:
        numbered = (f"{key} ({count})" for count in itertools.count(2))
        values[next(label for label in itertools.chain([str(key)], numbered) if label not in values)] = value
    if not values:
        raise ValueError(f"There is nothing to compare: {name} is empty.")
    return values


def _varies(name: str, given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0 and name != "warm_start"
    return isinstance(given, Mapping | list | tuple | range | Iterator)


def _label(value: Any) -> str:
    if isinstance(value, str | numbers.Integral | np.bool_ | None):
        return str(value)
    if isinstance(value, numbers.Real):
        return f"{float(value):g}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_label, value[:3]))}{', …' * (len(value) > 3)}]"
    if isinstance(value, Scheme):
        return value.name
    if hasattr(value, "edges"):
        if value.name or len(value.edges) > 6:
            return str(value.name or f"{len(value.edges)} arcs")
        link = "→" if value.is_directed() else "–"
        return " ".join(f"{tail}{link}{head}" for tail, head, *_ in value.edges)
    if hasattr(value, "__name__"):
        return str(value.__name__).strip("<>")
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)
