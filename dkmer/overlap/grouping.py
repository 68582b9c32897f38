"""The first stage of a comparison: reduce each range of buckets to colour classes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import narrowed
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.overlap.bins import Bins, sort_by_bin
from dkmer.overlap.buckets import add_totals
from dkmer.overlap.clade_guessing import guess_clades
from dkmer.overlap.clades import Clades
from dkmer.overlap.colour_classes import colour_classes
from dkmer.overlap.sources import EXTENT_COLOURS, BucketSource, HashRange, hash_ranges
from dkmer.overlap.terms import ColourClasses, split_sides
from dkmer.store.scratch import Scratch, Stored

_BATCH_COPIES = 12  # A task needs this many times a batch of classes, with its buckets.


class StoredClasses(NamedTuple):
    """Colour classes in scratch space."""

    stream: Stored
    values: Stored

    @classmethod
    def put(cls, classes: ColourClasses, scratch: Scratch) -> "StoredClasses":
        return cls(scratch.put("classes", classes.stream), scratch.put("values", classes.values))

    @property
    def words(self) -> int:
        return self.stream.shape[0]

    def read(self, start: int = 0, stop: int | None = None) -> ColourClasses:
        has_values = self.values.shape[0] > 0
        values = self.values.read(start, stop) if has_values else np.empty(0, np.int64)
        return ColourClasses(self.stream.read(start, stop), values)


@dataclass(frozen=True, eq=False)
class Grouped:
    """All the colour classes of a comparison."""

    clades: Clades
    queries: int
    """In a search, this many first samples are the rows, and the others are the columns."""
    has_values: bool
    bins: Bins
    batches: Sequence[StoredClasses]
    edges: Array
    """Bin b of batch i is the words from ``edges[i, b]`` up to ``edges[i, b + 1]``."""
    scratch: Scratch
    """It holds the batches for as long as this object lives."""

    def classes(self) -> Iterator[ColourClasses]:
        return (batch.read() for batch in self.batches)

    def of_bin(self, number: int, first_batch: int, stop_batch: int) -> list[ColourClasses]:
        """What some of the batches have in one bin."""
        wanted = slice(first_batch, stop_batch)
        ranges = self.edges[wanted, number : number + 2].tolist()
        pieces = zip(self.batches[wanted], ranges, strict=True)
        return [batch.read(start, stop) for batch, (start, stop) in pieces if start < stop]


class _Job(NamedTuple):
    """What each task needs to know."""

    source: BucketSource
    queries: int
    term_clades: Clades
    """The clades that may stand as terms."""
    clades: Clades
    bins: Bins
    scratch: Scratch
    with_totals: bool
    batch_bytes: int


class _RangeClasses(NamedTuple):
    """What a task finds in one range of buckets."""

    batches: list[StoredClasses]
    edges: list[Array]
    totals: Array | None


def group(
    source: BucketSource,
    runner: Runner,
    queries: int = 0,
    *,
    totals: Array | None = None,
    clade_terms: bool = True,
) -> Grouped:
    """Find the colour classes. If `totals` is given, the samples' totals are added to it.

    Without `clade_terms`, every term is a sample.
    """
    samples = source.sample_count
    clades = guess_clades(source)
    colours = int(source.extent()[:, EXTENT_COLOURS].sum())
    cells = (queries or samples) * (samples - queries)
    bins = Bins.plan(clades, cells, colours, runner.workers)
    term_clades = clades if clade_terms else Clades.none(samples)
    batch_bytes = runner.task_memory // _BATCH_COPIES
    scratch = runner.scratch()
    job = _Job(source, queries, term_clades, clades, bins, scratch, totals is not None, batch_bytes)
    batches: list[StoredClasses] = []
    edges: list[Array] = []

    def collect(result: _RangeClasses) -> None:
        batches.extend(result.batches)
        edges.extend(result.edges)
        if totals is not None and result.totals is not None:
            add_totals(totals, result.totals)

    task = partial(_classes_in_range, job)
    runner.each("Grouping", task, hash_ranges(source, runner), collect, ahead=2 * runner.workers)
    table = np.array(edges, np.int64).reshape(-1, bins.total + 1)
    return Grouped(clades, queries, source.layout.abundance, bins, batches, table, scratch)


def _classes_in_range(job: _Job, hashes: HashRange) -> _RangeClasses:
    source = job.source
    buckets = source.buckets(*hashes)
    result = _RangeClasses([], [], None)
    for classes in colour_classes(buckets, source.layout, job.term_clades, job.batch_bytes):
        if job.queries:
            classes = split_sides(classes, job.queries, source.sample_count)
        classes, edges = sort_by_bin(classes, job.clades, job.bins)
        result.batches.append(StoredClasses.put(classes, job.scratch))
        result.edges.append(edges)
    if not job.with_totals:
        return result
    totals = buckets.totals(source.sample_count, source.layout.window)
    return result._replace(totals=narrowed(totals))
