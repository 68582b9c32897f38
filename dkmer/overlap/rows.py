"""Add up colour classes into rows of the matrix of shared k-mers.

With each colour class as a vector v of its terms, the matrix is the sum of weight * v v'. A row is
summed in one accumulator (Gustavson's sparse product). Clades have rows and columns too: a sample's
row starts from its clade's row, and a clade's column is spread over its members at the end.

A *weighting* says what a shared k-mer adds: 1, the lesser of its two abundances, or their product.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint8, uint64

from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.overlap.clades import Clades
from dkmer.overlap.row_index import RowIndex, index_rows, touching, without_sign
from dkmer.overlap.terms import ColourClasses

SHARED, MINIMA, PRODUCTS = WEIGHTINGS = range(3)
UNKNOWN = -1
"""Stands for the number of shared k-mers of a pair whose IBLTs are too different to decode."""

_OF_CLADES = -1  # This is `Rows.first` for rows that belong to clades rather than to samples.


class Rows(NamedTuple):
    """Consecutive rows of a sparse matrix, from row `first`, each in order of column."""

    first: int
    offsets: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, first: int, matrix: Array) -> "Rows":
        """Make sparse rows from dense ones."""
        rows, columns = np.nonzero(matrix)
        offsets = rows.searchsorted(np.arange(len(matrix) + 1))
        return cls(first, offsets, columns.astype(int32), matrix[rows, columns])

    def row_numbers(self) -> Array:
        """The row of each entry."""
        numbers = np.arange(self.first, self.first + len(self.offsets) - 1, dtype=int32)
        return np.repeat(numbers, np.diff(self.offsets))

    def dense(self, width: int) -> Array:
        """The rows as a dense matrix of `width` columns."""
        height = len(self.offsets) - 1
        if len(self.values) == height * width:
            return self.values.reshape(height, width)
        matrix = np.zeros((height, width), int64)
        matrix[self.row_numbers() - self.first, self.columns] = self.values
        return matrix


class _Accumulator(NamedTuple):
    """One dense row, with a column for each sample and then each clade. Between rows it is zero."""

    sums: Array
    touched: Array
    """A byte for each 64 columns, which is set once any of them is added to."""
    touched_words: Array
    """The same bytes, eight to a word, so that one test can skip 512 unrelated samples."""

    @classmethod
    def of_width(cls, columns: int) -> "_Accumulator":
        touched = np.zeros(columns // 512 * 8 + 8, uint8)
        return cls(np.zeros(columns + 64, int64), touched, touched.view(uint64))


class _Product(NamedTuple):
    """What the rows of clades and the rows of samples are both summed from, in one round."""

    classes: ColourClasses
    clades: Clades
    weighting: int
    diagonal: Array


class _Addends(NamedTuple):
    """The rows that are already summed, and are added to the new ones."""

    earlier: Rows
    """The same rows, as the earlier rounds left them."""
    clade_rows: Rows
    clade_row_of: Array
    """For each new row, the number of its clade's row in `clade_rows`, or -1."""


def shared_rows(
    batches: Iterable[ColourClasses],
    clades: Clades,
    first: int,
    sizes: Array,
    entries: int,
    terms: int,
    weighting: int = SHARED,
) -> Rows:
    """Sum a block of consecutive rows of the matrix.

    Args:
        batches: The colour classes that add up to the matrix.
        clades: The clades that their terms refer to.
        first: The sample of the first row.
        sizes: The total of each row's sample under the weighting, which goes on the diagonal.
        entries: A bound on the number of entries in all the rows.
        terms: About how many terms to hold in memory. More than that are summed in rounds.
        weighting: One of WEIGHTINGS.
    """
    samples = len(clades.of_sample)
    count = len(sizes)
    diagonal = as_kernel_array(sizes)
    if weighting == SHARED:
        batches = (batch._replace(values=batch.values[:0]) for batch in batches)

    # The index has a row for each clade that the block's samples are in, then one for each sample.
    clade_of_row = clades.of_sample[first : first + count]
    needed_clades = np.unique(clade_of_row[clade_of_row >= 0])
    clade_count = len(needed_clades)
    clade_row_of = np.where(clade_of_row >= 0, needed_clades.searchsorted(clade_of_row), -1)
    row_of = np.full(samples + len(clades.offsets) - 1, -1, int32)
    row_of[samples + needed_clades] = np.arange(clade_count)
    row_of[first : first + count] = clade_count + np.arange(count)

    accumulator = _Accumulator.of_width(len(row_of))
    rows = _empty_rows(first, count, 0)
    for classes in touching(batches, row_of, terms):
        product = _Product(classes, clades, weighting, diagonal)
        index = index_rows(classes, row_of, clade_count + count)
        clade_rows = _sum_clade_rows(product, index, clade_count, accumulator)
        addends = _Addends(rows, clade_rows, clade_row_of)
        sample_index = index._replace(offsets=index.offsets[clade_count:])
        rows = _empty_rows(first, count, entries)
        _multiply(product, sample_index, addends, accumulator, rows)
    end = rows.offsets[-1]
    return rows._replace(columns=rows.columns[:end], values=rows.values[:end])


def _sum_clade_rows(
    product: _Product, index: RowIndex, count: int, accumulator: _Accumulator
) -> Rows:
    """Sum the first `count` rows of the index, which are those of clades."""
    class_lengths = np.diff(product.classes.offsets)
    most_entries = int(class_lengths[index.classes[: index.offsets[count]]].sum())
    rows = _empty_rows(_OF_CLADES, count, most_entries)
    zeros = _empty_rows(_OF_CLADES, count, 0)
    addends = _Addends(earlier=zeros, clade_rows=zeros, clade_row_of=np.full(count, -1))
    _multiply(product, index, addends, accumulator, rows)
    return rows


def _empty_rows(first: int, count: int, entries: int) -> Rows:
    """Rows of zeros, with room for `entries` entries and the spare one that `_drain_row` needs."""
    offsets = np.zeros(count + 1, int64)
    return Rows(first, offsets, np.empty(entries + 1, int32), np.empty(entries + 1, int64))


@step
def _add_classes(product: _Product, index: RowIndex, row: int, accumulator: _Accumulator) -> None:
    """Add each colour class of which the row is a term, times that term."""
    classes = product.classes
    for entry in range(index.offsets[row], index.offsets[row + 1]):
        colour_class = int64(without_sign(index.classes[entry]))
        weight = classes.weights[colour_class]
        weight = weight if index.classes[entry] >= 0 else -weight
        start = uint64(classes.offsets[colour_class])
        stop = uint64(classes.offsets[colour_class + 1])
        for place in range(start, stop):
            term = int64(classes.terms[place])
            added = weight
            if product.weighting == MINIMA:
                added *= min(index.values[entry], classes.values[place])
            elif product.weighting == PRODUCTS:
                added *= index.values[entry] * classes.values[place]
            column = without_sign(term)
            accumulator.sums[column] += added if term >= 0 else -added
            accumulator.touched[column >> 6] = 1


@step
def _add_row(rows: Rows, row: int, accumulator: _Accumulator) -> None:
    for place in range(uint64(rows.offsets[row]), uint64(rows.offsets[row + 1])):
        column = uint64(rows.columns[place])
        accumulator.sums[column] += rows.values[place]
        accumulator.touched[column >> 6] = 1


@step
def _spread_clades(clades: Clades, accumulator: _Accumulator) -> None:
    """Move the sum in each clade's column to the column of every one of its members."""
    samples = len(clades.of_sample)
    for flag in range(samples >> 6, len(accumulator.touched)):
        if not accumulator.touched[flag]:
            continue
        for column in range(max(64 * flag, samples), 64 * flag + 64):
            weight = accumulator.sums[column]
            accumulator.sums[column] = 0
            if weight:
                clade = column - samples
                for place in range(clades.offsets[clade], clades.offsets[clade + 1]):
                    member = uint64(clades.members[place])
                    accumulator.sums[member] += weight
                    accumulator.touched[member >> 6] = 1


@step
def _drain_row(accumulator: _Accumulator, out: Rows, at: int) -> int:
    """Move the sums that are not zero into `out`, from entry `at`. Returns the next entry."""
    for word in range(len(accumulator.touched_words)):
        if not accumulator.touched_words[word]:
            continue
        for flag in range(8 * word, 8 * word + 8):
            if not accumulator.touched[flag]:
                continue
            for column in range(uint64(64 * flag), uint64(64 * flag + 64)):
                # To spare a branch, every sum is written, and the next one overwrites a zero.
                out.columns[uint64(at)] = column
                out.values[uint64(at)] = accumulator.sums[column]
                at += accumulator.sums[column] != 0
                accumulator.sums[column] = 0
        accumulator.touched_words[word] = 0
    return at


@kernel
def _multiply(
    product: _Product, index: RowIndex, addends: _Addends, accumulator: _Accumulator, out: Rows
) -> None:
    """Sum each row of `out` from its colour classes, its clade's row and the earlier rounds.

    A clade's row keeps its clade columns, which are spread once it is part of a sample's row.
    """
    at = 0
    for row in range(len(out.offsets) - 1):
        _add_classes(product, index, row, accumulator)
        if addends.clade_row_of[row] >= 0:
            _add_row(addends.clade_rows, addends.clade_row_of[row], accumulator)
        _add_row(addends.earlier, row, accumulator)
        if out.first != _OF_CLADES:
            _spread_clades(product.clades, accumulator)
            # Colour classes lack the k-mers that only one sample has, so the diagonal is given.
            sample = out.first + row
            accumulator.sums[sample] = product.diagonal[row]
            accumulator.touched[sample >> 6] = 1
        at = _drain_row(accumulator, out, at)
        out.offsets[row + 1] = at
