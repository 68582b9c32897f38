"""Shuffle colour classes into bins, so that each is read once and not once for every block.

Related samples' classes meet in one bin. Most bins are *summed*: a task adds up all their classes
into partial rows, and a block of rows then reads only its own part of those. The rows of a very
large clade or class would fill the disk, so their bins are *kept* as classes and panels, from which
each block of rows is summed when it is asked for.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.clades import Clades
from dkmer.overlap.panels import home_and_size
from dkmer.overlap.terms import (
    HEADER_WORDS,
    ColourClasses,
    copy_class,
    next_class,
    row_terms,
    without_sign,
)

_LARGE = 2048  # A clade or class of this many samples is kept.
_SMALL_MATRIX = 1 << 26  # A matrix of up to this many cells has few blocks, so all of it is kept.
_COLOURS_A_BIN = 1 << 21
_MOST_SUMMED_BINS = 256
_RUN = 256  # So many consecutive samples share a bin, since relatives are often listed together.


class Bins(NamedTuple):
    """The first bins are summed. Each large clade then has one, and large classes share one."""

    summed: int
    total: int
    of_clade: Array
    large: int
    run: int

    @classmethod
    def plan(cls, clades: Clades, cells: int, colours: int, workers: int) -> "Bins":
        """Plan for a matrix of so many cells, whose buckets have so many colours."""
        sizes = clades.sizes
        if cells <= _SMALL_MATRIX:
            return cls(0, 1, np.zeros(len(sizes), int64), 0, _RUN)
        summed = min(max(colours // _COLOURS_A_BIN, 4 * workers), _MOST_SUMMED_BINS)
        is_large = sizes >= _LARGE
        of_clade = np.where(
            is_large, summed + np.cumsum(is_large) - 1, np.arange(len(sizes)) % summed
        )
        return cls(summed, summed + int(is_large.sum()) + 1, of_clade, _LARGE, _RUN)


def sort_by_bin(classes: ColourClasses, clades: Clades, bins: Bins) -> tuple[ColourClasses, Array]:
    """Returns the classes in order of bin, and the position at which each bin starts or stops."""
    if bins.total == 1:
        return classes, np.array([0, len(classes.stream)])
    bin_of_class = np.empty(len(classes.stream) // HEADER_WORDS, int32)
    lengths = np.zeros(bins.total, int64)
    _choose_bins(classes.stream, clades, bins, bin_of_class, lengths)
    edges = np.append(0, np.cumsum(lengths))
    out = classes.room_like()
    _move(classes, bin_of_class, edges.copy(), out)
    return out, edges


@kernel
def _choose_bins(
    stream: Array, clades: Clades, bins: Bins, bin_of_class: Array, lengths: Array
) -> None:
    """A class goes with its home clade, or else with the lowest of its rows."""
    position = number = 0
    while position < len(stream):
        end = next_class(stream, position)
        home = -1
        size = end - position - HEADER_WORDS
        if len(clades.members):
            home, size = home_and_size(stream, position, clades, 1)
        if home >= 0:
            chosen = bins.of_clade[home]
        else:
            start, stop = row_terms(stream, position)
            lowest = without_sign(stream[start])
            for place in range(start, stop):
                lowest = min(lowest, without_sign(stream[place]))
            chosen = int64(lowest) // bins.run % bins.summed
        if size >= bins.large and chosen < bins.summed:
            chosen = bins.total - 1
        bin_of_class[uint64(number)] = chosen
        lengths[uint64(chosen)] += end - position
        number += 1
        position = end


@kernel
def _move(classes: ColourClasses, bin_of_class: Array, ends: Array, out: ColourClasses) -> None:
    """Copy each class to the end of its bin. `ends` comes in as where each bin starts."""
    position = number = 0
    while position < len(classes.stream):
        chosen = uint64(bin_of_class[uint64(number)])
        ends[chosen] = copy_class(classes, position, out, ends[chosen])
        number += 1
        position = next_class(classes.stream, position)
