"""All against all, in two stages.

First each range of buckets is boiled down to groups of samples. Then each block of rows is summed
from the groups, whenever it is asked for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.jobs.engine import narrowed, share_out_hashes
from dkmer.jobs.holdings import Holdings
from dkmer.jobs.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array
from dkmer.store.comparisons import Matrix
from dkmer.store.scratch import Scratch, Stored
from dkmer.structures.overlap.clans import SMALLEST_CLAN, Clans, find_clans, is_clonal
from dkmer.structures.overlap.groups import Grouper, Groups
from dkmer.structures.overlap.rows import SHARED, WEIGHINGS, Rows, shared_rows
from dkmer.structures.superkmer.buckets import add_totals
from dkmer.structures.superkmer.layout import flank_words

SCANNED_BYTES = 64
"""What a holder costs a task that gives each a row of its own."""

_VOTES = 24  # super-k-mers a sample from which its clan is guessed
_MOST_BYTES = 1 << 26  # of decoded buckets in a task
_BYTES_A_TERM = 64  # at the peak of summing rows
_FEW_SAMPLES = 256


class _Batch(NamedTuple):
    """`Groups`, in scratch space."""

    arrays: tuple[Stored, ...]
    terms: int


@dataclass(frozen=True, eq=False)
class GroupedMatrix:
    """The matrix of shared k-mers, as the groups that add up to it."""

    totals: Array
    clans: Clans
    batches: Sequence[_Batch]
    entries: Array
    scratch: Scratch
    """Holds the batches for as long as this object lives."""

    @property
    def overhead(self) -> int:
        return sum(batch.terms for batch in self.batches) // 2

    def groups(self) -> Iterator[Groups]:
        return (Groups(*(array.read() for array in batch.arrays)) for batch in self.batches)

    def rows(self, first: int, stop: int, memory: int, weighing: int = SHARED) -> Rows:
        entries, terms = int(self.entries[first:stop].sum()), memory // _BYTES_A_TERM
        sizes = self.totals[first:stop, weighing]
        return shared_rows(self.groups(), self.clans, first, sizes, entries, terms, weighing)


@dataclass(frozen=True, eq=False)
class SummedMatrix:
    """A small matrix, under each weighing."""

    values: Array
    overhead: int = 0

    @property
    def entries(self) -> Array:
        return np.count_nonzero(self.values[SHARED], axis=1)

    def rows(self, first: int, stop: int, memory: int, weighing: int = SHARED) -> Rows:
        return Rows.of(first, self.values[weighing, first:stop])


def compare_holdings(holdings: Holdings, runner: Runner) -> tuple[Matrix, Array]:
    """The matrix of all against all, and the samples' totals."""
    samples = len(holdings.names)
    if not holdings.scheme.abundance or samples > _FEW_SAMPLES:
        matrix = group(holdings, runner)
        return matrix, matrix.totals
    # Where abundances vary, nearly every k-mer is a group, so each range is summed at once.
    values, totals = np.zeros((3, samples, samples), np.int64), np.zeros((samples, 3), np.int64)

    def collect(result: tuple[Array, Array]) -> None:
        np.add(values, result[0], out=values)
        add_totals(totals, result[1])

    task = partial(_sum, holdings, _clans_of(holdings), runner.task_memory)
    runner.each("Comparing", task, hash_ranges(holdings, runner), collect, 2 * runner.workers)
    return SummedMatrix(values), totals


def group(holdings: Holdings, runner: Runner, *, with_clans: bool = True) -> GroupedMatrix:
    samples, scratch = len(holdings.names), runner.scratch()
    clans = _clans_of(holdings) if with_clans else Clans.none(samples)
    batches: list[_Batch] = []
    entries, totals = np.ones(samples, np.int64), np.zeros((samples, 3), np.int64)

    def collect(result: tuple[list[_Batch], Array, Array]) -> None:
        batches.extend(result[0])
        np.minimum(entries + result[1], samples, out=entries)
        add_totals(totals, result[2])

    task, ranges = partial(_group, holdings, clans, scratch), hash_ranges(holdings, runner)
    runner.each("Grouping", task, ranges, collect, ahead=2 * runner.workers)
    return GroupedMatrix(totals, clans, batches, entries, scratch)


def hash_ranges(
    holdings: Holdings, runner: Runner, growth: int = 1, holder_bytes: int = 8
) -> list[tuple[int, int]]:
    """Ranges of hashes whose buckets fit a task that needs `growth` times their decoded size."""
    extent, scheme = holdings.extent(), holdings.scheme
    costs = extent[:, 1:] @ [8 * (6 + flank_words(scheme)), holder_bytes + 24 * scheme.abundance]
    most = min(runner.task_memory // 4, _MOST_BYTES) // growth
    return share_out_hashes(extent, costs, most, runner)


def _clans_of(holdings: Holdings) -> Clans:
    """They depend on the samples alone, as a job that resumes relies on."""
    samples, extent = len(holdings.names), holdings.extent()
    if samples < 4 * SMALLEST_CLAN or not len(extent):
        return Clans.none(samples)
    # Holders are spread about evenly over the hashes that are kept.
    first, span = int(extent[0, FIRST_HASH]), getattr(holdings.scheme, "threshold", HASHES)
    share = span * _VOTES * samples // max(int(extent[:, 2].sum()), 1)
    if not is_clonal(holdings.buckets(0, min(first + share // 8 + 1, HASHES))):
        return Clans.none(samples)
    return find_clans(holdings.buckets(0, min(first + share + 1, HASHES)), samples)


def _group(
    holdings: Holdings, clans: Clans, scratch: Scratch, hashes: tuple[int, int]
) -> tuple[list[_Batch], Array, Array]:
    grouper, buckets = Grouper(holdings.scheme, clans), holdings.buckets(*hashes)
    batches = [
        _Batch(tuple(scratch.put("groups", array) for array in groups), len(groups.terms))
        for groups in grouper.groups(buckets)
    ]
    totals = buckets.totals(len(clans.of_sample), holdings.scheme.window)
    return batches, narrowed(grouper.most_matches()), narrowed(totals)


def _sum(
    holdings: Holdings, clans: Clans, memory: int, hashes: tuple[int, int]
) -> tuple[Array, Array]:
    samples, buckets = len(clans.of_sample), holdings.buckets(*hashes)
    batches = list(Grouper(holdings.scheme, clans).groups(buckets))
    totals, terms = buckets.totals(samples, holdings.scheme.window), memory // 4 // _BYTES_A_TERM
    rows = (shared_rows(batches, clans, 0, totals[:, w], samples**2, terms, w) for w in WEIGHINGS)
    return np.stack([one.dense(samples) for one in rows]), totals
