"""All against all, in two stages.

First each range of buckets is reduced to colour classes. Then each block of rows is summed from
the classes, whenever it is asked for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import narrowed
from dkmer.engine.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import add_totals
from dkmer.overlap.clades import SMALLEST_CLADE, Clades, find_clades, is_clonal
from dkmer.overlap.colour_classes import ColourClassFinder
from dkmer.overlap.matrix import DenseMatrix, Matrix
from dkmer.overlap.rows import SHARED, WEIGHTINGS, Rows, shared_rows
from dkmer.overlap.sources import EXTENT_COLOURS, BucketSource, HashRange, hash_ranges
from dkmer.overlap.terms import ColourClasses
from dkmer.store.scratch import Scratch, Stored

_VOTES = 24  # A sample's clade is guessed from about this many of its super-k-mers.
_BYTES_A_TERM = 64  # at the peak of summing rows
_FEW_SAMPLES = 256


class _StoredClasses(NamedTuple):
    """The arrays of a `ColourClasses`, in scratch space."""

    arrays: tuple[Stored, ...]
    terms: int


class _RangeClasses(NamedTuple):
    """What a task finds in one range of buckets."""

    batches: list[_StoredClasses]
    most_matches: Array
    totals: Array


@dataclass(frozen=True, eq=False)
class ClassMatrix:
    """The matrix of shared k-mers, as the colour classes that add up to it."""

    totals: Array
    clades: Clades
    batches: Sequence[_StoredClasses]
    entries: Array
    scratch: Scratch
    """It holds the batches for as long as this object lives."""

    @property
    def overhead(self) -> int:
        return sum(batch.terms for batch in self.batches) // 2

    def classes(self) -> Iterator[ColourClasses]:
        for batch in self.batches:
            yield ColourClasses(*(array.read() for array in batch.arrays))

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        entries = int(self.entries[first:stop].sum())
        sizes = self.totals[first:stop, weighting]
        terms = memory // _BYTES_A_TERM
        return shared_rows(self.classes(), self.clades, first, sizes, entries, terms, weighting)


def all_against_all(source: BucketSource, runner: Runner) -> tuple[Matrix, Array]:
    """The matrix of shared k-mers, and the samples' totals."""
    samples = source.sample_count
    if not source.layout.abundance or samples > _FEW_SAMPLES:
        matrix = find_classes(source, runner)
        return matrix, matrix.totals
    # Where abundances vary, nearly every k-mer is a class of its own. Keeping the classes would
    # gain nothing, so each task sums its range into a whole matrix.
    values = np.zeros((len(WEIGHTINGS), samples, samples), np.int64)
    totals = np.zeros((samples, len(WEIGHTINGS)), np.int64)

    def collect(result: tuple[Array, Array]) -> None:
        range_values, range_totals = result
        np.add(values, range_values, out=values)
        add_totals(totals, range_totals)

    task = partial(_sum_range, source, _guess_clades(source), runner.task_memory)
    runner.each("Comparing", task, hash_ranges(source, runner), collect, ahead=2 * runner.workers)
    return DenseMatrix(values), totals


def find_classes(source: BucketSource, runner: Runner, *, with_clades: bool = True) -> ClassMatrix:
    """Reduce all the buckets to colour classes, which stay in scratch space."""
    samples = source.sample_count
    scratch = runner.scratch()
    clades = _guess_clades(source) if with_clades else Clades.none(samples)
    batches: list[_StoredClasses] = []
    entries = np.ones(samples, np.int64)
    totals = np.zeros((samples, len(WEIGHTINGS)), np.int64)

    def collect(result: _RangeClasses) -> None:
        batches.extend(result.batches)
        np.minimum(entries + result.most_matches, samples, out=entries)
        add_totals(totals, result.totals)

    task = partial(_classes_in_range, source, clades, scratch)
    runner.each("Grouping", task, hash_ranges(source, runner), collect, ahead=2 * runner.workers)
    return ClassMatrix(totals, clades, batches, entries, scratch)


def _guess_clades(source: BucketSource) -> Clades:
    """The clades depend on the samples alone, which a job that resumes relies on."""
    samples = source.sample_count
    extent = source.extent()
    if samples < 4 * SMALLEST_CLADE or not len(extent):
        return Clades.none(samples)
    # Colours are spread about evenly over the hashes, so a range this wide has enough votes.
    colours = max(int(extent[:, EXTENT_COLOURS].sum()), 1)
    width = source.hash_limit * _VOTES * samples // colours
    first = int(extent[0, FIRST_HASH])
    if not is_clonal(source.buckets(0, min(first + width // 8 + 1, HASHES))):
        return Clades.none(samples)
    return find_clades(source.buckets(0, min(first + width + 1, HASHES)), samples)


def _classes_in_range(
    source: BucketSource, clades: Clades, scratch: Scratch, hashes: HashRange
) -> _RangeClasses:
    finder = ColourClassFinder(source.layout, clades)
    buckets = source.buckets(*hashes)
    batches = []
    for classes in finder.classes(buckets):
        arrays = tuple(scratch.put("classes", array) for array in classes)
        batches.append(_StoredClasses(arrays, len(classes.terms)))
    totals = buckets.totals(source.sample_count, source.layout.window)
    return _RangeClasses(batches, narrowed(finder.most_matches()), narrowed(totals))


def _sum_range(
    source: BucketSource, clades: Clades, memory: int, hashes: HashRange
) -> tuple[Array, Array]:
    """One range's share of the matrix under each weighting, and of the samples' totals."""
    samples = source.sample_count
    buckets = source.buckets(*hashes)
    batches = list(ColourClassFinder(source.layout, clades).classes(buckets))
    totals = buckets.totals(samples, source.layout.window)
    terms = memory // 4 // _BYTES_A_TERM
    matrices = []
    for weighting in WEIGHTINGS:
        rows = shared_rows(batches, clades, 0, totals[:, weighting], samples**2, terms, weighting)
        matrices.append(rows.dense(samples))
    return np.stack(matrices), totals
