"""Expressions in the user's own words, kept short however large they are."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from splitmodel.modelling.data import Value

if TYPE_CHECKING:
    from splitmodel.modelling.expression import Expression

SUM, PRODUCT, SIGNED, TIGHT = range(4)  # how tightly an operation binds
_DEEPEST, _MOST_NODES, _MOST_ITEMS = 9, 48, 6


class Call(NamedTuple):
    """The call that the user wrote, on a node that is made of other atoms."""

    name: str
    args: tuple[Any, ...]
    options: dict[str, Any]


class Printer:
    def __init__(self) -> None:
        self._depth = 0
        self._nodes = 0

    def __call__(self, node: Expression, binding: int = SUM) -> str:
        if not node.args:
            return node.text(self)
        self._nodes += 1
        if self._depth >= _DEEPEST or self._nodes > _MOST_NODES:
            return "…"
        self._depth += 1
        text = (
            self.call(node.label.name, *node.label.args, **node.label.options)
            if node.label
            else node.text(self)
        )
        self._depth -= 1
        return f"({text})" if not node.label and node.binding < binding else text

    def call(self, name: str, /, *args: Any, **options: Any) -> str:
        words = [self.item(arg) for arg in args]
        words += [
            f"{key}={self.item(value)}"
            for key, value in options.items()
            if value not in (None, False) or type(value) is int or isinstance(value, np.integer)
        ]
        return f"{name}({', '.join(words)})"

    def item(self, item: Any) -> str:
        if isinstance(item, list):
            shown = item if len(item) <= _MOST_ITEMS else [*item[:2], ..., item[-1]]
            return f"[{', '.join('…' if entry is ... else self.item(entry) for entry in shown)}]"
        if isinstance(item, np.generic):
            item = item.item()
        if hasattr(item, "binding"):
            return self(item)
        return f"{item:g}" if isinstance(item, float) else repr(item)


def value_text(value: Value) -> str:
    if not value.shape:
        return f"{value:g}"
    if isinstance(value, np.ndarray) and value.size <= _MOST_ITEMS:
        return Printer().item(value.tolist())
    noun = {1: "vector", 2: "matrix"}.get(len(value.shape), "array")
    return f"<{'×'.join(map(str, value.shape))}{'-' if noun == 'vector' else ' '}{noun}>"


def key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(key_text, key))
    if isinstance(key, slice):
        parts = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if part is None else str(part) for part in parts)
    if key is ... or key is None:
        return "None" if key is None else "..."
    array = np.asarray(key)
    if array.size <= _MOST_ITEMS:
        return str(array.tolist())
    return "<mask>" if array.dtype == bool else f"<{array.size} indices>"
