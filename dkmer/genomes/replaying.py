"""Build from genomes that are packed already, so that their files are not read a second time."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.read_task import Builder
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds, warn_of_empty
from dkmer.engine.shuffle import Partial
from dkmer.genomes.stored_genomes import GenomeSet, PackedGenomes, lengths_of
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import PADDING, Runs
from dkmer.store.details import RECORDS
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Scratch

_BATCH_BASES = 1 << 19
_SMALLEST_TASK, _LARGEST_TASK = 1 << 23, 1 << 27  # bases
_CODES_OF_BYTE = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8)


class PackedSamples(NamedTuple):
    """Whatever builds from `SampleFiles` can build from these."""

    genomes: GenomeSet
    samples: SampleTable

    def partials(
        self, k: int, builder: Builder, scratch: Scratch, runner: Runner
    ) -> tuple[SampleIds, list[Partial]]:
        most = min(runner.task_memory, _LARGEST_TASK)
        ranges = split_by_cost(self.genomes.bases, most, runner.workers, _SMALLEST_TASK)
        task = partial(_build, self.genomes, k, builder, scratch, runner.task_memory)
        results = runner.map("Sketching", task, ranges)
        kmers = np.concatenate([own for own, _ in results])
        if not kmers.all():
            without_records = np.flatnonzero(self.samples.details().extents[:, RECORDS] == 0)
            warn_of_empty(self.samples.names, kmers > 0, set(without_records.tolist()), k)
        read = SampleIds(self.samples.names, kmers, [], self.samples.packed_details)
        return read, [one for _, partials in results for one in partials]


def _build(
    genomes: GenomeSet,
    k: int,
    builder: Builder,
    scratch: Scratch,
    memory: int,
    ids: tuple[int, int],
) -> tuple[Array, list[Partial]]:
    """How many k-mers each of a range of genomes has, and what is built of them."""
    sample_ids = np.arange(*ids)
    packed = genomes.read(sample_ids)
    entries, owners = packed.entries()
    kmers = np.bincount(owners, np.maximum(lengths_of(entries) - k + 1, 0), len(sample_ids))
    built = builder(runs_of(packed, k), memory)
    return kmers.astype(np.int64), [
        Partial(scratch.put("partial", rows), starts, sample_ids) for rows, starts in built
    ]


def runs_of(packed: PackedGenomes, k: int) -> Iterator[Runs]:
    """The runs of k bases or more, in batches, as a reader gives them. Ids count from 0."""
    entries, owners = packed.entries()
    lengths = lengths_of(entries)
    genome_starts = 32 * packed.starts - (np.cumsum(packed.bases) - packed.bases)
    run_starts = np.cumsum(lengths) - lengths + genome_starts[owners]
    # A long run is cut into pieces that overlap by k - 1 bases. Each but its last ends a batch.
    counts = np.maximum(-(-(lengths - k + 1) // _BATCH_BASES), 0)
    runs = np.repeat(np.arange(len(counts)), counts)
    offsets = (np.arange(len(runs)) - (np.cumsum(counts) - counts)[runs]) * _BATCH_BASES
    starts = run_starts[runs] + offsets
    sizes = np.minimum(lengths[runs] - offsets, _BATCH_BASES + k - 1)
    batches = (np.cumsum(sizes) - sizes) // _BATCH_BASES
    data = packed.words.view(np.uint8)
    for first, stop in pairwise([*np.flatnonzero(np.diff(batches, prepend=-1)), len(runs)]):
        own = slice(first, stop)
        codes = [*map(partial(_codes, data), starts[own].tolist(), sizes[own].tolist())]
        padded = np.concatenate([*codes, np.zeros(2 * PADDING, np.uint8)])
        yield Runs(padded, np.cumsum(sizes[own]), owners[runs[own]], bool(offsets[first]))


def _codes(data: Array, start: int, size: int) -> Array:
    """A code for each of some bases, which are packed four to a byte."""
    quads = _CODES_OF_BYTE.view(np.uint32).take(data[start // 4 : (start + size + 3) // 4])
    return quads.view(np.uint8)[start % 4 :][:size]
