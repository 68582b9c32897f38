"""Run tasks on Dask: on this process's threads, or on a cluster."""

import os
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from dkmer.errors import DkmerError, OptionError
from dkmer.jobs.options import (
    RunOptions,
    allowed_cores,
    allowed_memory,
    check_options,
    parse_size,
)
from dkmer.jobs.progress import progress
from dkmer.store.journal import Journal, digest_of
from dkmer.store.scratch import Scratch

Item = TypeVar("Item")
Result = TypeVar("Result")

_INTERPRETER = 200_000_000  # Python, its libraries and the compiled kernels
_SMALLEST_TASK = 50_000_000
_MOST_HELD = 1 << 27  # beyond this the page cache serves as well, and memory stays flat
_local = threading.local()


class Runner(ABC):
    """Runs each stage of a job: one function, over many items."""

    workers: int
    """How many tasks to plan for at a time."""
    task_memory: int
    """The bytes that one task may use."""
    is_remote: bool

    def __init__(self, options: RunOptions) -> None:
        self.chunk_size = parse_size(options.get("chunk_size"), "chunk size")
        self._memory = parse_size(options.get("memory"), "memory")
        if self._memory and self._memory < _INTERPRETER + 2 * _SMALLEST_TASK:
            least = (_INTERPRETER + 2 * _SMALLEST_TASK) // 10**6
            raise OptionError(f"memory must be at least {least}MB, not {options['memory']}")
        self._quiet = options.get("quiet", False)
        self.chosen_scratch = os.fspath(folder) if (folder := options.get("scratch")) else None
        self._journal: Journal | None = None
        self._stage = ""

    def resume(self, journal: Journal, job: str, workers: int) -> None:
        """From now on keep all in the journal's folder, and plan as the job's first run did."""
        self._journal, self._stage, self.workers = journal, job, workers

    def map(
        self, label: str, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """The results, in order. They should be small."""
        results: list[Result] = []
        self.each(label, function, items, results.append, ahead=len(items))
        return results

    def each(
        self,
        label: str,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        consume: Callable[[Result], object],
        ahead: int | None = None,
    ) -> None:
        """Pass the results to `consume` in order, with no more than `ahead` of them in memory."""
        if self._journal:
            # A task's meaning can depend on how the stages before it were cut up.
            function = partial(self._journal.once, self._stage + label, function)
            self._stage = digest_of([self._stage, label, list(items)])
        if items:
            with progress(label, len(items), self._quiet) as advance:
                self._each(function, items, consume, ahead or self.workers + 1, advance)

    def scratch(self) -> Scratch:
        """Scratch space that every task can reach."""
        return self._journal.scratch if self._journal else self._new_scratch()

    def check_visible(self, paths: Iterable[str]) -> None:  # noqa: B027
        """Fail now if a worker cannot see one of these."""

    @abstractmethod
    def _new_scratch(self) -> Scratch: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _each(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        consume: Callable[[Result], object],
        ahead: int,
        advance: Callable[[], object],
    ) -> None: ...


@contextmanager
def running(options: RunOptions) -> Iterator[Runner]:
    """The runner that the options ask for: by default the active Client, or else threads."""
    check_options(options)
    scheduler = options.get("scheduler")
    runner: Runner
    if scheduler != "threads" and (scheduler or options.get("scheduler_file") or _has_client()):
        from dkmer.jobs.cluster import ClusterRunner

        runner = ClusterRunner(options)
    else:
        runner = ThreadRunner(options)
    try:
        yield runner
    except MemoryError as error:
        raise DkmerError("out of memory; set --memory to what this job may use") from error
    finally:
        runner.close()


def stop_if_abandoned() -> None:
    """Long tasks call this now and then, so that an error or Ctrl-C ends them promptly."""
    if getattr(_local, "stage", None) and _local.stage.abandoned:
        raise DkmerError("the job was stopped")


def _has_client() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        return sys.modules["distributed"].default_client() is not None
    except ValueError:
        return False


class ThreadRunner(Runner):
    """Dask's threaded scheduler: nothing to start, and no socket."""

    is_remote = False

    def __init__(self, options: RunOptions) -> None:
        super().__init__(options)
        usable = max((self._memory or allowed_memory() * 3 // 4) - _INTERPRETER, 2 * _SMALLEST_TASK)
        self._held = min(usable // 8, _MOST_HELD)
        usable -= 2 * self._held  # a collection, and the comparison of it
        self.workers = min(options.get("threads") or allowed_cores(), usable // _SMALLEST_TASK)
        self.task_memory = usable // self.workers
        self._pool = ThreadPoolExecutor(self.workers, thread_name_prefix="dkmer")

    def _new_scratch(self) -> Scratch:
        return Scratch(self.chosen_scratch, self._held)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _each(
        self,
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
            return [result]

        def hand_over(box: list[Result], *_: object) -> None:
            stage.run(consume, box.pop())

        # Handing over is a chain, and a task waits for the hand-over `ahead` places before it.
        graph: dict[Any, Any] = {}
        for number in range(len(items)):
            gate = [("hand-over", number - ahead)] * (number >= ahead)
            graph["work", number] = (partial(work, number), *gate)
            before = [("hand-over", number - 1)] * (number > 0)
            graph["hand-over", number] = (hand_over, ("work", number), *before)
        try:
            get(graph, ("hand-over", len(items) - 1), pool=self._pool, chunksize=1)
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
