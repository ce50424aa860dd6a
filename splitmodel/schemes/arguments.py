"""Checks of the names and counts that users give for graphs and schemes."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


def check_choice(what: str, given: Any, choices: Iterable[str]) -> None:
    known = list(choices)
    if given not in known:
        close = difflib.get_close_matches(str(given).lower(), known, n=1, cutoff=0.5)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"Unknown {what} {given!r}.{hint} The choices are {', '.join(map(repr, known))}.")


def check_count(what: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise ValueError(f"{what} must be an integer of at least {least}, not {given!r}.")
    return int(given)
