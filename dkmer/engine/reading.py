"""The first stage of every structure: read chunks, and build partial structures from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.threads import stop_if_abandoned
from dkmer.errors import InputError
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.limits import check_samples
from dkmer.sequences.chunks import Chunk, split
from dkmer.sequences.names import COMPRESSED_NAME
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source
from dkmer.store.scratch import Scratch, Stored

_SMALLEST_TASK, _LARGEST_TASK = 1 << 23, 1 << 29  # bytes of text
MOST_CHUNKS = 1 << 13  # in a task
_TASKS_A_WORKER = 8
_OPENING_COST = 1 << 16

Builder = Callable[[Iterator[Runs], int], Iterator[tuple[Array, Array]]]
"""From runs and a memory budget to partial structures: rows by cell, and where each cell starts."""


class ChunkReport(NamedTuple):
    """What one chunk held. Its runs were those of the task's owners from `owner` on."""

    owner: int
    records: int
    names: bytes
    error: str | None


class TaskReport(NamedTuple):
    """What one task read and built. Owners are numbered within the task."""

    chunks: list[ChunkReport]
    has_kmers: Array
    """For each owner, whether it had a run."""
    partials: list[tuple[Stored, Array]]


class Reading(NamedTuple):
    """The tasks' reports, and for each source its chunks in order, as (task, chunk's report)."""

    tasks: list[TaskReport]
    sources: list[list[tuple[int, ChunkReport]]]


@dataclass(frozen=True)
class ReadTask:
    """Reads a batch of chunks."""

    k: int
    per_record: bool
    skip_bad: bool
    builder: Builder
    scratch: Scratch
    memory: int

    def __call__(self, chunks: Sequence[Chunk]) -> TaskReport:
        reports: list[ChunkReport] = []
        owners: list[Array] = []
        partials = [
            (self.scratch.put("partial", rows), starts)
            for rows, starts in self.builder(self._runs(chunks, reports, owners), self.memory)
        ]
        has_kmers = np.zeros(self._next_owner(reports), bool)
        for some in owners:
            has_kmers[some] = True
        return TaskReport(reports, has_kmers, partials)

    def _runs(
        self, chunks: Sequence[Chunk], reports: list[ChunkReport], owners: list[Array]
    ) -> Iterator[Runs]:
        reader = Reader(self.k, self.per_record)
        for chunk in chunks:
            owner, error, last = self._next_owner(reports), None, -1
            try:
                for runs in reader.read(chunk, owner):
                    stop_if_abandoned()
                    if runs.sample_ids[-1] != last:
                        owners.append(runs.sample_ids[np.diff(runs.sample_ids, prepend=last) != 0])
                        last = int(runs.sample_ids[-1])
                    yield runs
            except InputError as fault:
                if chunk.is_whole and not self.skip_bad:
                    raise
                error = str(fault)
            # After an error the count only has to cover the owners that were given runs.
            records = max(last - owner, 0) if error else reader.records
            reports.append(ChunkReport(owner, records, bytes(reader.names), error))

    def _next_owner(self, reports: list[ChunkReport]) -> int:
        return reports[-1].owner + 1 + reports[-1].records * self.per_record if reports else 0


def read_sources(
    sources: Sequence[Source], task: ReadTask, runner: Runner, whole_runs: bool
) -> Reading:
    """Read every source. One whose chunks fail is read again whole, for the truth about it."""
    given, sources = sources, portable(sources, task.scratch, runner)
    total = sum(_cost(Chunk(source)) for source in sources)
    size = runner.chunk_size or int(
        np.clip(total // (_TASKS_A_WORKER * runner.workers), _SMALLEST_TASK, _LARGEST_TASK)
    )
    reading = Reading([], [[] for _ in sources])
    plan = [
        (n, chunk) for n, source in enumerate(sources) for chunk in split(source, size, whole_runs)
    ]
    _run(plan, size, task, runner, reading)
    failed = [
        number
        for number, chunks in enumerate(reading.sources)
        if len(chunks) > 1 and any(report.error for _, report in chunks)
    ]
    for number in failed:
        reading.sources[number].clear()
    _run([(number, Chunk(sources[number])) for number in failed], size, task, runner, reading)
    for source in given:
        source.check_unchanged()
    return reading


def portable(sources: Sequence[Source], scratch: Scratch, runner: Runner) -> list[Source]:
    """The sources, with those that a worker could not open copied to scratch space."""
    if not runner.is_remote:
        return list(sources)
    runner.check_visible(one.location for one in sources if one.is_portable and one.stamp)
    return [one if one.is_portable else scratch.copy_of(one) for one in sources]


def _run(
    plan: list[tuple[int, Chunk]], size: int, task: ReadTask, runner: Runner, reading: Reading
) -> None:
    batches: list[list[Chunk]] = []
    room = 0
    for _, chunk in plan:
        if room < _cost(chunk) // 2 or len(batches[-1]) == MOST_CHUNKS:
            batches.append([])
            room = size
        batches[-1].append(chunk)
        room -= _cost(chunk)
    if len(batches) < runner.workers:
        batches = [[replace(chunk, ahead=True) for chunk in batch] for batch in batches]
    numbers = (number for number, _ in plan)
    samples = 0

    def collect(report: TaskReport) -> None:
        nonlocal samples
        for chunk_report in report.chunks:
            reading.sources[next(numbers)].append((len(reading.tasks), chunk_report))
            samples += chunk_report.records * task.per_record
        reading.tasks.append(report)
        check_samples(samples)

    runner.each("Reading", task, batches, collect, ahead=len(batches))


def _cost(chunk: Chunk) -> int:
    """About how many bytes of text. A file's name is hint enough to share out the work."""
    if chunk.source.size is None:
        return _LARGEST_TASK
    stored = (chunk.stop or chunk.source.size) - chunk.start
    packed = chunk.bgzf or COMPRESSED_NAME.search(chunk.source.label)
    return stored * (3 if packed else 1) + _OPENING_COST
