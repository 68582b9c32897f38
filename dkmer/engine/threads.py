"""Run tasks on the threads of this process."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from dkmer.engine.options import RunOptions
from dkmer.engine.resources import INTERPRETER_BYTES, allowed_cores, allowed_memory
from dkmer.engine.runner import SMALLEST_TASK_BYTES, Item, Result, Runner
from dkmer.errors import DkmerError
from dkmer.store.scratch import Scratch

# Scratch space keeps at most this many bytes in memory. Beyond it the page cache serves as well.
_MOST_HELD = 1 << 27
# To order a graph of this shape, Dask takes memory in the square of its tasks.
_MOST_IN_A_GRAPH = 1024

_local = threading.local()


def stop_if_abandoned() -> None:
    """Long tasks call this now and then, so that an error or Ctrl-C ends them promptly."""
    if getattr(_local, "stage", None) and _local.stage.abandoned:
        raise DkmerError("the job was stopped")


class ThreadRunner(Runner):
    """Runs tasks on Dask's threaded scheduler, which needs no start and opens no socket."""

    is_remote = False

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        budget = self._memory or allowed_memory() * 3 // 4
        usable = max(budget - INTERPRETER_BYTES, 2 * SMALLEST_TASK_BYTES)
        self._scratch_room = min(usable // 8, _MOST_HELD)
        # Two scratch spaces can be in use at once: a collection's, and its comparison's.
        usable -= 2 * self._scratch_room
        self.workers = min(options.get("threads") or allowed_cores(), usable // SMALLEST_TASK_BYTES)
        self.task_memory = usable // self.workers
        self._pool = ThreadPoolExecutor(self.workers, thread_name_prefix="dkmer")

    def reserve(self, size: int) -> None:
        self.task_memory = max(self.task_memory - size // self.workers, self.task_memory // 16)

    def _new_scratch(self) -> Scratch:
        return Scratch(self.chosen_scratch, self._scratch_room)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _each(
        self,
        label: str,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        consume: Callable[[Result], object],
        ahead: int,
        advance: Callable[[], object],
    ) -> None:
        from dask.threaded import get

        stage = _Stage()

        def work(number: int, *_: object) -> list[Result]:
            result = stage.run(function, items[number])
            with stage.changed:
                advance()
            return [result]  # Emptying this box frees the result, whatever Dask still refers to.

        def hand_over(box: list[Result], *_: object) -> None:
            stage.run(consume, box.pop())

        try:
            for first in range(0, len(items), _MOST_IN_A_GRAPH):
                numbers = range(first, min(first + _MOST_IN_A_GRAPH, len(items)))
                # Handing over is a chain, and a task waits for the hand-over `ahead` places before.
                graph: dict[Any, Any] = {}
                for number in numbers:
                    gate = [("hand-over", number - ahead)] if number - ahead >= first else []
                    graph["work", number] = (partial(work, number), *gate)
                    before = [("hand-over", number - 1)] if number > first else []
                    graph["hand-over", number] = (hand_over, ("work", number), *before)
                get(graph, ("hand-over", numbers[-1]), pool=self._pool, chunksize=1)
        finally:
            stage.abandon()


class _Stage:
    """Knows which tasks are running, so that none writes after its job has cleaned up."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.abandoned = False
        self._running = 0

    def run(self, function: Callable[[Item], Result], item: Item) -> Result:
        _local.stage = self
        with self.changed:
            stop_if_abandoned()
            self._running += 1
        try:
            return function(item)
        finally:
            with self.changed:
                self._running -= 1
                self.changed.notify_all()

    def abandon(self) -> None:
        with self.changed:
            self.abandoned = True
            # A task may be waiting on a pipe that never ends.
            self.changed.wait_for(lambda: not self._running, timeout=3)
