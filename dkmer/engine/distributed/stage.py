"""Feed one stage's tasks to the cluster, and take their results in order."""

import contextlib
import itertools
import operator
import pickle
import uuid
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cloudpickle
import distributed
from dask.task_spec import Task

from dkmer.engine.distributed import tasks
from dkmer.engine.distributed.workers import GLANCE_SECONDS, Workers
from dkmer.engine.runner import Work

# Tasks in flight for each thread. An adaptive cluster grows by how many are waiting.
_FEWEST_AHEAD, _MOST_AHEAD = 2, 32
_SMALL_FUNCTION = 1 << 14  # A function of up to this many bytes goes with every task.


class Stage:
    """No more than `ahead` results wait to be taken, unless the cluster would then be idle."""

    def __init__(
        self,
        client: distributed.Client,
        workers: Workers,
        work: Work[Any, Any],
        pickled_function: bytes,
        paths: Iterable[str],
    ) -> None:
        self._client = client
        self._workers = workers
        self._items = work.items
        self._ahead = work.ahead
        # Dask learns how long tasks take by the words with which their names begin.
        self._name = f"dkmer-{work.label.lower()}-{uuid.uuid4().hex}"
        self._pending: deque[distributed.Future] = deque()
        self._submitted = 0
        self._moves = itertools.count()
        needs = tasks.Needs(self._name, tasks.identity(), tuple(sorted(paths)))
        # The function carries what all tasks share. It travels as bytes, which a task unpickles:
        # a worker that lacks dkmer would die of any message that named it.
        pickled = pickle.dumps(tasks.Shared(pickled_function, needs))
        self._shared: Any = Task(None, pickle.loads, pickled)
        self._setup: list[distributed.Future] = []
        # A large one becomes a task's result, which reaches each worker once and, unlike scattered
        # data, can be made again if a worker dies.
        if len(pickled) > _SMALL_FUNCTION:
            key = f"dkmer-setup-{uuid.uuid4().hex}"
            self._shared = client.submit(pickle.loads, pickled, key=key)
            self._setup.append(self._shared)

    def results(self) -> Iterator[Any]:
        while self._submitted < len(self._items) or self._pending:
            if self._workers.glance():
                self._move_from_paused_workers()
            self._fill_window()
            for result, error in self._finished():
                if error:
                    raise error
                yield result

    def close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):
                self._client.cancel([*self._pending, *self._setup])

    def _fill_window(self) -> None:
        threads = max(self._workers.threads, 1)
        window = min(max(self._ahead, _FEWEST_AHEAD * threads + 1), _MOST_AHEAD * threads)
        stop = min(self._submitted + window - len(self._pending), len(self._items))
        # Until a stage has more than two tasks a thread, Dask gives them all to the worker that
        # holds a large function. So the first are dealt out here.
        hands = self._hands() if self._setup and self._submitted < 2 * threads else []
        while hands and self._submitted < min(stop, 2 * threads):
            address = hands[self._submitted % len(hands)]
            self._pending += self._submit([self._submitted], address)
            self._submitted += 1
        if self._submitted < stop:
            self._pending += self._submit(range(self._submitted, stop))
            self._submitted = stop

    def _hands(self) -> list[str]:
        """An address for each thread. Every worker comes once before any comes twice."""
        running = sorted(self._workers.running, key=lambda worker: worker.is_busy)
        turns = range(max((worker.threads for worker in running), default=0))
        return [worker.address for turn in turns for worker in running if turn < worker.threads]

    def _submit(
        self, numbers: Sequence[int], address: str | None = None, name: str | None = None
    ) -> list[distributed.Future]:
        """With an address, the tasks go to that worker first, but others may take them."""
        return list(
            self._client.map(
                operator.call,
                [self._shared] * len(numbers),
                [cloudpickle.dumps(self._items[number]) for number in numbers],
                key=[(name or self._name, number) for number in numbers],
                priority=-numbers[0],
                workers=address,
                allow_other_workers=address is not None,
            )
        )

    def _finished(self) -> Iterator[tasks.Outcome]:
        """The outcomes that are next in order, after waiting a moment for the first."""
        try:
            self._pending[0].exception(timeout=GLANCE_SECONDS)  # This fetches no result.
        except TimeoutError as timeout:
            # Dask keeps the error in a frame of its own traceback. That cycle would hold all the
            # callers' frames, and so their scratch folders, until garbage is collected.
            timeout.__traceback__ = None
            return
        done = itertools.takewhile(distributed.Future.done, self._pending)
        futures = list(itertools.islice(done, self._ahead))
        try:
            outcomes = deque(self._client.gather(futures))
        except ImportError:
            # A worker that lacks dkmer cannot even check itself, and Dask would not name it.
            self._workers.check_versions()
            raise
        futures.clear()
        while outcomes:
            self._pending.popleft()
            yield outcomes.popleft()

    def _move_from_paused_workers(self) -> None:
        """A paused worker starts no task, and Dask does not always take its tasks away."""
        paused = [worker.address for worker in self._workers.all if worker.is_paused]
        hands = self._hands()
        if not paused or not hands:
            return
        self._workers.warn_once(
            "paused", f"worker {paused[0]} has paused for lack of memory; others take its tasks"
        )
        waiting = {key for keys in self._client.processing(paused).values() for key in keys}
        if not waiting:
            return
        stacks = self._client.call_stack(keys=list(waiting))
        waiting -= {key for by_key in stacks.values() for key in by_key}
        first = self._submitted - len(self._pending)
        for place, future in enumerate(list(self._pending)):
            if future.key in waiting:
                move = next(self._moves)
                address = hands[move % len(hands)]
                name = f"{self._name}-{move}"
                (self._pending[place],) = self._submit([first + place], address, name)
