"""All against all, in two stages.

First each range of buckets is boiled down to groups of samples. Then each block of rows is summed
from the groups, whenever it is asked for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.comparison.counts import BucketSource
from dkmer.comparison.overlaps import Matrix
from dkmer.engine.planning import narrowed, split_hashes_by_cost
from dkmer.engine.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import add_totals
from dkmer.overlap.clades import SMALLEST_CLADE, Clades, find_clades, is_clonal
from dkmer.overlap.colour_classes import ColourClasses, ColourClassFinder
from dkmer.overlap.layout import flank_words
from dkmer.overlap.rows import SHARED, WEIGHTINGS, Rows, shared_rows
from dkmer.store.scratch import Scratch, Stored

SCANNED_BYTES = 64
"""What a colour costs a task that gives each a row of its own."""

_VOTES = 24  # super-k-mers a sample from which its clade is guessed
_MOST_BYTES = 1 << 26  # of decoded buckets in a task
_BYTES_A_TERM = 64  # at the peak of summing rows
_FEW_SAMPLES = 256


class _Batch(NamedTuple):
    """`ColourClasses`, in scratch space."""

    arrays: tuple[Stored, ...]
    terms: int


@dataclass(frozen=True, eq=False)
class GroupedMatrix:
    """The matrix of shared k-mers, as the groups that add up to it."""

    totals: Array
    clades: Clades
    batches: Sequence[_Batch]
    entries: Array
    scratch: Scratch
    """Holds the batches for as long as this object lives."""

    @property
    def overhead(self) -> int:
        return sum(batch.terms for batch in self.batches) // 2

    def groups(self) -> Iterator[ColourClasses]:
        return (ColourClasses(*(array.read() for array in batch.arrays)) for batch in self.batches)

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        entries, terms = int(self.entries[first:stop].sum()), memory // _BYTES_A_TERM
        sizes = self.totals[first:stop, weighting]
        return shared_rows(self.groups(), self.clades, first, sizes, entries, terms, weighting)


@dataclass(frozen=True, eq=False)
class SummedMatrix:
    """A small matrix, under each weighting."""

    values: Array
    overhead: int = 0

    @property
    def entries(self) -> Array:
        return np.count_nonzero(self.values[SHARED], axis=1)

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        return Rows.of(first, self.values[weighting, first:stop])


def compare_holdings(holdings: BucketSource, runner: Runner) -> tuple[Matrix, Array]:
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

    task = partial(_sum, holdings, _clades_of(holdings), runner.task_memory)
    runner.each("Comparing", task, hash_ranges(holdings, runner), collect, 2 * runner.workers)
    return SummedMatrix(values), totals


def group(holdings: BucketSource, runner: Runner, *, with_clades: bool = True) -> GroupedMatrix:
    samples, scratch = len(holdings.names), runner.scratch()
    clades = _clades_of(holdings) if with_clades else Clades.none(samples)
    batches: list[_Batch] = []
    entries, totals = np.ones(samples, np.int64), np.zeros((samples, 3), np.int64)

    def collect(result: tuple[list[_Batch], Array, Array]) -> None:
        batches.extend(result[0])
        np.minimum(entries + result[1], samples, out=entries)
        add_totals(totals, result[2])

    task, ranges = partial(_group, holdings, clades, scratch), hash_ranges(holdings, runner)
    runner.each("Grouping", task, ranges, collect, ahead=2 * runner.workers)
    return GroupedMatrix(totals, clades, batches, entries, scratch)


def hash_ranges(
    holdings: BucketSource, runner: Runner, growth: int = 1, colour_bytes: int = 8
) -> list[tuple[int, int]]:
    """Ranges of hashes whose buckets fit a task that needs `growth` times their decoded size."""
    extent, scheme = holdings.extent(), holdings.scheme
    costs = extent[:, 1:] @ [8 * (6 + flank_words(scheme)), colour_bytes + 24 * scheme.abundance]
    most = min(runner.task_memory // 4, _MOST_BYTES) // growth
    return split_hashes_by_cost(extent, costs, most, runner)


def _clades_of(holdings: BucketSource) -> Clades:
    """They depend on the samples alone, as a job that resumes relies on."""
    samples, extent = len(holdings.names), holdings.extent()
    if samples < 4 * SMALLEST_CLADE or not len(extent):
        return Clades.none(samples)
    # Holders are spread about evenly over the hashes that are kept.
    first, span = int(extent[0, FIRST_HASH]), getattr(holdings.scheme, "threshold", HASHES)
    share = span * _VOTES * samples // max(int(extent[:, 2].sum()), 1)
    if not is_clonal(holdings.buckets(0, min(first + share // 8 + 1, HASHES))):
        return Clades.none(samples)
    return find_clades(holdings.buckets(0, min(first + share + 1, HASHES)), samples)


def _group(
    holdings: BucketSource, clades: Clades, scratch: Scratch, hashes: tuple[int, int]
) -> tuple[list[_Batch], Array, Array]:
    grouper, buckets = ColourClassFinder(holdings.scheme, clades), holdings.buckets(*hashes)
    batches = [
        _Batch(tuple(scratch.put("groups", array) for array in groups), len(groups.terms))
        for groups in grouper.groups(buckets)
    ]
    totals = buckets.totals(len(clades.of_sample), holdings.scheme.window)
    return batches, narrowed(grouper.most_matches()), narrowed(totals)


def _sum(
    holdings: BucketSource, clades: Clades, memory: int, hashes: tuple[int, int]
) -> tuple[Array, Array]:
    samples, buckets = len(clades.of_sample), holdings.buckets(*hashes)
    batches = list(ColourClassFinder(holdings.scheme, clades).groups(buckets))
    totals, terms = buckets.totals(samples, holdings.scheme.window), memory // 4 // _BYTES_A_TERM
    rows = (shared_rows(batches, clades, 0, totals[:, w], samples**2, terms, w) for w in WEIGHTINGS)
    return np.stack([one.dense(samples) for one in rows]), totals
