"""The first match of each query in `gather`, and the colour classes that it leaves uncovered."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.overlap.class_table import merge_equal
from dkmer.overlap.grouping import Grouped
from dkmer.overlap.rows import SHARED, Rows
from dkmer.overlap.terms import (
    HEADER_WORDS,
    WEIGHT,
    ColourClasses,
    close_class,
    column_terms,
    copy_word,
    next_class,
    row_terms,
)

_QUERY, _ABUNDANCE, _KMERS = _COVERED_COLUMNS = range(3)


class FirstMatches(NamedTuple):
    """For each query from `first`, the subject that shares most with it, or -1."""

    first: int
    samples: Array
    shared: Array
    goes_on: Array
    """For each query, whether it has enough k-mers left for another match."""
    is_candidate: Array
    """For each sample, whether it shares enough with any of the queries to be taken."""

    @classmethod
    def of(cls, block: Rows, ranks: Array, least: int, totals: Array) -> "FirstMatches":
        """Ties go to the lower rank, and a match needs `least` k-mers."""
        count = len(block.offsets) - 1
        matches = cls(
            block.first,
            samples=np.full(count, -1),
            shared=np.zeros(count, int64),
            goes_on=np.zeros(count, bool),
            is_candidate=np.zeros(len(ranks), bool),
        )
        _choose(block, ranks, least, matches)
        sizes = totals[block.first : block.first + count, SHARED]
        return matches._replace(goes_on=(matches.samples >= 0) & (sizes - matches.shared >= least))


class Uncovered(NamedTuple):
    """What the first matches do to the colour classes of some queries."""

    classes: ColourClasses
    """The rows of each are the queries whose first match lacks it. Its columns are candidates."""
    covered: Array
    """With abundances, a row for each class that a first match covers, in order of query."""

    def first_covered(self, query: int, shared: int) -> tuple[Array, Array]:
        """The query's abundance and k-mers in each class of its first match, which has `shared`."""
        if not len(self.covered):
            return np.ones(1, int64), np.array([shared])
        start, stop = self.covered[:, _QUERY].searchsorted([query, query + 1])
        return self.covered[start:stop, _ABUNDANCE], self.covered[start:stop, _KMERS]


def leave_uncovered(
    grouped: Grouped, matches: FirstMatches, first: int, stop: int, most_words: int
) -> Uncovered | None:
    """Go through the classes for a range of the queries. Returns None if too much would be left.

    One query cannot be divided. The same classes come in every batch, so its own are merged.
    """
    pieces = []
    covered = [np.empty((0, len(_COVERED_COLUMNS)), int64)]
    words = 0
    marks = np.zeros(len(matches.is_candidate), bool)
    for classes in grouped.classes() if grouped.has_values or matches.goes_on.any() else ():
        out = classes.room_like()
        table = np.empty((len(classes.values), len(_COVERED_COLUMNS)), int64)
        written, rows = _subtract(classes, matches, (first, stop), marks, out, table)
        pieces.append(out.cut(written))
        covered.append(table[:rows].copy())
        words += written + 2 * rows
        if words > most_words and stop - first > 1:
            return None
        if words > most_words:
            pieces = [merge_equal(pieces)]
            words = len(pieces[0].stream)
            most_words = max(most_words, 3 * words // 2)
    table = np.concatenate(covered)
    table = np.asfortranarray(table[np.argsort(table[:, _QUERY], kind="stable")])
    return Uncovered(ColourClasses.join(pieces), table)


@kernel
def _choose(block: Rows, ranks: Array, least: int, out: FirstMatches) -> None:
    for row in range(len(out.samples)):
        best = -1
        most = least - 1
        for entry in range(uint64(block.offsets[row]), uint64(block.offsets[row + 1])):
            sample, shared = block.columns[entry], block.values[entry]
            if shared < least:
                continue
            out.is_candidate[sample] = True
            if shared > most or (shared == most and ranks[sample] < ranks[best]):
                best, most = sample, shared
        out.samples[row], out.shared[row] = best, most


@step
def _has_query(stream: Array, position: int, queries: tuple[int, int]) -> bool:
    start, stop = row_terms(stream, position)
    found = False
    for place in range(start, stop):
        found |= (queries[0] <= stream[place]) & (stream[place] < queries[1])
    return found


@step
def _mark_columns(stream: Array, position: int, marks: Array, mark: bool) -> None:
    start, stop = column_terms(stream, position)
    for place in range(start, stop):
        marks[uint64(stream[place])] = mark


@step
def _copy_candidates(
    classes: ColourClasses, position: int, is_candidate: Array, out: ColourClasses, at: int
) -> int:
    start, stop = column_terms(classes.stream, position)
    for place in range(start, stop):
        if is_candidate[uint64(classes.stream[place])]:
            at = copy_word(classes, place, out, at)
    return at


@kernel
def _subtract(
    classes: ColourClasses,
    matches: FirstMatches,
    queries: tuple[int, int],
    marks: Array,
    out: ColourClasses,
    covered: Array,
) -> tuple[int, int]:
    """Fill in the fields of an `Uncovered` from one batch. Returns the length of each."""
    stream = classes.stream
    following = at = count = 0
    while following < len(stream):
        position, following = following, next_class(stream, following)
        if not _has_query(stream, position, queries):
            continue
        weight = stream[position + WEIGHT]
        _mark_columns(stream, position, marks, True)
        middle = at + HEADER_WORDS
        start, stop = row_terms(stream, position)
        for place in range(start, stop):
            query = stream[place]
            row = query - matches.first
            if not queries[0] <= query < queries[1] or matches.samples[row] < 0:
                continue
            if not marks[matches.samples[row]]:
                if matches.goes_on[row]:
                    middle = copy_word(classes, place, out, middle)
            elif len(classes.values):
                covered[count, _QUERY] = query
                covered[count, _ABUNDANCE] = classes.values[place]
                covered[count, _KMERS] = weight
                count += 1
        _mark_columns(stream, position, marks, False)
        if middle > at + HEADER_WORDS:
            end = _copy_candidates(classes, position, matches.is_candidate, out, middle)
            at = close_class(out.stream, at, weight, middle, end)
    return at, count
