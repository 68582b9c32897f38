"""Add up groups into rows of the matrix of shared k-mers.

With each group as a vector g of its terms, the matrix is the sum of weight * g g'. A row is summed
in one accumulator (Gustavson's sparse product). A sample's row starts from its clade's, and a clade's
column is spread over its members at the end.

A *weighting* says what a shared k-mer adds: 1, the lesser of its two abundances, or their product.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint8, uint64

from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.overlap.clades import Clades
from dkmer.overlap.colour_classes import ColourClasses

SHARED, MINIMA, PRODUCTS = WEIGHTINGS = range(3)
UNKNOWN = -1
"""The shared k-mers of a pair whose IBLTs are too different to decode."""


class Rows(NamedTuple):
    """Consecutive rows of a sparse matrix, each in order of column."""

    first: int
    offsets: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, first: int, matrix: Array) -> "Rows":
        """From rows with their zeros."""
        rows, columns = np.nonzero(matrix)
        offsets = rows.searchsorted(np.arange(len(matrix) + 1))
        return cls(first, offsets, columns.astype(int32), matrix[rows, columns])

    def row_numbers(self) -> Array:
        """The row of each entry."""
        numbers = np.arange(self.first, self.first + len(self.offsets) - 1, dtype=int32)
        return np.repeat(numbers, np.diff(self.offsets))

    def dense(self, width: int) -> Array:
        """The rows with their zeros."""
        shape = len(self.offsets) - 1, width
        if len(self.values) == shape[0] * width:
            return self.values.reshape(shape)
        matrix = np.zeros(shape, int64)
        matrix[self.row_numbers() - self.first, self.columns] = self.values
        return matrix


def shared_rows(
    batches: Iterable[ColourClasses], clades: Clades, first: int, sizes: Array, entries: int, terms: int,
    weighting: int = SHARED,
) -> Rows:  # fmt: skip
    """The rows from `first` of the samples whose totals, the diagonal, are `sizes`.

    The rows have at most `entries` entries, and about `terms` terms are held at a time.
    """
    samples, count, sizes = len(clades.of_sample), len(sizes), as_kernel_array(sizes)
    if weighting == SHARED:
        batches = (batch._replace(values=batch.values[:0]) for batch in batches)
    own_clades = clades.of_sample[first : first + count]
    needed = np.unique(own_clades[own_clades >= 0])
    row_of = np.full(samples + len(clades.offsets) - 1, -1, int32)
    row_of[samples + needed] = np.arange(len(needed))
    row_of[first : first + count] = len(needed) + np.arange(count)
    clade_rows = np.where(own_clades >= 0, needed.searchsorted(own_clades), -1)
    sums, touched = np.zeros(len(row_of) + 64, int64), np.zeros(len(row_of) // 512 * 8 + 8, uint8)
    rows = _empty(count, 0)
    for groups in touching(batches, row_of, terms):
        index_offsets = np.zeros(len(needed) + count + 2, int64)
        _index(*groups[1:], row_of, index_offsets, np.empty(0, int32), np.empty(0, int64))
        index = np.empty(np.cumsum(index_offsets, out=index_offsets)[-1], int32)
        own = np.empty(len(index) if len(groups.values) else 0, int64)
        _index(*groups[1:], row_of, index_offsets, index, own)
        flags = touched, touched.view(uint64)
        product = tuple(groups), index, own, weighting, tuple(clades), sums, *flags
        room = int(np.diff(groups.offsets)[index[: index_offsets[len(needed)]]].sum())
        of_clades, nothing = _empty(len(needed), room), _empty(len(needed), 0)
        no_rows = np.full(len(needed), -1)
        _multiply(*product, index_offsets, nothing, no_rows, nothing, -1, sizes, of_clades)
        earlier, rows = rows, _empty(count, entries)
        own_offsets = index_offsets[len(needed) :]
        _multiply(*product, own_offsets, of_clades, clade_rows, earlier, first, sizes, rows)
    offsets, columns, values = rows
    return Rows(first, offsets, columns[: offsets[-1]], values[: offsets[-1]])


def _empty(rows: int, entries: int) -> tuple[Array, Array, Array]:
    return np.zeros(rows + 1, int64), np.empty(entries + 1, int32), np.empty(entries + 1, int64)


def touching(
    batches: Iterable[ColourClasses], row_of: Array, terms: float
) -> Iterator[ColourClasses]:
    """The groups with a term whose `row_of` is not -1, in rounds of about `terms` terms."""
    held = [
        ColourClasses(
            np.empty(0, int64), np.zeros(1, int64), np.empty(0, int32), np.empty(0, int64)
        )
    ]
    for batch in batches:
        kept = ColourClasses(*(np.empty_like(array) for array in batch))
        held.append(kept.first(_keep_touching(tuple(batch), row_of, tuple(kept))))
        if sum(len(groups.terms) for groups in held) > terms:
            yield _joined(held)
            del held[1:]
    yield _joined(held)


def _joined(held: list[ColourClasses]) -> ColourClasses:
    lengths = np.concatenate([[0], *(np.diff(groups.offsets) for groups in held)])
    joined = ColourClasses(*map(np.concatenate, zip(*held, strict=True)))
    return joined._replace(offsets=np.cumsum(lengths))


@step
def _column(term: Any) -> Any:
    return uint64(term ^ (term >> 31))


@kernel
def _keep_touching(groups: Any, row_of: Array, kept: Any) -> int:
    weights, offsets, terms, values = groups
    kept_weights, kept_offsets, kept_terms, kept_values = kept
    count = at = kept_offsets[0] = 0
    for group in range(len(weights)):
        start, stop, best = uint64(offsets[group]), uint64(offsets[group + 1]), -1
        for place in range(start, stop):
            best &= row_of[_column(terms[place])]
        if best >= 0:
            for place in range(start, stop):
                kept_terms[uint64(at)] = terms[place]
                if len(values):
                    kept_values[uint64(at)] = values[place]
                at += 1
            kept_weights[count], kept_offsets[count + 1] = weights[group], at
            count += 1
    return count


@kernel
def _index(
    offsets: Array,
    terms: Array,
    values: Array,
    row_of: Array,
    ends: Array,
    index: Array,
    own: Array,
) -> None:
    """List each row's groups, as ~group where the row is taken away. With no index, count them."""
    for group in range(len(offsets) - 1):
        for place in range(uint64(offsets[group]), uint64(offsets[group + 1])):
            row = row_of[_column(terms[place])]
            if row >= 0 and len(index):
                index[ends[row + 1]] = group ^ (terms[place] >> 31)
                if len(own):
                    own[ends[row + 1]] = values[place]
                ends[row + 1] += 1
            elif row >= 0:
                ends[row + 2] += 1


@step
def _add_row(rows: Any, row: Any, sums: Array, touched: Array) -> None:
    offsets, columns, values = rows
    for place in range(uint64(offsets[row]), uint64(offsets[row + 1])):
        sums[uint64(columns[place])] += values[place]
        touched[uint64(columns[place]) >> 6] = 1


@step
def _spread_clades(clades: Any, sums: Array, touched: Array) -> None:
    clade_of, offsets, members = clades
    samples = len(clade_of)
    for flag in range(samples >> 6, len(touched)):
        for column in range(max(64 * flag, samples), 64 * (flag + touched[flag])):
            weight, sums[column] = sums[column], 0
            if weight:
                for place in range(offsets[column - samples], offsets[column - samples + 1]):
                    sums[uint64(members[place])] += weight
                    touched[uint64(members[place]) >> 6] = 1


@kernel
def _multiply(
    groups: Any, index: Array, own: Array, weighting: int, clades: Any, sums: Array, touched: Array,
    touched_words: Array, index_offsets: Array, of_clades: Any, clade_rows: Array, earlier: Any,
    first: int, sizes: Array, out: Any,
) -> None:  # fmt: skip
    """Sum each row: its groups, its clade's row and what earlier rounds gave.

    `first` is -1 for rows of clades, whose columns stay terms. A flag for each 64 columns, read
    eight at a time, finds the sums without a look at unrelated samples.
    """
    weights, offsets, terms, values = groups
    out_offsets, out_columns, out_values = out
    at = 0
    for row in range(len(clade_rows)):
        for entry in range(index_offsets[row], index_offsets[row + 1]):
            group = int64(_column(index[entry]))
            weight = weights[group] if index[entry] >= 0 else -weights[group]
            for place in range(uint64(offsets[group]), uint64(offsets[group + 1])):
                term, added = int64(terms[place]), weight
                if weighting != SHARED:
                    first_value, value = own[entry], values[place]
                    added *= min(first_value, value) if weighting == MINIMA else first_value * value
                sums[_column(term)] += added if term >= 0 else -added
                touched[_column(term) >> 6] = 1
        if clade_rows[row] >= 0:
            _add_row(of_clades, clade_rows[row], sums, touched)
        _add_row(earlier, row, sums, touched)
        if first >= 0:
            _spread_clades(clades, sums, touched)
            sums[first + row], touched[(first + row) >> 6] = sizes[row], 1
        for word in range(len(touched_words)):
            for flag in range(8 * word, 8 * word + 8 if touched_words[word] else 0):
                for column in range(uint64(64 * flag), uint64(64 * (flag + touched[flag]))):
                    out_columns[uint64(at)], out_values[uint64(at)] = column, sums[column]
                    at += sums[column] != 0
                    sums[column] = 0
            touched_words[word] = 0
        out_offsets[row + 1] = at
