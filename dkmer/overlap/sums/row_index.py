"""Find the colour classes in which some samples or clades are terms."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.terms import (
    ColourClasses,
    copy_class,
    next_class,
    row_terms,
    without_sign,
)


class TermIndex(NamedTuple):
    """The i-th indexed term is in the classes at ``positions[offsets[i]:offsets[i + 1]]``."""

    offsets: Array
    positions: Array
    """Position p is listed as ~p if the term takes its sample away."""
    values: Array
    """The term's value in each of those classes. It is empty without abundances."""


def touching(
    batches: Iterable[ColourClasses], is_wanted: Array, most_words: float
) -> Iterator[ColourClasses]:
    """Yield the colour classes that have a wanted row term, in rounds of about `most_words`."""
    pending: list[ColourClasses] = []
    for batch in batches:
        kept = batch.room_like()
        pending.append(kept.cut(_keep_touching(batch, is_wanted, kept)))
        if sum(len(classes.stream) for classes in pending) > most_words:
            yield ColourClasses.join(pending)
            pending.clear()
    yield ColourClasses.join(pending)


def count_terms(classes: ColourClasses, terms: int) -> Array:
    """For each of the first `terms` terms, in how many classes it is a row."""
    counts = np.zeros(terms, int32)
    _count(classes.stream, counts)
    return counts


def index_terms(classes: ColourClasses, counts: Array, wanted: Array) -> TermIndex:
    """List the classes of each of some distinct terms, given the result of `count_terms`."""
    offsets = np.append(0, np.cumsum(counts[wanted], dtype=int64))
    next_entries = np.full(len(counts), -1, int32)
    next_entries[wanted] = offsets[:-1]
    values = np.empty(offsets[-1] if len(classes.values) else 0, int64)
    index = TermIndex(offsets, np.empty(offsets[-1], int32), values)
    _fill(classes, next_entries, index)
    return index


@kernel
def _keep_touching(classes: ColourClasses, is_wanted: Array, kept: ColourClasses) -> int:
    """Copy the colour classes that have a wanted row term into `kept`. Returns their length."""
    stream = classes.stream
    position = at = 0
    while position < len(stream):
        start, stop = row_terms(stream, position)
        for place in range(start, stop):
            if is_wanted[without_sign(stream[place])]:
                at = copy_class(classes, position, kept, at)
                break
        position = next_class(stream, position)
    return at


@kernel
def _count(stream: Array, counts: Array) -> None:
    position = 0
    while position < len(stream):
        start, stop = row_terms(stream, position)
        for place in range(start, stop):
            counts[without_sign(stream[place])] += 1
        position = next_class(stream, position)


@kernel
def _fill(classes: ColourClasses, next_entries: Array, index: TermIndex) -> None:
    """For each term, `next_entries` has its next place in the index, or -1 if it is not wanted."""
    stream = classes.stream
    position = 0
    while position < len(stream):
        start, stop = row_terms(stream, position)
        for place in range(start, stop):
            term = stream[place]
            entry = next_entries[without_sign(term)]
            if entry < 0:
                continue
            next_entries[without_sign(term)] = entry + 1
            index.positions[uint64(entry)] = position ^ (term >> 31)  # It takes the term's sign.
            if len(index.values):
                index.values[uint64(entry)] = classes.values[place]
        position = next_class(stream, position)
