"""Objects that change in place on a worker, and so must never be copied.

Dask spills a task's input to disk as readily as anything else, and would later read back the state from
before the task. A resident pickles as its name, and waits in this process until its solve ends.
"""

from __future__ import annotations

from typing import Any

_spilled: dict[tuple[str, int], Resident] = {}


class Resident:
    """A new one is blank, and is made again where it is sent."""

    def __init__(self, owner: str, number: int) -> None:
        self._name = owner, number
        self.is_home = False

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.is_home:
            return _arrive, (type(self), *self._name)
        _spilled[self._name] = self
        return _recall, self._name


def _arrive(kind: type[Resident], owner: str, number: int) -> Resident:
    resident = kind(owner, number)
    resident.is_home = True
    return resident


def _recall(owner: str, number: int) -> Resident | None:
    """None on any other worker."""
    return _spilled.get((owner, number))


def evict(owner: str) -> None:
    for name in [name for name in list(_spilled) if name[0] == owner]:
        del _spilled[name]
