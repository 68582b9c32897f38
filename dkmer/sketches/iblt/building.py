"""Sketch samples as IBLTs.

A key that went into a table twice would spoil it, so keys are first shuffled by hash and each
sample's made distinct. Partitions are then disjoint, and the tables built of them merge by XOR.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import rebatched, split_by_cost
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import BINS, Piece, build_partials, merge_partitions, order_by_hash
from dkmer.errors import DkmerWarning, OptionError, warn
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.kernels.keys import hashes_of_keys
from dkmer.kernels.runs import Runs
from dkmer.kernels.sums import add_up
from dkmer.messages import abbreviate
from dkmer.sequences.samples import Sample, SampleFiles
from dkmer.sketches.bucketed.building import sketch_samples
from dkmer.sketches.iblt.cells import Tables, TableShape
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import Iblts, IbltSegment
from dkmer.sketches.iblt.syncmers import keys_of
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.store.samples import totals_of
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

_COPIES = 8
_PARTIAL_BYTES = _BLOCK_BYTES = 1 << 24
_TASK_KEYS = 1 << 20


class _Distinct(NamedTuple):
    """One partition's rows of a sample and a key, in order of sample."""

    rows: Stored
    starts: Array


class _Task(NamedTuple):
    """The tables of some samples, from some partitions."""

    samples: tuple[int, int]
    partitions: tuple[int, int]


def sketch_iblts(
    found: SampleFiles,
    scheme: IbltScheme,
    min_count: int,
    mutation_rate: float | None,
    writer: ArrayWriter,
    runner: Runner,
) -> Iblts:
    """Sketch the samples as one segment, whose parts are put on `writer`."""
    stretches = scheme.keys == "kmers"
    with runner.scratch() as for_keys:
        if stretches:
            found = _readable_twice(found, for_keys)
        with runner.scratch() as scratch:
            builder, row_bytes = partial(_scan, scheme), 8 * (scheme.key_words + 2)
            roster, partials = build_partials(
                found, scheme.k, builder, scratch, runner, whole_runs=stretches
            )
            merge = partial(_distinct, len(roster.names), min_count, for_keys)
            partitions = merge_partitions("Merging", partials, merge, row_bytes, _COPIES, runner)
        keys = np.zeros((len(partitions) + 1, len(roster.names)), np.int64)
        for number, partition in enumerate(partitions):
            keys[number] = np.diff(partition.starts)
        sizes = _distinct_kmers(found, scheme.k, runner) if stretches else keys.sum(axis=0)
        if mutation_rate is not None:
            scheme = scheme.sized_for(int(keys.sum(axis=0).max()), mutation_rate)
        tables = _tables(scheme.shape, partitions, keys, writer, runner)
    if bare := [roster.names[n] for n in np.flatnonzero(roster.has_kmers & (sizes == 0))]:
        warn(
            f"no syncmer is kept of {abbreviate(bare)}, so its ratios are NA; --keys kmers keeps all"
        )
    return Iblts.whole(scheme, roster.names, totals_of(sizes), [tables.segment(min_count)])


class TableParts:
    """Collects the tables of a segment, a block of samples to a part."""

    def __init__(self, shape: TableShape, writer: ArrayWriter) -> None:
        self._shape, self._shelf = shape, writer
        self._records: list[Array] = []
        self._parts: list[Stored] = []

    def add(self, tables: Tables) -> None:
        own, words = Tables(*map(as_kernel_array, tables)).packed(self._shape)
        self._records.append(np.column_stack([own, np.full(len(own), len(self._parts))]))
        self._parts.append(self._shelf.put(f"part-{len(self._parts)}", words))

    def segment(self, min_count: int) -> IbltSegment:
        return IbltSegment(np.concatenate(self._records), self._parts, min_count, self._shelf)


def sample_blocks(shape: TableShape, samples: int, runner: Runner) -> list[tuple[int, int]]:
    costs = np.full(samples, table_bytes(shape, runner))
    return split_by_cost(costs, min(runner.task_memory // 12, _BLOCK_BYTES), 1, _BLOCK_BYTES)


def table_bytes(shape: TableShape, runner: Runner) -> int:
    """What one table takes in memory. A task must have room for several."""
    size = 8 * shape.cells * (shape.words + 1)
    if 12 * size > runner.task_memory:
        raise OptionError(
            f"one such IBLT takes {size / 1e6:,.0f} MB; lower --max-diff, or raise --memory"
        )
    return size


def _readable_twice(found: SampleFiles, scratch: Scratch) -> SampleFiles:
    def kept(sample: Sample) -> Sample:
        sources = (scratch.copy_of(one) if one.size is None else one for one in sample.sources)
        return Sample(sample.name, tuple(sources))

    return found._replace(samples=[*map(kept, found.samples)])


def _distinct_kmers(found: SampleFiles, k: int, runner: Runner) -> Array:
    """Stretches overlap, so they do not tell how many k-mers a sample has. An exact sketch does."""
    with runner.scratch() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", DkmerWarning)  # the first reading gave them all
        return sketch_samples(found, SuperkmerScheme.choose(k, scaled=1), 1, scratch, runner).sizes


def _scan(scheme: IbltScheme, runs: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
    for rows in rebatched(keys_of(scheme, runs), min(memory // _COPIES, _PARTIAL_BYTES)):
        rows = add_up(rows, 1)
        yield order_by_hash(rows, hashes_of_keys(rows[:, :-2]), BINS)


def _distinct(
    samples: int, min_count: int, scratch: Scratch, _: int, pieces: Iterator[Piece]
) -> _Distinct:
    rows = add_up(np.concatenate([_by_sample(piece) for piece in pieces]), min_count)
    starts = rows[:, 0].view(np.int64).searchsorted(np.arange(samples + 1))
    return _Distinct(scratch.put("keys", rows[:, :-1].copy()), starts)


def _by_sample(piece: Piece) -> Array:
    """Rows of a sample, a key and its count."""
    samples = piece.numbers[piece.rows[:, -2].view(np.int64)]
    rows = np.column_stack([samples.view(np.uint64), piece.rows[:, :-2], piece.rows[:, -1]])
    return rows.compress(samples >= 0, axis=0)


def _tables(
    shape: TableShape, partitions: list[_Distinct], keys: Array, writer: ArrayWriter, runner: Runner
) -> TableParts:
    """`keys` is by partition and sample."""
    tasks = [
        _Task(block, share)
        for block in sample_blocks(shape, keys.shape[1], runner)
        for share in split_by_cost(keys[:, slice(*block)].sum(axis=1), _TASK_KEYS, 1, _TASK_KEYS)
    ]
    parts = TableParts(shape, writer)
    held: list[Tables] = []

    def collect(result: tuple[_Task, Tables]) -> None:
        task, tables = result
        if held:
            tables = Tables(*map(np.array, tables))
            tables.merge(held.pop())
        if task.partitions[1] < len(keys):
            held.append(tables)
        else:
            parts.add(tables)

    runner.each("Building", partial(_build, shape, partitions), tasks, collect)
    return parts


def _build(shape: TableShape, partitions: list[_Distinct], task: _Task) -> tuple[_Task, Tables]:
    first, stop = task.samples
    tables = Tables.empty(shape, stop - first)
    for stored, starts in partitions[slice(*task.partitions)]:
        rows = stored.read(int(starts[first]), int(starts[stop]))
        tables.insert(shape, rows[:, 1:], rows[:, 0].view(np.int64) - first)
    return task, tables
