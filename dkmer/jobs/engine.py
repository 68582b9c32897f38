"""The shape of every job that builds a structure:

inputs -> chunks -> partial structures -> merged partitions

A partial structure is rows that fall in a fixed sequence of *cells*, such as ranges of a hash. A
*partition* is as many consecutive cells as one task has memory for.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from dkmer.jobs.reading import Builder, ReadTask, read_sources
from dkmer.jobs.roster import Roster, make_roster
from dkmer.jobs.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import order_by_cell
from dkmer.sequences.samples import Found
from dkmer.store.scratch import Scratch, Stored

Part = TypeVar("Part")

CELLS = 4096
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
    return order_by_cell(
        rows, ((hashes >> half) * np.uint64(cells) >> half).astype(np.uint16), cells
    )


def build_partials(
    found: Found,
    k: int,
    builder: Builder,
    scratch: Scratch,
    runner: Runner,
    *,
    whole_runs: bool = False,
) -> tuple[Roster, list[Partial]]:
    """Read the samples, and let `builder` make partial structures of their runs.

    With `whole_runs` no run is split between chunks, for a builder that needs its true ends.
    """
    task = ReadTask(k, found.per_record, found.skip_bad, builder, scratch, runner.task_memory)
    reading = read_sources(found.sources, task, runner, whole_runs)
    roster = make_roster(found.samples, reading, k, found.per_record)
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
        items = list(enumerate(share_out(cells, most, runner.workers, 1 << 20)))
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


def share_out(costs: Array, most: int, workers: int, least: int) -> list[tuple[int, int]]:
    """Cut a sequence into ranges of about equal cost, each about `most` at the most.

    Every worker gets as many, unless that would make them cheaper than `least`.
    """
    sums = np.cumsum(costs)
    total = int(sums[-1])
    count = max(-(-total // most), 1)
    count = max(count, min(-(-count // workers) * workers, total // least))
    cuts = sums.searchsorted(np.arange(1, count) * (total / count)) + 1
    return list(pairwise(sorted({0, *cuts.tolist(), len(costs)})))


def share_out_hashes(
    blocks: Array, costs: Array, most: int, runner: Runner
) -> list[tuple[int, int]]:
    """Ranges of hashes that cover a table of blocks, whose costs are in bytes."""
    if not len(blocks):
        return []
    edges = [*blocks[:, FIRST_HASH].tolist(), HASHES]
    return [(edges[a], edges[b]) for a, b in share_out(costs, most, runner.workers, 1 << 19)]


def narrowed(numbers: Array) -> Array:
    """In the smallest signed type, for a task that returns a number for every sample."""
    return numbers.astype(np.min_scalar_type(-int(numbers.max(initial=0)) - 1))


def joined(arrays: Iterator[Array], size: int) -> Iterator[Array]:
    """The arrays end to end, in pieces that end once they have `size` bytes."""
    held: list[Array] = []
    total = 0
    for array in arrays:
        held.append(array)
        total += array.nbytes
        if total >= size:
            yield _drained(held)
            total = 0
    if held:
        yield _drained(held)


def _drained(arrays: list[Array]) -> Array:
    whole = np.concatenate(arrays)
    arrays.clear()
    return whole
