"""Turn the colour classes that have many terms in one clade into vectors of bits.

In a species that recombines, most classes cover an irregular part of the species, and adding them
term by term takes time in the square of their length. A *panel* holds such classes with a bit for
each member of the clade, so that `rows_of_panels` can add one to 256 pairs at a time.

A class's *home* is the clade that most of it lies in. Its *inner* terms are that clade and those of
its members that have a value of 1. Only the pairs of two inner terms move to the panel. The other
pairs stay behind as terms, so the sum is the same whichever classes are packed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ONE
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.lanes import WIDE_BITS, WIDE_WORDS
from dkmer.overlap.clades import Clades, size_of
from dkmer.overlap.terms import (
    HEADER_WORDS,
    WEIGHT,
    ColourClasses,
    close_class,
    column_terms,
    copy_class,
    copy_word,
    next_class,
    row_terms,
    without_sign,
)

_LEAST_TERMS = 16
_MEMBERS_A_TERM = 128  # A class with fewer terms than one for this many members is not packed.
_VOTERS = 16  # This many of its terms are enough to choose the home of a class that is packed.
_PANEL_CLASSES = 1 << 14  # With this many, a tile stays in the cache.


class Panel(NamedTuple):
    """Some classes of one clade. A *tile* is a run of WIDE_BITS members.

    A class that has the clade as a term is *inverted*: its bits are the members that it lacks. Such
    a class adds its weight times (1 - a)(1 - b) to a pair whose bits are a and b. The products ab
    are summed like those of the other classes, and `biases` and `base` hold the rest.
    """

    clade: int
    bits: Array
    """The words of each tile and class."""
    weights: Array
    biases: Array
    """For each member, minus the weight of the inverted classes that lack it."""
    base: int
    """The weight of all the inverted classes."""


def pack_panels(classes: ColourClasses, clades: Clades) -> tuple[ColourClasses, list[Panel]]:
    """Split colour classes into those that stay as terms, and panels."""
    if not len(clades.members):
        return classes, []
    left = classes.room_like(3)
    packed = np.empty((len(classes.stream) // (HEADER_WORDS + _LEAST_TERMS), 2), int64)
    count, words_left = _choose(classes, clades, _LEAST_TERMS, packed, left)
    homes, positions = packed[:count].T
    return left.cut(words_left), list(_panels(classes, clades, homes, positions))


def _panels(
    classes: ColourClasses, clades: Clades, homes: Array, positions: Array
) -> Iterator[Panel]:
    order = np.argsort(homes, kind="stable")
    distinct, starts = np.unique(homes[order], return_index=True)
    for clade, of_clade in zip(
        distinct.tolist(), np.split(positions[order], starts)[1:], strict=True
    ):
        members = len(clades.members_of(clade))
        for of_panel in np.array_split(of_clade, -(-len(of_clade) // _PANEL_CLASSES)):
            bits = np.zeros((-(-members // WIDE_BITS), len(of_panel), WIDE_WORDS), uint64)
            weights = classes.stream[of_panel + WEIGHT].astype(int64)
            panel = Panel(clade, bits, weights, np.zeros(members, int64), 0)
            yield panel._replace(base=_set_bits(classes, clades, of_panel, panel))


@step
def home_and_size(stream: Array, position: int, clades: Clades, stride: int) -> tuple[int, int]:
    """A class's home, or -1; and a bound on the number of its samples.

    The home is found by Boyer and Moore's majority vote, in which a clade's term has a vote for
    each member. Only one term in every `stride` is looked at.
    """
    home = -1
    margin = size = 0
    for place in range(position + HEADER_WORDS, next_class(stream, position), stride):
        term = stream[place]
        clade = clades.of_term[without_sign(term)]
        votes = 1 if term < len(clades.of_sample) else size_of(clades, clade)
        size += votes if term >= 0 else 0
        margin += votes if clade == home else -votes
        if margin < 0:
            home = int(clade)
            margin = -margin
    return home, size


@step
def _is_inner(classes: ColourClasses, place: int | uint64, clades: Clades, home: int) -> bool:
    is_plain = not len(classes.values) or classes.values[place] == 1
    return is_plain and clades.of_term[without_sign(classes.stream[place])] == home


@step
def _count_inner(classes: ColourClasses, position: int, clades: Clades, home: int) -> int:
    """Count a run of inner terms at a time. LLVM would make a plain sum into slow gathers."""
    place, end = position + HEADER_WORDS, next_class(classes.stream, position)
    inner = end - place
    while place < end:
        while place < end and _is_inner(classes, uint64(place), clades, home):
            place += 1
        inner -= place < end
        place += 1
    return inner


@step
def _copy_terms(
    classes: ColourClasses,
    places: tuple[uint64, uint64],
    clades: Clades,
    home: int,
    inner: bool,
    out: ColourClasses,
    at: int,
) -> int:
    """Copy either the inner terms of a range or the others. Returns the next place in `out`."""
    for place in range(places[0], places[1]):
        if _is_inner(classes, place, clades, home) == inner:
            at = copy_word(classes, place, out, at)
    return at


@step
def _write_outer_pairs(
    classes: ColourClasses, position: int, clades: Clades, home: int, out: ColourClasses, at: int
) -> int:
    """Write what a packed class leaves behind, as two classes. Returns the next position.

    One has the inner rows and the outer columns. The other has the outer rows and all the columns.
    """
    weight = classes.stream[position + WEIGHT]
    rows = row_terms(classes.stream, position)
    columns = column_terms(classes.stream, position)
    for inner_rows in (True, False):
        middle = _copy_terms(classes, rows, clades, home, inner_rows, out, at + HEADER_WORDS)
        end = middle
        for place in range(columns[0], columns[1]):
            if not (inner_rows and _is_inner(classes, place, clades, home)):
                end = copy_word(classes, place, out, end)
        at = close_class(out.stream, at, weight, middle, end)
    return at


@kernel
def _choose(
    classes: ColourClasses, clades: Clades, least_terms: int, packed: Array, left: ColourClasses
) -> tuple[int, int]:
    """List the home and the position of each class to pack, and write all the rest to `left`.

    Returns the number of classes listed, and the number of words written.
    """
    stream = classes.stream
    position = count = at = 0
    while position < len(stream):
        end = next_class(stream, position)
        terms = end - position - HEADER_WORDS
        home = -1
        if terms >= least_terms:
            home, _ = home_and_size(stream, position, clades, terms // _VOTERS + 1)
        inner = _count_inner(classes, position, clades, home) if home >= 0 else 0
        if inner < least_terms or inner * _MEMBERS_A_TERM < size_of(clades, home):
            at = copy_class(classes, position, left, at)
        else:
            packed[count, 0], packed[count, 1] = home, position
            count += 1
            if inner < terms:
                at = _write_outer_pairs(classes, position, clades, home, left, at)
        position = end
    return count, at


@kernel
def _set_bits(classes: ColourClasses, clades: Clades, positions: Array, panel: Panel) -> int:
    """Fill in a panel's bits and biases from the classes at `positions`. Returns its base."""
    stream = classes.stream
    base = 0
    for number in range(len(positions)):
        position = positions[number]
        weight = panel.weights[number]
        is_inverted = False
        for place in range(uint64(position + HEADER_WORDS), uint64(next_class(stream, position))):
            term = stream[place]
            if not _is_inner(classes, place, clades, panel.clade):
                continue
            if term >= len(clades.of_sample):
                is_inverted = True
                continue
            member = uint64(clades.places[without_sign(term)])
            tile, bit = member // uint64(WIDE_BITS), member % uint64(WIDE_BITS)
            panel.bits[tile, number, bit >> 6] |= ONE << (bit & uint64(63))
            if term < 0:
                panel.biases[member] -= weight
        if is_inverted:
            base += weight
    return base
