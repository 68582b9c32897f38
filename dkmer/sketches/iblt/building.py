"""Sketch samples as IBLTs.

A key that went into a table twice would spoil it. So the keys are first shuffled by hash, and each
sample's are made distinct. The partitions are then disjoint, and their tables merge by XOR.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import rebatched, split_by_cost
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds
from dkmer.engine.shuffle import (
    BINS,
    Partial,
    Piece,
    Sequences,
    build_partials,
    merge_partitions,
    order_by_hash,
)
from dkmer.errors import DkmerWarning, warn
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.keys import hashes_of_keys
from dkmer.kernels.runs import Runs
from dkmer.kernels.sums import add_up
from dkmer.messages import abbreviate
from dkmer.sketches.iblt.cells import Tables, TableShape
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import IbltSegmentBuilder, IbltSketches, sample_blocks
from dkmer.sketches.iblt.syncmers import keys_of
from dkmer.sketches.sketch_set import SketchSet
from dkmer.sketches.superkmer.method import SuperkmerMethod
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter, Scratch

_COPIES = 8
_PARTIAL_BYTES = 1 << 24
_TASK_KEYS = 1 << 20


class _Task(NamedTuple):
    """Build the tables of a range of samples from a range of partitions."""

    samples: tuple[int, int]
    partitions: tuple[int, int]


def sketch_iblts(
    files: Sequences,
    scheme: IbltScheme,
    min_count: int,
    mutation_rate: float | None,
    writer: ArrayWriter,
    runner: Runner,
) -> IbltSketches:
    """Sketch the samples as one segment, whose parts go to `writer`."""
    with runner.scratch() as scratch:
        if scheme.is_extended and isinstance(files, SampleFiles):
            files = scratch.readable_twice(files)
        read, partitions = _distinct_keys(files, scheme, min_count, scratch, runner)
        # The last row stays zero, so that there is one even without a partition.
        key_counts = np.zeros((len(partitions) + 1, len(read.names)), np.int64)
        for number, partition in enumerate(partitions):
            key_counts[number] = np.diff(partition.starts)
        sizes = key_counts.sum(axis=0)
        if mutation_rate is not None:
            scheme = scheme.sized_for(int(sizes.max()), mutation_rate)
        if scheme.is_extended:
            sizes = _count_kmers(files, scheme.k, runner)
        segment = _build_tables(scheme.shape, partitions, key_counts, writer, runner)
    if emptied := [read.names[sample] for sample in np.flatnonzero(read.kmers * (sizes == 0))]:
        warn(
            f"no syncmer is kept of {abbreviate(emptied)}, so its ratios are NA; "
            "--keys kmers keeps all"
        )
    samples = replace(SampleTable.of_sizes(read.names, sizes), packed_details=read.details)
    return SketchSet.of_segments(scheme, samples, [segment.finish(min_count)])


def _count_kmers(files: Sequences, k: int, runner: Runner) -> Array:
    """Extended syncmers overlap, so it takes an exact sketch to count a sample's k-mers."""
    exact = SuperkmerMethod.choose(k=k, scaled=1)
    with runner.scratch() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", DkmerWarning)  # The first reading gave them all.
        return exact.build(files, {}, scratch, runner).samples.sizes


def _distinct_keys(
    files: Sequences, scheme: IbltScheme, min_count: int, destination: Scratch, runner: Runner
) -> tuple[SampleIds, list[Partial]]:
    with runner.scratch() as scratch:
        scan = partial(_scan, scheme)
        read, partials = build_partials(
            files, scheme.k, scan, scratch, runner, whole_runs=scheme.is_extended
        )
        merge = partial(_merge_partition, len(read.names), min_count, destination)
        row_bytes = 8 * (scheme.key_words + 2)
        return read, merge_partitions("Merging", partials, merge, row_bytes, _COPIES, runner)


def _scan(scheme: IbltScheme, runs: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
    """Yield rows of a key, a local id and a count, in bins by the key's hash."""
    for rows in rebatched(keys_of(scheme, runs), min(memory // _COPIES, _PARTIAL_BYTES)):
        rows = add_up(rows, 1)
        yield order_by_hash(rows, hashes_of_keys(rows[:, :-2]), BINS)


def _merge_partition(
    samples: int, min_count: int, scratch: Scratch, partition: int, pieces: Iterator[Piece]
) -> Partial:
    """The distinct rows of a sample id and a key in one partition, with a bin for each sample."""
    rows = add_up(np.concatenate([_sample_first(piece) for piece in pieces]), min_count)
    starts = rows[:, 0].view(np.int64).searchsorted(np.arange(samples + 1))
    return Partial(scratch.put("keys", rows[:, :-1].copy()), starts)


def _sample_first(piece: Piece) -> Array:
    """A piece's rows as a sample id, a key and a count, less the rows of dropped samples."""
    ids = piece.sample_ids[piece.rows[:, -2].view(np.int64)]
    rows = np.column_stack([ids.view(np.uint64), piece.rows[:, :-2], piece.rows[:, -1]])
    return rows.compress(ids >= 0, axis=0)


def _build_tables(
    shape: TableShape,
    partitions: list[Partial],
    key_counts: Array,
    writer: ArrayWriter,
    runner: Runner,
) -> IbltSegmentBuilder:
    """`key_counts` has a row for each partition and a column for each sample."""
    tasks = []
    for samples in sample_blocks(shape, key_counts.shape[1], runner):
        costs = key_counts[:, slice(*samples)].sum(axis=1)
        tasks += [
            _Task(samples, share) for share in split_by_cost(costs, _TASK_KEYS, 1, _TASK_KEYS)
        ]
    segment = IbltSegmentBuilder(shape, writer)
    unfinished: Tables | None = None

    def collect(result: tuple[_Task, Tables]) -> None:
        nonlocal unfinished
        task, tables = result
        if unfinished is not None:
            tables = Tables(*map(np.array, tables))  # A worker's arrays can be read-only.
            tables.merge(unfinished)
        is_last_of_block = task.partitions[1] == len(key_counts)
        unfinished = None if is_last_of_block else tables
        if is_last_of_block:
            segment.add(tables)

    runner.each("Building", partial(_insert_keys, shape, partitions), tasks, collect)
    return segment


def _insert_keys(shape: TableShape, partitions: list[Partial], task: _Task) -> tuple[_Task, Tables]:
    first, stop = task.samples
    tables = Tables.empty(shape, stop - first)
    for stored, starts, _ in partitions[slice(*task.partitions)]:
        rows = stored.read(int(starts[first]), int(starts[stop]))
        tables.insert(shape, rows[:, 1:], rows[:, 0].view(np.int64) - first)
    return task, tables
