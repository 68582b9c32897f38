"""The shape of every job that builds a structure:

inputs -> chunks -> partial structures -> merged partitions

A partial structure is rows that fall in a fixed sequence of *cells*, such as ranges of a hash. A
*partition* is as many consecutive cells as one task has memory for.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.reading import Builder, ReadTask, read_sources
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds, assign_sample_ids
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import order_by_bin
from dkmer.sequences.samples import SampleFiles
from dkmer.store.scratch import Scratch, Stored

Part = TypeVar("Part")

BINS = 4096
_USUAL_PARTITIONS, _SMALL_PARTITION = 256, 1 << 24  # bytes; that many stay in the cache


class Partial(NamedTuple):
    """Rows in order of cell, in scratch space."""

    rows: Stored
    starts: Array
    """The row at which each cell starts, and the number of rows."""
    numbers: Array | None = None
    """The sample of each owner that the rows name, or -1 to drop its rows."""


class Piece(NamedTuple):
    """One partial structure's share of a partition. Its rows are not to be changed."""

    rows: Array
    starts: Array
    numbers: Array


def order_by_hash(rows: Array, hashes: Array, cells: int) -> tuple[Array, Array]:
    """The rows by cell, and where each starts. Cells are equal ranges of the uint64 `hashes`."""
    half = np.uint64(32)
    return order_by_bin(
        rows, ((hashes >> half) * np.uint64(cells) >> half).astype(np.uint16), cells
    )


def build_partials(
    found: SampleFiles,
    k: int,
    builder: Builder,
    scratch: Scratch,
    runner: Runner,
    *,
    whole_runs: bool = False,
) -> tuple[SampleIds, list[Partial]]:
    """Read the samples, and let `builder` make partial structures of their runs.

    With `whole_runs` no run is split between chunks, for a builder that needs its true ends.
    """
    task = ReadTask(k, found.per_record, found.skip_bad, builder, scratch, runner.task_memory)
    reading = read_sources(found.sources, task, runner, whole_runs)
    roster = assign_sample_ids(found.samples, reading, k, found.per_record)
    return roster, [
        Partial(rows, starts, numbers)
        for report, numbers in zip(reading.tasks, roster.numbers, strict=True)
        for rows, starts in report.partials
    ]


def merge_partitions(
    label: str,
    partials: Sequence[Partial],
    merge: Callable[[int, Iterator[Piece]], Part],
    row_bytes: int,
    copies: int,
    runner: Runner,
    consume: Callable[[Part], object] | None = None,
) -> list[Part]:
    """Call `merge` with each partition's number and pieces. It returns something small, or
    else something to `consume` in turn.

    At its peak `merge` holds `copies` times its rows. A partition is one cell at the least.
    """
    parts: list[Part] = []
    if partials:
        cells = np.diff(sum(one.starts.astype(np.int64) for one in partials)) * row_bytes
        wanted = max(int(cells.sum()) // _USUAL_PARTITIONS, _SMALL_PARTITION)
        most = min(wanted, runner.task_memory // copies)
        items = list(enumerate(split_by_cost(cells, most, runner.workers, 1 << 20)))
        ahead = 4 * runner.workers if consume else len(items)
        runner.each(label, partial(_merge, merge, partials), items, consume or parts.append, ahead)
    return parts


def _merge(
    merge: Callable[[int, Iterator[Piece]], Part],
    partials: Sequence[Partial],
    item: tuple[int, tuple[int, int]],
) -> Part:
    partition, (first, stop) = item
    pieces = (
        Piece(
            rows.read(int(starts[first]), int(starts[stop])),
            starts[first : stop + 1].astype(np.int64) - starts[first],
            np.empty(0, np.int64) if numbers is None else numbers,
        )
        for rows, starts, numbers in partials
    )
    return merge(partition, pieces)
