"""The first stage of every structure: read chunks, and build partial structures from them.

A task cannot know its samples' ids, since earlier files may be bad or hold any number of records.
So it marks its runs with *local ids*: one for each chunk, and when reading per record one more
for each title. `sample_ids.py` turns them into sample ids once everything is read.
"""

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
from dkmer.sequences.chunks import COMPRESSION_RATIO, Chunk, split
from dkmer.sequences.names import COMPRESSED_NAME
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source
from dkmer.store.scratch import Scratch, Stored

_SMALLEST_TASK, _LARGEST_TASK = 1 << 23, 1 << 29  # bytes of text
MOST_CHUNKS = 1 << 13  # in a task
_TASKS_A_WORKER = 8
_OPENING_COST = 1 << 16  # Opening a file takes as long as reading this many bytes.

Builder = Callable[[Iterator[Runs], int], Iterator[tuple[Array, Array]]]
"""From runs and a memory budget to partial structures: rows by bin, and where each bin starts."""


class ChunkReport(NamedTuple):
    """What one chunk held."""

    first_local_id: int
    records: int
    names: bytes
    """A line for each record's name, when reading per record."""
    error: str | None


class TaskReport(NamedTuple):
    """What one task read and built."""

    chunks: list[ChunkReport]
    has_kmers: Array
    """For each local id, whether it had a run."""
    partials: list[tuple[Stored, Array]]
    """Each partial structure's rows, and where each bin starts among them."""


class Reading(NamedTuple):
    """What all the tasks read."""

    tasks: list[TaskReport]
    sources: list[list[tuple[int, ChunkReport]]]
    """For each source its chunks in order, each as the number of its task and its report."""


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
        ids_with_runs: list[Array] = []
        runs = self._runs(chunks, reports, ids_with_runs)
        partials = [
            (self.scratch.put("partial", rows), starts)
            for rows, starts in self.builder(runs, self.memory)
        ]
        has_kmers = np.zeros(self._next_local_id(reports), bool)
        for local_ids in ids_with_runs:
            has_kmers[local_ids] = True
        return TaskReport(reports, has_kmers, partials)

    def _runs(
        self, chunks: Sequence[Chunk], reports: list[ChunkReport], ids_with_runs: list[Array]
    ) -> Iterator[Runs]:
        """Yield the chunks' runs, and add to the two lists on the way."""
        reader = Reader(self.k, self.per_record)
        for chunk in chunks:
            first_id = self._next_local_id(reports)
            last_id = -1
            error = None
            try:
                for runs in reader.read(chunk, first_id):
                    stop_if_abandoned()
                    if runs.sample_ids[-1] != last_id:
                        is_new = np.diff(runs.sample_ids, prepend=last_id) != 0
                        ids_with_runs.append(runs.sample_ids[is_new])
                        last_id = int(runs.sample_ids[-1])
                    yield runs
            except InputError as fault:
                if chunk.is_whole and not self.skip_bad:
                    raise
                error = str(fault)
            # After an error the count only has to cover the local ids that were given runs.
            records = max(last_id - first_id, 0) if error else reader.records
            reports.append(ChunkReport(first_id, records, bytes(reader.names), error))

    def _next_local_id(self, reports: list[ChunkReport]) -> int:
        if not reports:
            return 0
        latest = reports[-1]
        titles = latest.records if self.per_record else 0
        return latest.first_local_id + 1 + titles


def read_sources(
    sources: Sequence[Source], task: ReadTask, runner: Runner, whole_runs: bool
) -> Reading:
    """Read every source.

    An error in a chunk may only mean a wrong cut, so such a source is read again in one piece.
    """
    originals = sources
    sources = portable(originals, task.scratch, runner)
    size = runner.chunk_size or _task_size(sources, runner.workers)
    reading = Reading([], [[] for _ in sources])
    plan = [
        (number, chunk)
        for number, source in enumerate(sources)
        for chunk in split(source, size, whole_runs)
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
    for source in originals:
        source.check_unchanged()
    return reading


def portable(sources: Sequence[Source], scratch: Scratch, runner: Runner) -> list[Source]:
    """The sources, with those that a worker could not open copied to scratch space."""
    if not runner.is_remote:
        return list(sources)
    runner.check_visible(
        source.location for source in sources if source.is_portable and source.stamp
    )
    return [source if source.is_portable else scratch.copy_of(source) for source in sources]


def _task_size(sources: Sequence[Source], workers: int) -> int:
    """How many bytes of text a task should read."""
    total = sum(_cost(Chunk(source)) for source in sources)
    return int(np.clip(total // (_TASKS_A_WORKER * workers), _SMALLEST_TASK, _LARGEST_TASK))


def _batched(chunks: Sequence[Chunk], size: int) -> list[list[Chunk]]:
    """The chunks in order, in batches of about `size` bytes of text."""
    batches: list[list[Chunk]] = []
    room = 0
    for chunk in chunks:
        cost = _cost(chunk)
        if room < cost // 2 or len(batches[-1]) == MOST_CHUNKS:
            batches.append([])
            room = size
        batches[-1].append(chunk)
        room -= cost
    return batches


def _run(
    plan: list[tuple[int, Chunk]], size: int, task: ReadTask, runner: Runner, reading: Reading
) -> None:
    """Read chunks, each given with the number of its source, and add the reports to `reading`."""
    batches = _batched([chunk for _, chunk in plan], size)
    if len(batches) < runner.workers:
        batches = [[replace(chunk, ahead=True) for chunk in batch] for batch in batches]
    source_numbers = (number for number, _ in plan)
    samples = 0

    def collect(report: TaskReport) -> None:
        nonlocal samples
        for chunk_report in report.chunks:
            reading.sources[next(source_numbers)].append((len(reading.tasks), chunk_report))
            if task.per_record:
                samples += chunk_report.records
        reading.tasks.append(report)
        check_samples(samples)

    runner.each("Reading", task, batches, collect, ahead=len(batches))


def _cost(chunk: Chunk) -> int:
    """About how many bytes of text a chunk has. A file's name is hint enough of compression."""
    if chunk.source.size is None:
        return _LARGEST_TASK
    size = (chunk.stop or chunk.source.size) - chunk.start
    if chunk.bgzf or COMPRESSED_NAME.search(chunk.source.label):
        size *= COMPRESSION_RATIO
    return size + _OPENING_COST
