"""The task of the first stage of every structure: read chunks, and build partial structures.

A task cannot know its samples' ids, since earlier files may be bad or hold any number of records.
So it marks its runs with *local ids*: one for each chunk, and when reading per record one more
for each title. `sample_ids.py` turns them into sample ids once everything is read.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkmer.engine.threads import stop_if_abandoned
from dkmer.engine.worker_faults import check_seen_here
from dkmer.errors import InputError
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.limits import check_samples
from dkmer.sequences.chunks import Chunk
from dkmer.sequences.lengths import ChunkLengths, Extent, extent_of
from dkmer.sequences.reader import Reader
from dkmer.store.scratch import Scratch, Stored

MOST_CHUNKS = 1 << 13  # in a task

Builder = Callable[[Iterator[Runs], int], Iterator[tuple[Array, Array]]]
"""From runs and a memory budget to partial structures: rows by bin, and where each bin starts."""


class ChunkReport(NamedTuple):
    """What one chunk held."""

    first_local_id: int
    records: int
    names: bytes
    """A line for each record's title, when reading per record."""
    error: str | None
    lengths: ChunkLengths | Extent | None = None
    """If they are measured. A chunk that is a whole sample has only their summary."""
    notes: tuple[str, ...] = ()
    has_dashes: bool = False
    holds_reads: bool = False
    qualities: tuple[int, int] = (0, 0)


class TaskReport(NamedTuple):
    """What one task read and built."""

    chunks: list[ChunkReport]
    kmers: Array
    """For each local id, how many k-mers it had, counting repeats."""
    partials: list[tuple[Stored, Array]]
    """Each partial structure's rows, and where each bin starts among them."""


SourceReport = list[tuple[int, ChunkReport]]
"""A source's chunks in order, each as the number of its task and its report."""


class TaskLog:
    """The reports of a job's reading tasks, as they come."""

    def __init__(self, per_record: bool) -> None:
        self.tasks: list[TaskReport] = []
        self._per_record = per_record
        self._records = 0

    def add(self, report: TaskReport, sources: Iterator[SourceReport]) -> None:
        """Keep a report, and add each of its chunks to the next of `sources`."""
        for chunk in report.chunks:
            next(sources).append((len(self.tasks), chunk))
            self._records += chunk.records if self._per_record else 0
        self.tasks.append(report)
        check_samples(self._records)


@dataclass(frozen=True)
class ReadTask:
    """Reads a batch of chunks."""

    k: int
    per_record: bool
    skip_bad: bool
    builder: Builder
    scratch: Scratch
    memory: int
    measures: bool = False
    """It reports the lengths of the records."""
    studies_reads: bool = False
    """It marks runs by their reads' names, and reports on their qualities."""

    def __call__(self, chunks: Sequence[Chunk]) -> TaskReport:
        reports: list[ChunkReport] = []
        counted: list[tuple[Array, Array]] = []
        runs = self._runs(chunks, reports, counted)
        partials = [
            (self.scratch.put("partial", rows), starts)
            for rows, starts in self.builder(runs, self.memory)
        ]
        kmers = np.zeros(self._next_local_id(reports), np.int64)
        for local_ids, counts in counted:
            kmers[local_ids] += counts
        return TaskReport(reports, kmers, partials)

    def _runs(
        self,
        chunks: Sequence[Chunk],
        reports: list[ChunkReport],
        counted: list[tuple[Array, Array]],
    ) -> Iterator[Runs]:
        """Yield the chunks' runs, and add to the two lists on the way."""
        reader = Reader(self.k, self.per_record, self.measures, self.studies_reads)
        for chunk in chunks:
            first_id = self._next_local_id(reports)
            last_id = -1
            error = None
            check_seen_here(chunk.source)
            try:
                for runs in reader.read(chunk, first_id):
                    stop_if_abandoned()
                    counted.append(runs.kmers_by_id(self.k))
                    last_id = int(runs.sample_ids[-1])
                    yield runs
            except InputError as fault:
                check_seen_here(chunk.source, has_failed=True)
                if chunk.is_whole and not self.skip_bad:
                    raise
                error = str(fault)
            # After an error the count only has to cover the local ids that were given runs.
            records = max(last_id - first_id, 0) if error else reader.records
            report = ChunkReport(first_id, records, bytes(reader.names), error)
            reports.append(report if error else self._with_findings(report, chunk, reader))

    def _with_findings(self, report: ChunkReport, chunk: Chunk, reader: Reader) -> ChunkReport:
        lengths: ChunkLengths | Extent | None = reader.lengths
        if reader.lengths and chunk.is_sample and not self.per_record:
            lengths = extent_of([reader.lengths])
        return report._replace(
            lengths=lengths,
            notes=tuple(reader.notes),
            has_dashes=reader.has_dashes,
            holds_reads=reader.holds_reads,
            qualities=reader.qualities,
        )

    def _next_local_id(self, reports: list[ChunkReport]) -> int:
        if not reports:
            return 0
        latest = reports[-1]
        titles = latest.records if self.per_record else 0
        return latest.first_local_id + 1 + titles
