"""Run tasks on this process's threads, or on a Dask cluster."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from dkmer.engine.encoding import digest_of
from dkmer.engine.journal import Journal
from dkmer.engine.options import parse_size
from dkmer.engine.progress import progress
from dkmer.engine.resources import INTERPRETER_BYTES, allowed_memory
from dkmer.errors import OptionError
from dkmer.options import RunOptions
from dkmer.store.scratch import Scratch

Item = TypeVar("Item")
Result = TypeVar("Result")

SMALLEST_TASK_BYTES = 50_000_000


def result_room(memory: int | None) -> int:
    """The bytes that a result may take of this process's budget, if it was given one."""
    return (memory - INTERPRETER_BYTES if memory else allowed_memory()) * 3 // 4


@dataclass(frozen=True)
class Work(Generic[Item, Result]):
    """One stage, as `Runner.each` describes it. `advance` is called as each task ends."""

    label: str
    function: Callable[[Item], Result]
    items: Sequence[Item]
    consume: Callable[[Result], object]
    ahead: int
    advance: Callable[[], object]


class Runner(ABC):
    """Runs each stage of a job: one function, over many items."""

    workers: int
    """How many tasks to plan for at a time."""
    task_memory: int
    """The bytes that one task may use."""
    result_room: int
    """The bytes that this process may fill with a result, such as a whole matrix."""
    is_remote: bool
    """Tasks run in other processes."""

    def __init__(self, options: RunOptions) -> None:
        self.chunk_size = parse_size(options.get("chunk_size"), "chunk size")
        self._memory = parse_size(options.get("memory"), "memory")
        least = INTERPRETER_BYTES + 2 * SMALLEST_TASK_BYTES
        if self._memory and self._memory < least:
            megabytes = least // 10**6
            raise OptionError(f"memory must be at least {megabytes}MB, not {options['memory']}")
        self.result_room = result_room(None if self.is_remote else self._memory)
        self._quiet = options.get("quiet", False)
        folder = options.get("scratch")
        self.chosen_scratch = os.fspath(folder) if folder else None
        self._journal: Journal | None = None
        self._stage = ""

    def resume(self, journal: Journal, job: str, workers: int) -> None:
        """From now on keep all in the journal's folder, and plan as the job's first run did."""
        self._journal = journal
        self._stage = job
        self.workers = workers

    def depend_on(self, facts: object) -> None:
        """From now on, take over an earlier run's tasks only if that run had the same facts."""
        if self._journal:
            self._stage = digest_of([self._stage, facts])

    def map(
        self, label: str, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """The function's result for each item, in order. All are held, so they should be small."""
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
        *,
        is_journaled: bool = True,
    ) -> None:
        """Pass the results to `consume` in order, with no more than `ahead` of them in memory.

        Results that are quicker to make again than to keep should not be journaled.
        """
        if self._journal and is_journaled:
            # A task's meaning can depend on how the stages before it were cut up.
            function = partial(self._journal.once, self._stage + label, function)
            self._stage = digest_of([self._stage, label, list(items)])
        if items:
            with progress(label, len(items), self._quiet) as advance:
                self._run(Work(label, function, items, consume, ahead or self.workers + 1, advance))
            self._plan_next_stage()

    def _plan_next_stage(self) -> None:
        """Count the workers that have joined, or on resuming as many as the first run did."""
        workers = self._workers_now()
        if self._journal:
            name = f"workers-{self._stage}"
            if noted := self._journal.recall(name):
                workers = noted
            elif self.is_remote:
                self._journal.note(name, workers)
            self._stage = digest_of([self._stage, workers])
        self.workers = workers

    def _workers_now(self) -> int:
        return self.workers

    def scratch(self) -> Scratch:
        """Scratch space that every task can reach."""
        return self._journal.scratch if self._journal else self._new_scratch()

    def reserve(self, size: int) -> None:  # noqa: B027
        """From now on, plan tasks so that a result of `size` bytes fits beside them."""

    def make_room(self, size: int) -> bool:
        """From now on, run fewer tasks at a time if each needs `size` bytes. Says if they fit."""
        return size <= self.task_memory

    def check_visible(self, paths: Iterable[str]) -> None:  # noqa: B027
        """Fail now if a worker cannot see one of these paths."""

    @abstractmethod
    def _new_scratch(self) -> Scratch: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _run(self, work: Work[Item, Result]) -> None: ...
