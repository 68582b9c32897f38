"""The shape of every job that builds a structure:

inputs -> chunks -> partial structures -> merged partitions

A partial structure is rows that fall in a fixed sequence of *bins*, such as ranges of a hash. A
*partition* is as many consecutive bins as one task has memory for.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.read_task import Builder, ReadTask
from dkmer.engine.reading import Reading, read_samples
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds, assign_sample_ids
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import order_by_bin
from dkmer.store.scratch import Scratch, Stored

Part = TypeVar("Part")

BINS = 4096
_USUAL_PARTITIONS = 256
_SMALL_PARTITION = 1 << 24  # This many bytes stay in the processor's cache.
_SMALLEST_PARTITION = 1 << 20  # Smaller partitions are not made just to keep workers busy.


class Partial(NamedTuple):
    """Rows in order of bin, in scratch space."""

    rows: Stored
    starts: Array
    """The row at which each bin starts, and last the number of rows."""
    sample_ids: Array | None = None
    """The sample id of each local id that the rows name, or -1 to drop its rows."""


class Piece(NamedTuple):
    """One partial structure's share of a partition. Its rows are not to be changed."""

    rows: Array
    starts: Array
    """The row at which each of the partition's bins starts, and last the number of rows."""
    sample_ids: Array
    """The sample id of each local id that the rows name, or -1 to drop its rows."""


class ReadAlready(Protocol):
    """Samples whose sequences are at hand, which build their partial structures themselves."""

    def partials(
        self, k: int, builder: Builder, scratch: Scratch, runner: Runner
    ) -> tuple[SampleIds, list[Partial]]: ...


Sequences = SampleFiles | ReadAlready


def order_by_hash(rows: Array, hashes: Array, bins: int) -> tuple[Array, Array]:
    """The rows by bin, and where each starts. Bins are equal ranges of the uint64 `hashes`."""
    row_bins = hashes >> np.uint64(32)
    row_bins *= np.uint64(bins)
    row_bins >>= np.uint64(32)
    return order_by_bin(rows, row_bins.astype(np.uint16), bins)


def build_partials(
    files: Sequences,
    k: int,
    builder: Builder,
    scratch: Scratch,
    runner: Runner,
    *,
    whole_runs: bool = False,
    with_details: bool = True,
) -> tuple[SampleIds, list[Partial]]:
    """Read the samples, and let `builder` make partial structures of their runs.

    With `whole_runs` no run is split between chunks, for a builder that needs its true ends.
    """
    if not isinstance(files, SampleFiles):
        return files.partials(k, builder, scratch, runner)
    task = ReadTask(
        k, files.per_record, files.skip_bad, builder, scratch, runner.task_memory, with_details
    )
    reading = read_samples(files, task, runner, whole_runs)
    sample_ids = assign_sample_ids(reading, k, with_details)
    return sample_ids, partials_of(reading, sample_ids.by_local_id)


def partials_of(reading: Reading, by_local_id: Sequence[Array]) -> list[Partial]:
    """What the reading tasks built, each with its task's table of what the local ids stand for."""
    return [
        Partial(rows, starts, table)
        for report, table in zip(reading.tasks, by_local_id, strict=True)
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
    """Call `merge` with each partition's number and pieces.

    Its results are returned, and should then be small, or else passed to `consume` in order.
    At its peak `merge` holds `copies` times its rows. A partition is one bin at the least.
    """
    parts: list[Part] = []
    if partials:
        starts = sum(structure.starts.astype(np.int64) for structure in partials)
        bin_bytes = np.diff(starts) * row_bytes
        wanted = max(int(bin_bytes.sum()) // _USUAL_PARTITIONS, _SMALL_PARTITION)
        most = min(wanted, runner.task_memory // copies)
        items = list(enumerate(split_by_cost(bin_bytes, most, runner.workers, _SMALLEST_PARTITION)))
        ahead = 4 * runner.workers if consume else len(items)
        runner.each(label, partial(_merge, merge, partials), items, consume or parts.append, ahead)
    return parts


def _merge(
    merge: Callable[[int, Iterator[Piece]], Part],
    partials: Sequence[Partial],
    item: tuple[int, tuple[int, int]],
) -> Part:
    """Merge one partition, given as its number and its range of bins."""
    partition, (first, stop) = item
    pieces = (
        Piece(
            rows.read(int(starts[first]), int(starts[stop])),
            starts[first : stop + 1].astype(np.int64) - starts[first],
            np.empty(0, np.int64) if sample_ids is None else sample_ids,
        )
        for rows, starts, sample_ids in partials
    )
    return merge(partition, pieces)
