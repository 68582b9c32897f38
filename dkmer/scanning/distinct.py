"""Build parts from distinct k-mers with their whole counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dkmer.counts.building import count_runs, count_samples, table_ranges
from dkmer.counts.parameters import Counting
from dkmer.counts.table import Table
from dkmer.engine.read_task import Builder
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Partial
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import from_keys, to_keys
from dkmer.kernels.sums import add_up
from dkmer.scanning.kmers import Scanning
from dkmer.scanning.parts import Part, SampleParts, as_they_are, in_groups, read_parts
from dkmer.scanning.reducer import Reducer, pickled
from dkmer.store.scratch import Scratch

_BATCH_KMERS = 1 << 20
_BYTES_A_KMER = 128  # at the peak of a task
_MOST_AT_ONCE = 1 << 23  # A sample of up to this many bases is counted by one task, by sorting.
_TASK_BASES = 1 << 25


def pooled_parts(
    files: SampleFiles, scanning: Scanning, reducer: Reducer, scratch: Scratch, runner: Runner
) -> list[Part]:
    with runner.scratch() as own:
        table = count_samples(files, Counting(scanning.k, scanning.forward), own, runner)
        return _parts_of_table(table, scanning, reducer, scratch, runner)


def sample_parts(
    files: SampleFiles, scanning: Scanning, reducer: Reducer, scratch: Scratch, runner: Runner
) -> list[SampleParts]:
    """Small samples are counted side by side, and each large one by all the workers."""
    with runner.scratch() as spool:
        samples = read_parts(files, scanning.k, as_they_are, spool, runner)
        most = min(_MOST_AT_ONCE, runner.task_memory // _BYTES_A_KMER)
        small = [one.parts for one in samples if 0 < _size(one.parts) <= most]
        task = partial(_count_at_once, scanning, reducer, scratch)
        results = runner.map("Counting", task, list(in_groups(small, _size, most // 2)))
        finished = (part for parts in results for part in parts)

        def parts_of(bases: list[Part]) -> list[Part]:
            if _size(bases) <= most:
                return [next(finished)] if bases else []
            with runner.scratch() as own:
                read = partial(_read_again, bases, runner)
                table = count_runs(read, Counting(scanning.k, scanning.forward), own, runner)
                return _parts_of_table(table, scanning, reducer, scratch, runner)

        return [SampleParts(one.name, parts_of(one.parts)) for one in samples]


def _size(parts: list[Part]) -> int:
    return sum(part.size for part in parts)


def _count_at_once(
    scanning: Scanning, reducer: Reducer, scratch: Scratch, samples: list[list[Part]]
) -> list[Part]:
    results = []
    for parts in samples:
        kmers = np.concatenate([scanning.rows_of(part.load()) for part in parts])
        rows = np.column_stack([kmers, np.ones(len(kmers), np.uint64)])
        to_keys(rows, scanning.k)
        rows = add_up(rows, 1)
        from_keys(rows, scanning.k)
        results.append(Part.put(pickled(reducer.built(_batches(rows, scanning))), scratch))
    return results


def _read_again(
    bases: list[Part], runner: Runner, builder: Builder, scratch: Scratch
) -> tuple[int, list[Partial]]:
    task = partial(_partials_of, builder, scratch, runner.task_memory)
    groups = list(in_groups(bases, lambda part: part.size, _TASK_BASES))
    return 1, [one for partials in runner.map("Cutting", task, groups) for one in partials]


def _partials_of(
    builder: Builder, scratch: Scratch, memory: int, bases: list[Part]
) -> list[Partial]:
    built = builder((part.load().as_runs() for part in bases), memory)
    return [Partial(scratch.put("partial", rows), at, np.zeros(1, np.int64)) for rows, at in built]


def _parts_of_table(
    table: Table, scanning: Scanning, reducer: Reducer, scratch: Scratch, runner: Runner
) -> list[Part]:
    ranges = table_ranges([table], runner, _BYTES_A_KMER)
    return runner.map("Building", partial(_build_range, table, scanning, reducer, scratch), ranges)


def _build_range(
    table: Table, scanning: Scanning, reducer: Reducer, scratch: Scratch, hashes: tuple[int, int]
) -> Part:
    rows = table.numbers(*hashes)
    if scanning.scaled > 1:
        rows = rows[scanning.are_kept(rows[:, :-1])]
    return Part.put(pickled(reducer.built(_batches(rows, scanning))), scratch)


def _batches(rows: Array, scanning: Scanning) -> Iterator[tuple[Array, Array]]:
    """There is one at the least."""
    for start in range(0, max(len(rows), 1), _BATCH_KMERS):
        own = rows[start : start + _BATCH_KMERS]
        yield scanning.as_given(own[:, :-1]), own[:, -1].astype(np.int64)
