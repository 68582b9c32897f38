"""All against all, in two stages.

First each range of buckets is boiled down to groups of samples. Then each block of rows is summed
from the groups, whenever it is asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.jobs.engine import share_out_hashes
from dkmer.jobs.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.store.blocks import interleaved
from dkmer.store.scratch import Scratch, Stored
from dkmer.store.sketches import Sketches
from dkmer.structures.overlap.clans import SMALLEST_CLAN, Clans, find_clans
from dkmer.structures.overlap.groups import Grouper, Groups
from dkmer.structures.overlap.rows import Rows, shared_rows
from dkmer.structures.superkmer.codec import HOLDERS, SUPERKMERS

_VOTES = 24  # super-k-mers a sample from which its clan is guessed
_MOST_BYTES = 1 << 26  # of decoded buckets in a task
_BYTES_A_TERM = 48  # at the peak of summing rows


class _Batch(NamedTuple):
    """`Groups`, in scratch space."""

    arrays: tuple[Stored, ...]
    terms: int


@dataclass(frozen=True, eq=False)
class GroupedMatrix:
    """The matrix of shared k-mers, as the groups that add up to it."""

    sizes: Array
    clans: Clans
    batches: Sequence[_Batch]
    entries: Array
    scratch: Scratch
    """Holds the batches for as long as this object lives."""

    @property
    def overhead(self) -> int:
        return sum(batch.terms for batch in self.batches) // 2

    def rows(self, first: int, stop: int, memory: int) -> Rows:
        batches = (Groups(*(array.read() for array in batch.arrays)) for batch in self.batches)
        entries, terms = int(self.entries[first:stop].sum()), memory // _BYTES_A_TERM
        return shared_rows(batches, self.clans, first, self.sizes[first:stop], entries, terms)


def compare_sketches(sketches: Sketches, runner: Runner) -> GroupedMatrix:
    samples, scratch = len(sketches.names), runner.scratch()
    clans = _clans_of(sketches, runner.task_memory)
    batches: list[_Batch] = []
    entries = np.ones(samples, np.int64)

    def collect(result: tuple[list[_Batch], Array]) -> None:
        batches.extend(result[0])
        np.minimum(entries + result[1], samples, out=entries)

    task, ranges = partial(_group, sketches, clans, scratch), hash_ranges(sketches, runner)
    runner.each("Grouping", task, ranges, collect, ahead=4 * runner.workers)
    return GroupedMatrix(sketches.sizes, clans, batches, entries, scratch)


def hash_ranges(sketches: Sketches, runner: Runner, growth: int = 1) -> list[tuple[int, int]]:
    """Ranges of hashes whose buckets fit a task that needs `growth` times their decoded size."""
    blocks = _blocks_of(sketches)
    costs = blocks[:, SUPERKMERS] * 8 * (6 + sketches.scheme.flank_words) + blocks[:, HOLDERS] * 8
    most = min(runner.task_memory // 4, _MOST_BYTES) // growth
    return share_out_hashes(blocks, costs, most, runner)


def _blocks_of(sketches: Sketches) -> Array:
    return interleaved([segment.blocks for segment in sketches.segments])


def _clans_of(sketches: Sketches, memory: int) -> Clans:
    samples, blocks = len(sketches.names), _blocks_of(sketches)
    if samples < 4 * SMALLEST_CLAN or blocks[:, HOLDERS].sum() < 4 * blocks[:, SUPERKMERS].sum():
        return Clans.from_leaders(np.arange(samples))
    last = int(np.cumsum(blocks[:, HOLDERS]).searchsorted(min(_VOTES * samples, memory // 64)))
    high = [*blocks[:, FIRST_HASH].tolist(), sketches.scheme.threshold][min(last + 1, len(blocks))]
    return find_clans(sketches.buckets(0, high), samples)


def _group(
    sketches: Sketches, clans: Clans, scratch: Scratch, hashes: tuple[int, int]
) -> tuple[list[_Batch], Array]:
    grouper = Grouper(sketches.scheme, clans)
    batches = [
        _Batch(tuple(scratch.put("groups", array) for array in groups), len(groups.terms))
        for groups in grouper.groups(sketches.buckets(*hashes))
    ]
    return batches, grouper.most_matches()
