"""One solve's use of a cluster: it pins tasks to workers, outlives their loss, and leaves nothing behind.

Pins are strict, so that Dask never moves a node's data to balance its load. Dask would then wait for a
dead worker forever, so every wait here is watched.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import itertools
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import dask
import distributed
import numpy as np
from dask.task_spec import Task, TaskRef
from dask.utils import parse_timedelta

from splitmodel.backends.cluster.connection import connect
from splitmodel.backends.cluster.resident import Resident, evict
from splitmodel.errors import SolverError

T = TypeVar("T")

_MOST_LOSSES = 3  # in one piece of work, which by then is likely their cause
_WATCH_EVERY = 0.5  # seconds
_POLL_EVERY = 0.02
_TIDYING = 2.0
_DROPPED = (concurrent.futures.CancelledError, distributed.KilledWorker)
_BROKEN_LINK = (OSError, asyncio.TimeoutError, *_DROPPED)


class Lost(Exception):
    """Something that was placed on a worker is gone."""


class Graph:
    """Tasks to send in one message. An argument may be a future, or what `add` gave."""

    def __init__(self, new_key: Callable[[str], Any]) -> None:
        self._new_key = new_key
        self.tasks: dict[Any, Any] = {}
        self.pins: dict[Any, str] = {}
        self.priorities: dict[Any, int] = {}

    def add(
        self, name: str, worker: str, function: Callable[..., Any], *args: Any, priority: int = 0
    ) -> TaskRef:
        key = self._new_key(name)
        self.priorities[key] = priority
        plain = [TaskRef(arg.key) if isinstance(arg, distributed.Future) else arg for arg in args]
        self.tasks[key], self.pins[key] = Task(key, _quietly, function, *plain), worker
        return TaskRef(key)


def _quietly(function: Callable[..., T], *args: Any) -> T:
    # As on the client, overflow is found by its results.
    with np.errstate(all="ignore"):
        return function(*args)


class Crew:
    """Use it within `persevere` or `once`. A loss empties `placed`, and releases all that was sent."""

    def __init__(self) -> None:
        self.placed: dict[Any, Any] = {}
        self._stack = ExitStack()
        self._token, self._count = uuid.uuid4().hex, itertools.count()
        self._threads: dict[str, int] = {}
        self._used: set[str] = set()
        self._futures: dict[Any, Any] = {}
        self._spent: list[Any] = []
        self._chunks: dict[str, list[Any]] = {}  # these outlive a loss, since Dask computes them again
        self._failure: str | None = None
        self._is_closed = False
        self._patience = float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))

    @cached_property
    def client(self) -> Any:
        return connect(self._stack)

    def persevere(self, work: Callable[[], T]) -> T:
        """Do `work`, and again from its start whenever a worker is lost."""
        losses = 0
        while True:
            try:
                return self.once(work)
            except Lost:
                self.give_up_after(losses := losses + 1)

    def once(self, work: Callable[[], T]) -> T:
        """Do `work`, or clear up after a loss and raise `Lost`."""
        if self._failure is not None:
            raise SolverError(self._failure)
        client = self.client
        try:
            return work()
        except Lost:
            self.release(list(self._futures.values()))
            self.placed, self._threads, self._used = {}, {}, set()
            time.sleep(_WATCH_EVERY)  # for the scheduler to learn of it too
            raise
        except KeyboardInterrupt as error:
            # A notebook keeps the traceback, whose frames may hold futures that were not yet noted.
            traceback.clear_frames(error.__traceback__)
            raise
        except Exception as error:
            if client.status != "running" and self._failure is None:
                self._fail("The connection to the Dask scheduler is closed.", error)
            raise

    def give_up_after(self, losses: int) -> None:
        """Fail if so many losses in one piece of work are too many."""
        if losses >= _MOST_LOSSES:
            self._fail(
                f"Dask workers were lost {_MOST_LOSSES} times with no progress between. Look in their logs "
                "for the cause; too little memory is the usual one."
            )

    def workers(self) -> dict[str, int]:
        """The threads of each worker, which stay the same until one is lost."""
        deadline = time.monotonic() + self._patience
        while not self._threads:
            running = {address: info for address, info in self._roll().items() if info["status"] == "running"}
            self._threads = {address: running[address]["nthreads"] for address in sorted(running)}
            if not running:
                if time.monotonic() > deadline:
                    self._fail(f"The Dask cluster has had no running worker for {self._patience:g} seconds.")
                time.sleep(_POLL_EVERY)
        return self._threads

    def send(self, data: object, worker: str) -> Any:
        """A future of `data`, on that worker."""
        key = f"splitmodel-data-{self._token}{next(self._count)}"
        self._used.add(worker)

        async def scatter() -> Any:
            """It may finish after an interrupt has ended the solve."""
            future = (await self.client.scatter({key: data}, workers=[worker], asynchronous=True))[key]
            self._futures[key] = future
            if self._is_closed:
                self.release([future])
            return future

        return self._await(scatter())

    def seat(self, kind: type[Resident], worker: str) -> Any:
        """A future of a new resident. It is sent, for Dask would try to redo a task that made a lost one."""
        return self.send(kind(self._token, next(self._count)), worker)

    def graph(self) -> Graph:
        return Graph(lambda name: (f"splitmodel-{name}-{self._token}", next(self._count)))

    def submit(self, graph: Graph, wanted: Sequence[TaskRef]) -> list[Any]:
        """Futures of the wanted tasks."""
        self._used.update(graph.pins.values())
        with dask.annotate(workers=graph.pins.get, priority=graph.priorities.get), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a restart sends z along
            futures = self.client.get(graph.tasks, [ref.key for ref in wanted], sync=False)
        self._futures.update({future.key: future for future in futures})
        return futures

    def run(self, graph: Graph, wanted: Sequence[TaskRef]) -> list[Any]:
        """The results of the wanted tasks."""
        futures = self.submit(graph, wanted)
        # The client spaces its messages 10 ms apart, so an earlier release would have held this graph up.
        self.release(self._spent)
        self._spent = futures
        return self._await(self.client.gather(futures, asynchronous=True), futures)

    def hold(self, arrays: Sequence[Any]) -> list[list[Any]]:
        """The futures of each dask array's chunks, once all are in the workers' memory."""
        self.workers()
        new = {array.name: array for array in arrays if array.name not in self._chunks}
        for name, array in zip(new, self.client.persist(list(new.values())) if new else (), strict=True):
            futures = {future.key: future for future in distributed.futures_of(array)}
            self._chunks[name] = [futures[key] for key in dask.core.flatten(array.__dask_keys__())]
        chunks = [future for array in arrays for future in self._chunks[array.name]]
        self._watch(lambda: _settles(chunks), chunks)
        for future in chunks:
            if future.status in ("cancelled", "error"):
                try:
                    future.result()
                except _DROPPED as error:
                    self._fail(
                        "A chunk of a dask array is lost, and Dask cannot compute it again. Build the array "
                        "anew; chunks that are read from storage, unlike scattered ones, survive a worker.",
                        error,
                    )
        return [self._chunks[array.name] for array in arrays]

    def holders(self, futures: Sequence[Any]) -> list[list[str]]:
        """The workers that have each future's data."""
        found = self.client.who_has(futures)
        holders = [sorted(found.get(future.key, ())) for future in futures]
        if not all(holders):
            raise Lost
        return holders

    def release(self, futures: Iterable[Any]) -> None:
        for future in futures:
            self._futures.pop(future.key, None)
            future.release()

    def close(self) -> None:
        self._is_closed = True
        with self._stack:
            # Releasing, unlike cancelling, leaves alone the chunks that the user holds too.
            self.release([*itertools.chain(*self._chunks.values()), *self._futures.copy().values()])
            self.placed, self._chunks = {}, {}
            if self._used and self.client.status == "running":
                deadline = time.monotonic() + _TIDYING
                with suppress(*_BROKEN_LINK):
                    while self._is_remembered() and time.monotonic() < deadline:
                        time.sleep(_POLL_EVERY)
                    self.client.run(evict, self._token, on_error="ignore", callback_timeout=_TIDYING)

    def _is_remembered(self) -> bool:
        return any(self._token in str(key) for keys in self.client.has_what().values() for key in keys)

    def _await(self, call: Coroutine[Any, Any, T], tasks: Sequence[Any] = ()) -> T:
        answer = asyncio.run_coroutine_threadsafe(call, self.client.loop.asyncio_loop)
        self._watch(lambda: bool(concurrent.futures.wait([answer], _WATCH_EVERY).done), tasks)
        try:
            return answer.result()
        except Exception as error:
            states = {task.status for task in tasks}
            # The user's code may raise OSError too.
            is_own = "error" in states and not isinstance(error, _DROPPED)
            # A scheduler that has lost a task's input may cancel or fail it with an error of its own.
            is_cut = isinstance(error, _BROKEN_LINK) or "cancelled" in states
            if (is_cut and not is_own) or not self._used <= self._roll().keys():
                raise Lost from error
            raise

    def _watch(self, finishes: Callable[[], bool], tasks: Sequence[Any]) -> None:
        """Return when `finishes`, which waits a little each time, says so."""
        busy = time.monotonic()
        while not finishes():
            roll = self._roll()
            if not self._used <= roll.keys():
                raise Lost
            at_work = [address for address, keys in self.client.processing().items() if keys]
            is_moving = any(roll.get(address, {}).get("status") == "running" for address in at_work)
            if is_moving or all(task.done() for task in tasks):
                busy = time.monotonic()
            elif time.monotonic() - busy > self._patience:
                self._fail(
                    f"No Dask worker has taken up the solve's tasks for {self._patience:g} seconds. The "
                    "workers may be paused for lack of memory, or a chunk may be pinned to one that is gone."
                )

    def _roll(self) -> dict[str, Any]:
        try:
            return self.client.sync(self.client.scheduler.identity)["workers"]
        except OSError as error:
            self._fail("The Dask scheduler cannot be reached.", error)

    def _fail(self, reason: str, cause: BaseException | None = None) -> NoReturn:
        self._failure = reason
        raise SolverError(reason) from cause


def _settles(futures: Sequence[Any]) -> bool:
    deadline = time.monotonic() + _WATCH_EVERY
    while not all(future.done() for future in futures):
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_EVERY)
    return True
