"""Compare two sequences a word at a time.

Bases are packed four to a byte, the first lowest. One load of eight bytes holds WINDOW bases from
any position, so that is how many are compared in a step.
"""

from typing import NamedTuple

from numpy import uint64

from dkmer.kernels.bits import ODD_BITS, ZERO
from dkmer.kernels.intrinsics import count_ones, trailing_zeros, word_at
from dkmer.kernels.jit import Array, step

WINDOW = 28
WINDOW_BYTES = WINDOW // 4
WHOLE_WINDOW = ODD_BITS >> uint64(64 - 2 * WINDOW)


class Sequences(NamedTuple):
    """The packed bytes of the two genomes of a pair."""

    query: Array
    match: Array


@step
def bases_at(packed: Array, position: int) -> uint64:
    """At least WINDOW bases from a position."""
    return word_at(packed, position >> 2) >> uint64(2 * (position & 3))


@step
def whole_word_at(packed: Array, position: int) -> uint64:
    """The 32 bases from a position."""
    bits = uint64(2 * (position & 3))
    return (word_at(packed, position >> 2) >> bits) | (
        word_at(packed, (position >> 2) + 1) << (uint64(8) - bits)
    )


@step
def differences(first: uint64, second: uint64) -> uint64:
    """A mask of two windows of bases, in which bit 2 n is set if they differ in base n."""
    changed = first ^ second
    return (changed | (changed >> uint64(1))) & WHOLE_WINDOW


@step
def differences_at(pair: Sequences, query: int, match: int) -> uint64:
    return differences(bases_at(pair.query, query), bases_at(pair.match, match))


@step
def first_bases(count: int) -> uint64:
    """The bits of a mask that stand for its first `count` bases. Any count from 0 will do."""
    return WHOLE_WINDOW & ~(~ZERO << uint64(2 * min(count, WINDOW)))


@step
def count_mismatches(pair: Sequences, query: int, match: int, length: int) -> int:
    count = 0
    for done in range(0, length, WINDOW):
        mask = differences_at(pair, query + done, match + done)
        count += count_ones(mask & first_bases(length - done))
    return count


@step
def count_equal(pair: Sequences, query: int, match: int, most: int) -> int:
    """How many bases are equal before the first mismatch, up to `most`."""
    done = 0
    mask = differences_at(pair, query, match)
    while mask == ZERO and done + WINDOW < most:
        done += WINDOW
        mask = differences_at(pair, query + done, match + done)
    return min(done + (trailing_zeros(mask) >> 1), most)
