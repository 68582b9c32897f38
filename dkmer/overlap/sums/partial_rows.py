"""What one bin's colour classes add to the rows of the matrix, summed once and kept in scratch."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.engine.planning import split_by_cost
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.overlap.clades import Clades
from dkmer.overlap.panels import Panel
from dkmer.overlap.rows import Rows
from dkmer.overlap.sums.rows_of_classes import RowSummer
from dkmer.overlap.terms import HEADER_WORDS, ColourClasses, next_class, without_sign
from dkmer.store.scratch import Scratch, Stored

_PIECE_ENTRIES = 1 << 20
_COLUMN, _VALUE = range(2)


class PartialRows(NamedTuple):
    """The row of ``samples[i]`` gets ``entries[offsets[i]:offsets[i + 1]]``."""

    weighting: int
    samples: Array
    offsets: Array
    entries: Stored
    """A column and a value for each."""


def sum_partial_rows(
    classes: ColourClasses,
    panels: Sequence[Panel],
    clades: Clades,
    queries: int,
    weighting: int,
    scratch: Scratch,
) -> Iterator[PartialRows]:
    """Sum every row that the classes or the panels add to."""
    samples = samples_reached(classes, panels, clades)
    samples = samples[samples < queries] if queries else samples
    if not len(samples):
        return
    summer = RowSummer(classes, clades, samples, weighting, queries)
    # Panels are summed into dense rows, of which only so many are held at a time.
    widths = np.append(clades.sizes, 0)[clades.of_sample[samples]] * bool(panels)
    for first, stop in split_by_cost(widths, _PIECE_ENTRIES, 1, 1):
        for rows in summer.rows(Rows.zeros(first, stop - first), panels, _PIECE_ENTRIES):
            of_rows = samples[rows.first : rows.first + len(rows.offsets) - 1]
            entries = scratch.put("rows", np.column_stack([rows.columns, rows.values]))
            yield PartialRows(weighting, of_rows.copy(), rows.offsets.copy(), entries)


def samples_reached(classes: ColourClasses, panels: Sequence[Panel], clades: Clades) -> Array:
    """The samples that are terms, and all members of the clades that are, or have a panel."""
    samples = len(clades.of_sample)
    is_reached = np.zeros(clades.term_count, bool)
    _mark_terms(classes.stream, is_reached)
    is_reached[[samples + panel.clade for panel in panels]] = True
    is_reached[clades.members] |= is_reached[samples:].repeat(clades.sizes)
    return np.flatnonzero(is_reached[:samples])


def read_rows(partials: Sequence[PartialRows], first: int, stop: int) -> Rows:
    """All the entries of a block of rows. Within a row they are in no order, and may repeat."""
    pieces = []
    lengths = np.zeros(stop - first, int64)
    for partial in partials:
        top, bottom = partial.samples.searchsorted([first, stop])
        if top < bottom:
            row_numbers = partial.samples[top:bottom] - first
            offsets = partial.offsets[top : bottom + 1]
            lengths[row_numbers] += np.diff(offsets)
            pieces.append((partial.entries, row_numbers, offsets))
    rows = Rows.zeros(0, stop - first, int(lengths.sum()))
    np.cumsum(lengths, out=rows.offsets[1:])
    ends = rows.offsets[:-1].copy()
    for stored, row_numbers, offsets in pieces:
        entries = as_kernel_array(stored.read(int(offsets[0]), int(offsets[-1])))
        _append(entries, row_numbers, offsets - offsets[0], ends, rows)
    return rows


@kernel
def _mark_terms(stream: Array, is_term: Array) -> None:
    position = 0
    while position < len(stream):
        end = next_class(stream, position)
        for place in range(uint64(position + HEADER_WORDS), uint64(end)):
            is_term[without_sign(stream[place])] = True
        position = end


@kernel
def _append(entries: Array, row_numbers: Array, offsets: Array, ends: Array, out: Rows) -> None:
    """Copy each row's entries to where that row of `out` ends so far."""
    for number in range(len(row_numbers)):
        at = ends[row_numbers[number]]
        for entry in range(uint64(offsets[number]), uint64(offsets[number + 1])):
            out.columns[uint64(at)] = entries[entry, _COLUMN]
            out.values[uint64(at)] = entries[entry, _VALUE]
            at += 1
        ends[row_numbers[number]] = at
