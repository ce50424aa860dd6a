"""Checks of the values of options, with messages that say what to give instead."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def suggest(word: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    close = difflib.get_close_matches(str(word), choices, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"The choices are {', '.join(map(repr, choices))}."


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"There is no {name} {value!r}. {suggest(value, choices)}")


def require_number(name: str, value: Any, meaning: str, holds: Callable[[Any], bool]) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not holds(value):
        raise ValueError(f"{name} must be {meaning}, not {value!r}.")


def is_positive(value: float) -> bool:
    return 0 < value < math.inf
