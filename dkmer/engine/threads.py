"""Run tasks on the threads of this process."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Generic

import numpy as np

from dkmer.engine.allocator import release_memory_above
from dkmer.engine.resources import INTERPRETER_BYTES, allowed_cores, allowed_memory
from dkmer.engine.runner import SMALLEST_TASK_BYTES, Item, Result, Runner, Work
from dkmer.errors import DkmerError
from dkmer.kernels.jit import Array
from dkmer.options import RunOptions
from dkmer.store.scratch import Scratch

# Scratch space keeps at most this many bytes in memory. Beyond it the page cache serves as well.
_MOST_HELD = 1 << 27

_local = threading.local()


def stop_if_abandoned() -> None:
    """Long tasks call this now and then, so that an error or Ctrl-C ends them promptly."""
    if getattr(_local, "stage", None) and _local.stage.is_abandoned:
        raise DkmerError("the job was stopped")


def reusable_words(use: str, count: int) -> Array:
    """An array of uint64, with any content. This thread's next task of the stage gets it again.

    The allocator gives a very large array straight back, and new memory is slow to touch.
    """
    kept = _local.arrays if getattr(_local, "stage", None) else {}
    if len(kept.get(use, ())) <= count:
        kept.pop(use, None)
        kept[use] = np.empty(count + count // 4 + 1, np.uint64)
    return kept[use][:count]


class ThreadRunner(Runner):
    """Runs tasks on a pool of threads, which opens no socket.

    A stage is a plain list of tasks, so it needs none of Dask's threaded scheduler. Importing that
    would add almost half to the time of a small job.
    """

    is_remote = False

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        self._budget = self._memory or allowed_memory() * 3 // 4
        usable = max(self._budget - INTERPRETER_BYTES, 2 * SMALLEST_TASK_BYTES)
        self._scratch_room = min(usable // 8, _MOST_HELD)
        # Two scratch spaces can be in use at once: a collection's, and its comparison's.
        usable -= 2 * self._scratch_room
        self.workers = min(options.get("threads") or allowed_cores(), usable // SMALLEST_TASK_BYTES)
        self.task_memory = usable // self.workers
        self._threads = self.workers
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="dkmer")

    def reserve(self, size: int) -> None:
        self.task_memory = max(self.task_memory - size // self.workers, self.task_memory // 16)

    def make_room(self, size: int) -> bool:
        usable = self._threads * self.task_memory
        self._threads = max(min(self._threads, usable // max(size, 1)), 1)
        self.workers = min(self.workers, self._threads)
        self.task_memory = usable // self._threads
        return super().make_room(size)

    def _new_scratch(self) -> Scratch:
        return Scratch(self.chosen_scratch, self._scratch_room)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _run(self, work: Work[Item, Result]) -> None:
        stage = _Stage(work)
        try:
            for _ in range(min(self._threads, len(work.items))):
                self._pool.submit(stage.work)
            stage.wait()
        finally:
            stage.abandon()
        release_memory_above(self._budget // 2)


class _Stage(Generic[Item, Result]):
    """Gives tasks to the threads in order, and has one of them at a time hand the results over."""

    def __init__(self, work: Work[Item, Result]) -> None:
        self._work = work
        self.is_abandoned = False
        # The condition guards all that follows.
        self._changed = threading.Condition()
        self._started = 0
        self._handed_over = 0
        self._results: dict[int, Result] = {}
        self._working_threads = 0
        self._error: BaseException | None = None

    def work(self) -> None:
        """Run tasks on this thread until there are none left."""
        _local.stage = self
        _local.arrays = {}
        with self._changed:
            self._working_threads += 1
        try:
            while (number := self._next_task()) is not None:
                self._keep(number, self._work.function(self._work.items[number]))
                self._hand_over()
        except BaseException as error:
            with self._changed:
                if self._error is None:
                    self._error = error
                self.is_abandoned = True
        finally:
            _local.stage = None
            _local.arrays = None
            with self._changed:
                self._working_threads -= 1
                self._changed.notify_all()

    def _next_task(self) -> int | None:
        with self._changed:
            while not self.is_abandoned and self._started < len(self._work.items):
                if self._started < self._handed_over + self._work.ahead:
                    self._started += 1
                    return self._started - 1
                self._changed.wait()
        return None

    def _keep(self, number: int, result: Result) -> None:
        with self._changed:
            self._results[number] = result
            self._work.advance()

    def _hand_over(self) -> None:
        """While one thread consumes the next result, the others find it gone and go on working."""
        while True:
            with self._changed:
                if self.is_abandoned or self._handed_over not in self._results:
                    return
                result = self._results.pop(self._handed_over)
            self._work.consume(result)
            del result
            with self._changed:
                self._handed_over += 1
                self._changed.notify_all()

    def wait(self) -> None:
        """Return when every result has been handed over, or raise the first error."""
        with self._changed:
            self._changed.wait_for(
                lambda: self.is_abandoned or self._handed_over == len(self._work.items)
            )
            if self._error is not None:
                raise self._error

    def abandon(self) -> None:
        """Start no more tasks and wait for the others, so that none writes after the clean-up."""
        with self._changed:
            self.is_abandoned = True
            self._changed.notify_all()
            # A task may be waiting on a pipe that never ends.
            self._changed.wait_for(lambda: not self._working_threads, timeout=3)
