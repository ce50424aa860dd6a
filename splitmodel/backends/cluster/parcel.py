"""Operators packed for a worker, apart from the large parts that the worker has already."""

from __future__ import annotations

import io
import pickle
import threading
from collections.abc import Sequence
from typing import Any

import cloudpickle

from splitmodel.backends.shards.loss import Elsewhere, ShardedLoss


class Parcel:
    """Opened once on its worker, so that the operator keeps its factors and warm starts between tasks.

    They only save time. If Dask spills the parcel, or it is sent again, the operator starts afresh.
    """

    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        self._content: Any = None
        self.lock = threading.RLock()  # a task that was given up may still be running

    def open(self, parts: Sequence[Parcel] = ()) -> Any:
        with self.lock:
            if self._content is None:
                self._content = _Unpacker(self._payload, parts).load()
            return self._content

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._payload,)

    def __sizeof__(self) -> int:
        return 2 * len(self._payload)


def pack(content: object, name: str, lasting: Sequence[object] = ()) -> tuple[Parcel, list[object]]:
    """The parcel, and those of `lasting` that were left out of it and are needed to open it."""
    stream = io.BytesIO()
    packer = _Packer(stream, lasting)
    try:
        packer.dump(content)
    except (pickle.PicklingError, TypeError) as error:
        raise TypeError(
            f"{name} cannot be sent to a Dask worker: {error}. Its functions may be lambdas or closures, but "
            "must not hold locks, open files or factorisations that cannot be pickled."
        ) from error
    return Parcel(stream.getvalue()), packer.left_out


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, lasting: Sequence[object]) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._lasting = {id(part) for part in lasting}
        self.left_out: list[object] = []

    def persistent_id(self, part: object) -> int | None:
        if id(part) not in self._lasting:
            return None
        self.left_out.append(part)
        return len(self.left_out) - 1

    def reducer_override(self, part: object) -> Any:
        return (Elsewhere, (part.width,)) if isinstance(part, ShardedLoss) else super().reducer_override(part)


class _Unpacker(pickle.Unpickler):
    def __init__(self, payload: bytes, parts: Sequence[Parcel]) -> None:
        super().__init__(io.BytesIO(payload))
        self._parts = parts

    def persistent_load(self, index: int) -> Any:
        return self._parts[index].open()
