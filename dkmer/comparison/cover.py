"""The greedy minimum cover of one sample by others, as in gather (Irber and others, 2022)."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.row_index import touching
from dkmer.overlap.terms import ColourClasses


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
    """The colour classes that have the query, each with only the candidates among its colours."""

    weights: Array
    """The number of k-mers in each class. It becomes 0 once the class is covered."""
    abundances: Array
    """The query's abundance in each class."""
    lengths: Array
    """The number of candidates in each class."""
    members: Array
    """The candidates of every class, end to end."""


def cover(
    batches: Callable[[], Iterable[ColourClasses]], query: int, ranks: Array, least: int
) -> Iterator[Match]:
    """Keep taking the sample that shares most of what is left, down to `least` k-mers.

    The colour classes must have been found without clades, so that each term is a sample. Ties go
    to the lower rank, and a sample of rank -1 is never taken.
    """
    row_of = np.full(len(ranks), -1, int32)
    row_of[query] = 0
    shared = np.zeros(len(ranks), int64)
    for batch in touching(batches(), row_of, 0):
        np.add.at(shared, batch.terms, batch.weights.repeat(np.diff(batch.offsets)))

    # Only the samples that could be taken are kept in memory. They are numbered in order of rank.
    candidates = np.flatnonzero((shared >= least) & (ranks >= 0))
    candidates = candidates[np.argsort(ranks[candidates])]
    numbers = np.full(len(ranks), -1, int32)
    numbers[candidates] = np.arange(len(candidates))
    classes = _query_classes(touching(batches(), row_of, 0), query, numbers)
    offsets = np.append(0, np.cumsum(classes.lengths))

    # Candidate c is in the colour classes `classes_of[starts[c]:starts[c + 1]]`.
    starts = np.append(0, np.cumsum(np.bincount(classes.members, minlength=len(candidates))))
    classes_of = np.empty(len(classes.members), int64)
    _invert(offsets, classes.members, starts.copy(), classes_of)

    uncovered = shared[candidates]
    while len(uncovered):
        best = int(uncovered.argmax())
        if uncovered[best] < least:
            break
        covered = classes_of[starts[best] : starts[best + 1]]
        covered = covered[classes.weights[covered] > 0]
        sample = int(candidates[best])
        yield Match(
            sample, int(shared[sample]), classes.abundances[covered], classes.weights[covered]
        )
        _take(covered, classes, offsets, uncovered)


def _query_classes(batches: Iterable[ColourClasses], query: int, numbers: Array) -> _QueryClasses:
    """Join the batches, keeping of each colour class the samples whose number is not -1."""
    parts = []
    for batch in batches:
        members = numbers[batch.terms]
        is_candidate = members >= 0
        lengths = np.diff(np.append(0, np.cumsum(is_candidate))[batch.offsets])
        has_values = len(batch.values) > 0
        abundances = batch.values[batch.terms == query] if has_values else np.ones_like(lengths)
        parts.append(_QueryClasses(batch.weights, abundances, lengths, members[is_candidate]))
    return _QueryClasses._make(np.concatenate(field) for field in zip(*parts, strict=True))


@kernel
def _invert(offsets: Array, members: Array, ends: Array, classes_of: Array) -> None:
    """List each candidate's colour classes. `ends` comes in as where each list starts."""
    for colour_class in range(len(offsets) - 1):
        for place in range(offsets[colour_class], offsets[colour_class + 1]):
            classes_of[ends[members[place]]] = colour_class
            ends[members[place]] += 1


@kernel
def _take(covered: Array, classes: _QueryClasses, offsets: Array, uncovered: Array) -> None:
    """Take the k-mers of some colour classes from what each candidate could still cover."""
    for number in range(len(covered)):
        colour_class = covered[number]
        for place in range(offsets[colour_class], offsets[colour_class + 1]):
            uncovered[classes.members[place]] -= classes.weights[colour_class]
        classes.weights[colour_class] = 0
