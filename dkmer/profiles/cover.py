"""The greedy minimum cover of queries by subjects, as in gather (Irber and others, 2022).

A query's first match comes from its row of the matrix. One pass over the colour classes then finds,
for a whole block of queries, what their first matches leave uncovered. Each query's other matches
are chosen from its own share of that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.grouping import Grouped
from dkmer.overlap.rows import Rows
from dkmer.overlap.sums.class_matrix import ClassMatrix
from dkmer.overlap.sums.row_index import count_terms, index_terms
from dkmer.overlap.terms import COLUMN_COUNT, WEIGHT, ColourClasses, column_terms
from dkmer.profiles.first_matches import FirstMatches, leave_uncovered

_BYTES_A_WORD = 80


class Match(NamedTuple):
    """A sample of the cover."""

    sample: int
    shared: int
    """How many k-mers it shares with the whole query."""
    abundances: Array
    """The query's abundance in each colour class that this match is the first to cover."""
    kmers: Array
    """The number of k-mers in each of those colour classes."""


class _QueryClasses(NamedTuple):
    """The colour classes that one query has left, each with only its candidates as colours."""

    weights: Array
    """The number of k-mers in each class. It becomes 0 once the class is covered."""
    offsets: Array
    members: Array
    """The candidates of every class, end to end."""
    uncovered: Array
    """For each candidate, how many k-mers it could still cover."""
    class_counts: Array
    """For each candidate, how many of the classes it is in."""


@dataclass(frozen=True, eq=False)
class Coverer:
    """Keeps taking the subject that shares most of what is left of a query."""

    grouped: Grouped
    """The classes of a search, in which every term is a sample."""
    matrix: ClassMatrix
    ranks: Array
    """Ties go to the sample of lower rank."""
    least: int
    """A subject must cover this many more k-mers."""
    memory: int

    def covers(self, first: int, stop: int) -> Iterator[tuple[int, list[Match]]]:
        """Each query of a block that has any matches, and those in the order that it took them."""
        block = self.matrix.rows(first, stop, self.memory // 4)
        matches = FirstMatches.of(block, self.ranks, self.least, self.matrix.totals)
        return self._covers(block, matches, first, stop)

    def _covers(
        self, block: Rows, matches: FirstMatches, first: int, stop: int
    ) -> Iterator[tuple[int, list[Match]]]:
        left = leave_uncovered(self.grouped, matches, first, stop, self.memory // _BYTES_A_WORD)
        if left is None:
            middle = (first + stop) // 2
            yield from self._covers(block, matches, first, middle)
            yield from self._covers(block, matches, middle, stop)
            return
        queries = np.arange(first, stop)
        index = index_terms(left.classes, count_terms(left.classes, stop), queries)
        numbers = np.full(len(self.ranks), -1, int32)
        for query in queries[matches.samples[queries - block.first] >= 0].tolist():
            row = query - block.first
            sample, shared = int(matches.samples[row]), int(matches.shared[row])
            cover = [Match(sample, shared, *left.first_covered(query, shared))]
            entries = slice(*index.offsets[query - first : query - first + 2])
            positions = index.positions[entries]
            if len(positions):
                abundances = index.values[entries] if len(index.values) else np.ones_like(positions)
                candidates, with_query = self._candidates(block, row)
                numbers[candidates] = np.arange(len(candidates))
                classes = _query_classes(left.classes, positions, numbers, len(candidates))
                numbers[candidates] = -1
                cover += [
                    Match(int(candidates[best]), int(with_query[best]), abundances[covered], kmers)
                    for best, covered, kmers in _greedy(classes, self.least)
                ]
            yield query, cover

    def _candidates(self, block: Rows, row: int) -> tuple[Array, Array]:
        """The subjects that a query could take, in order of rank, and what each shares with it."""
        entries = np.arange(*block.offsets[row : row + 2])
        entries = entries[block.values[entries] >= self.least]
        entries = entries[np.argsort(self.ranks[block.columns[entries]])]
        return block.columns[entries], block.values[entries]


def _query_classes(
    classes: ColourClasses, positions: Array, numbers: Array, candidates: int
) -> _QueryClasses:
    """Keep of each of some classes the samples whose number is not -1."""
    out = _QueryClasses(
        weights=classes.stream[positions + WEIGHT].astype(int64),
        offsets=np.zeros(len(positions) + 1, int64),
        members=np.empty(classes.stream[positions + COLUMN_COUNT].sum(), int32),
        uncovered=np.zeros(candidates, int64),
        class_counts=np.zeros(candidates, int64),
    )
    _renumber(classes.stream, positions, numbers, out)
    return out


def _greedy(classes: _QueryClasses, least: int) -> Iterator[tuple[int, Array, Array]]:
    """Yield each candidate that is taken, the classes that it newly covers, and their weights."""
    if classes.uncovered.max() < least:
        return
    # Candidate c is in the colour classes `classes_of[starts[c]:starts[c + 1]]`.
    starts = np.append(0, np.cumsum(classes.class_counts))
    classes_of = np.empty(starts[-1], int32)
    _invert(classes, starts.copy(), classes_of)
    while classes.uncovered[best := int(classes.uncovered.argmax())] >= least:
        covered = classes_of[starts[best] : starts[best + 1]]
        covered = covered[classes.weights[covered] > 0]
        yield best, covered, classes.weights[covered]
        _take(covered, classes)


@kernel
def _renumber(stream: Array, positions: Array, numbers: Array, out: _QueryClasses) -> None:
    at = 0
    for colour_class in range(len(positions)):
        start, stop = column_terms(stream, positions[colour_class])
        for place in range(start, stop):
            candidate = numbers[uint64(stream[place])]
            if candidate >= 0:
                out.members[uint64(at)] = candidate
                out.uncovered[uint64(candidate)] += out.weights[colour_class]
                out.class_counts[uint64(candidate)] += 1
                at += 1
        out.offsets[colour_class + 1] = at


@kernel
def _invert(classes: _QueryClasses, ends: Array, classes_of: Array) -> None:
    """List each candidate's colour classes. `ends` comes in as where each list starts."""
    offsets = classes.offsets
    for colour_class in range(len(classes.weights)):
        for place in range(uint64(offsets[colour_class]), uint64(offsets[colour_class + 1])):
            candidate = uint64(classes.members[place])
            classes_of[uint64(ends[candidate])] = colour_class
            ends[candidate] += 1


@kernel
def _take(covered: Array, classes: _QueryClasses) -> None:
    """Take the k-mers of some colour classes from what each candidate could still cover."""
    offsets = classes.offsets
    for number in range(len(covered)):
        colour_class = covered[number]
        weight = classes.weights[colour_class]
        for place in range(uint64(offsets[colour_class]), uint64(offsets[colour_class + 1])):
            classes.uncovered[uint64(classes.members[place])] -= weight
        classes.weights[colour_class] = 0
