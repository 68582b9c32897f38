"""Add up colour classes and panels into rows of the matrix of shared k-mers.

With a class's row terms as a vector u and its column terms as v, the matrix is the sum of
weight * u v'. A row is summed in one accumulator (Gustavson's sparse product). Clades have rows and
columns too: a sample's row starts from its clade's row, and a clade's column is spread over its
members at the end.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.intrinsics import prefetch
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.lanes import WIDE_BITS
from dkmer.overlap.clades import Clades
from dkmer.overlap.panels import Panel
from dkmer.overlap.rows import MINIMA, PRODUCTS, SHARED, Rows
from dkmer.overlap.sums.accumulator import Accumulator, add_row, add_to, drain, spread_clades
from dkmer.overlap.sums.row_index import TermIndex, count_terms, index_terms
from dkmer.overlap.sums.rows_of_panels import add_panel
from dkmer.overlap.terms import WEIGHT, ColourClasses, column_terms, without_sign

_AHEAD = uint64(12)  # A class is fetched into the cache this many entries before it is added.
_NO_NUMBERS = np.empty(0, int64)


class _Product(NamedTuple):
    """What the rows of clades and the rows of samples are both summed from."""

    classes: ColourClasses
    index: TermIndex
    clades: Clades
    weighting: int
    first_column: int


class _Addends(NamedTuple):
    """What is already summed, and is added to some rows of samples."""

    samples: Array
    """The sample of each row. It is empty if the rows are those of clades."""
    earlier: Rows
    """The same rows, from other classes. They need not be in order of column."""
    clade_rows: Rows
    clade_row_of: Array
    """For each row, the number of its clade's row in `clade_rows`, or -1."""
    panel_sums: Array
    """Rows with a value for each member of the row's clade, end to end."""
    panel_sums_at: Array
    """For each row, where its values start in `panel_sums`, or -1."""
    diagonal: Array
    """What replaces each row's entry for its own sample. It is empty if nothing does."""


class RowSummer:
    """Sums the rows of some samples from one batch of colour classes."""

    def __init__(
        self,
        classes: ColourClasses,
        clades: Clades,
        samples: Array,
        weighting: int,
        first_column: int,
    ) -> None:
        """The samples must be sorted."""
        if weighting == SHARED:
            classes = classes._replace(values=_NO_NUMBERS)
        self._samples = samples
        self._accumulator = Accumulator.of_width(clades.term_count)
        of_row = clades.of_sample[samples]
        needed_clades = np.unique(of_row[of_row >= 0])
        self._clade_row_of = np.where(of_row >= 0, needed_clades.searchsorted(of_row), -1)
        # The index has an entry for each sample, and then one for each of their clades.
        terms = np.concatenate([samples, len(clades.of_sample) + needed_clades])
        index = index_terms(classes, count_terms(classes, clades.term_count), terms)
        self._product = _Product(classes, index, clades, weighting, first_column)
        self._clade_rows = self._sum_clades(len(needed_clades))

    def rows(
        self, earlier: Rows, panels: Iterable[Panel], room: int, diagonal: Array = _NO_NUMBERS
    ) -> Iterator[Rows]:
        """Add to `earlier`, whose rows are numbered by their places among the summer's samples.

        The rows come in pieces, each of which ends once it has more than `room` entries.
        """
        count = len(earlier.offsets) - 1
        wanted = slice(earlier.first, earlier.first + count)
        samples = self._samples[wanted]
        panel_sums, panel_sums_at = self._sum_panels(panels, samples)
        clade_row_of = self._clade_row_of[wanted]
        addends = _Addends(
            samples, earlier, self._clade_rows, clade_row_of, panel_sums, panel_sums_at, diagonal
        )
        return self._pieces(addends, room)

    def _pieces(self, addends: _Addends, room: int) -> Iterator[Rows]:
        first = addends.earlier.first
        stop = first + len(addends.earlier.offsets) - 1
        while first < stop:
            out = Rows.zeros(first, stop - first, room + self._product.clades.term_count + 1)
            done = _multiply(self._product, addends, self._accumulator, room, out)
            yield out.head(done)
            first += done

    def _sum_clades(self, count: int) -> Rows:
        zeros = Rows.zeros(len(self._samples), count)
        none = np.full(count, -1)
        addends = _Addends(_NO_NUMBERS, zeros, zeros, none, _NO_NUMBERS, none, _NO_NUMBERS)
        pieces = list(self._pieces(addends, len(self._product.classes.stream)))
        return Rows.join(pieces) if pieces else zeros

    def _sum_panels(self, panels: Iterable[Panel], samples: Array) -> tuple[Array, Array]:
        """Returns the fields `panel_sums` and `panel_sums_at`.

        The samples that are in a panel's clade must be consecutive members of it.
        """
        clades = self._product.clades
        of_row = clades.of_sample[samples]
        widths = np.append(-(-clades.sizes // WIDE_BITS) * WIDE_BITS, 0)[of_row]
        by_clade = np.argsort(of_row, kind="stable")
        sorted_clades = of_row[by_clade]
        starts = np.append(0, np.cumsum(widths[by_clade]))
        sums = _NO_NUMBERS
        sums_at = np.full(len(samples), -1)
        for panel in panels:
            top, bottom = sorted_clades.searchsorted([panel.clade, panel.clade + 1])
            if top == bottom:
                continue
            if not len(sums):
                sums = np.zeros(starts[-1], int64)
            sums_at[by_clade[top:bottom]] = starts[top:bottom]
            first_row = int(clades.places[samples[by_clade[top]]])
            first_column = clades.members_of(panel.clade).searchsorted(self._product.first_column)
            rows = sums[starts[top] : starts[bottom]].reshape(bottom - top, -1)
            add_panel(panel, first_row, int(first_column), rows)
        return sums, sums_at


@step
def _add_classes(product: _Product, row: int, accumulator: Accumulator) -> None:
    """Add each colour class of which the row is a term, times that term."""
    stream, values = product.classes
    index = product.index
    for entry in range(uint64(index.offsets[row]), uint64(index.offsets[row + 1])):
        ahead = min(entry + _AHEAD, uint64(len(index.positions) - 1))
        prefetch(stream, int64(without_sign(index.positions[ahead])))
        position = int64(without_sign(index.positions[entry]))
        weight = int64(stream[uint64(position + WEIGHT)])
        weight = weight if index.positions[entry] >= 0 else -weight
        start, stop = column_terms(stream, position)
        for place in range(start, stop):
            term = int64(stream[place])
            added = weight
            if product.weighting == MINIMA:
                added *= min(index.values[entry], values[place])
            elif product.weighting == PRODUCTS:
                added *= index.values[entry] * values[place]
            add_to(accumulator, without_sign(term), added if term >= 0 else -added)


@step
def _add_panel_sums(clades: Clades, addends: _Addends, row: int, accumulator: Accumulator) -> None:
    clade = clades.of_sample[addends.samples[row]]
    shift = addends.panel_sums_at[row] - clades.offsets[clade]
    for place in range(clades.offsets[clade], clades.offsets[clade + 1]):
        member = uint64(clades.members[uint64(place)])
        add_to(accumulator, member, addends.panel_sums[uint64(place + shift)])


@kernel
def _multiply(
    product: _Product, addends: _Addends, accumulator: Accumulator, room: int, out: Rows
) -> int:
    """Sum rows of `out` until it has more than `room` entries. Returns how many were done.

    A clade's row keeps its clade columns, which are spread once it is part of a sample's row.
    """
    done = at = 0
    while done < len(out.offsets) - 1 and at <= room:
        row = out.first + done - addends.earlier.first
        _add_classes(product, out.first + done, accumulator)
        add_row(accumulator, addends.earlier, row)
        if addends.clade_row_of[row] >= 0:
            add_row(accumulator, addends.clade_rows, addends.clade_row_of[row])
        if addends.panel_sums_at[row] >= 0:
            _add_panel_sums(product.clades, addends, row, accumulator)
        if len(addends.samples):
            spread_clades(accumulator, product.clades)
        if len(addends.diagonal):
            # Colour classes lack the k-mers that only one sample has, so the diagonal is given.
            sample = uint64(addends.samples[row])
            add_to(accumulator, sample, addends.diagonal[row] - accumulator.sums[sample])
        at = drain(accumulator, product.first_column, out, at)
        done += 1
        out.offsets[done] = at
    return done
