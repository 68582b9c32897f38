"""Compare two sequences a word at a time, or a vector of words at a time.

Bases are packed four to a byte, the first lowest. One load of eight bytes holds WINDOW bases from
any position, so that is how many are compared in a step.

A letter such as N is *unknown*. It is packed as an A, and is never a mismatch.
"""

from typing import NamedTuple

from numpy import int64, uint8, uint64

from dkmer.kernels.bits import ODD_BITS, ONE, ZERO
from dkmer.kernels.intrinsics import compare_words, three_equal, trailing_zeros, word_at
from dkmer.kernels.jit import Array, large_step, step
from dkmer.kernels.lanes import LANES

WINDOW = 28
WHOLE_WINDOW = ODD_BITS >> uint64(64 - 2 * WINDOW)
WORD = 32
STRIDE = 8 * WORD
"""The bases that `counts_by_word` compares."""
COPY = 15
"""The bases that `next_copy` looks for."""

_EACH_BYTE = uint64(0x0101010101010101)
_EVEN_BYTES = uint64(0x00FF00FF00FF00FF)


class Sequences(NamedTuple):
    """The packed bytes of the two genomes of a pair, each with both its strands."""

    query: Array
    match: Array
    query_unknown: Array
    """Packed likewise, with a 1 for each unknown letter. It is empty if there is none."""
    match_unknown: Array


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
def has_unknown(pair: Sequences) -> bool:
    return len(pair.query_unknown) | len(pair.match_unknown) != 0


@step
def unknown_at(pair: Sequences, query: int, match: int) -> uint64:
    """A mask of a window, of the places where either genome's letter is unknown."""
    mask = bases_at(pair.query_unknown, query) if len(pair.query_unknown) else ZERO
    mask |= bases_at(pair.match_unknown, match) if len(pair.match_unknown) else ZERO
    return mask & WHOLE_WINDOW


@step
def differences_at(pair: Sequences, query: int, match: int) -> uint64:
    mask = differences(bases_at(pair.query, query), bases_at(pair.match, match))
    return mask & ~unknown_at(pair, query, match) if has_unknown(pair) else mask


@step
def changed_in_word(pair: Sequences, query: int, match: int, flipped: uint64) -> uint64:
    """Two bits for each of 32 bases, which are 0 if it is equal or unknown.

    The query's bits are `flipped` first. With all of them, its bases are complemented.
    """
    changed = whole_word_at(pair.query, query) ^ flipped ^ whole_word_at(pair.match, match)
    if has_unknown(pair):
        unknown = whole_word_at(pair.query_unknown, query) if len(pair.query_unknown) else ZERO
        unknown |= whole_word_at(pair.match_unknown, match) if len(pair.match_unknown) else ZERO
        changed &= ~(unknown | unknown << ONE)
    return changed


@step
def first_bases(count: int) -> uint64:
    """The bits of a mask that stand for its first `count` bases. Any count from 0 will do."""
    return WHOLE_WINDOW & ~(~ZERO << uint64(2 * min(count, WINDOW)))


@step
def counts_by_word(pair: Sequences, query: int, match: int, most: int) -> tuple[uint64, uint64]:
    """The mismatches, and the unknown places, among the next STRIDE bases or the next `most`.

    Byte n of each is the count for the n-th WORD of bases.
    """
    return compare_words(
        pair.query, pair.query_unknown, query, pair.match, pair.match_unknown, match, most
    )


@step
def sum_of_bytes(counts: uint64) -> int:
    pairs = (counts & _EVEN_BYTES) + (counts >> uint64(8) & _EVEN_BYTES)
    return int64(pairs * uint64(0x0001000100010001) >> uint64(48))


@step
def bytes_above(counts: uint64, limit: int) -> uint64:
    """The high bit of each byte whose count is above a limit."""
    return (counts + uint64(127 - limit) * _EACH_BYTE) & (_EACH_BYTE << uint64(7))


@large_step
def count_mismatches(pair: Sequences, query: int, match: int, length: int) -> int:
    count = 0
    for done in range(0, length, STRIDE):
        count += sum_of_bytes(counts_by_word(pair, query + done, match + done, length - done)[0])
    return count


@step
def count_unknown(pair: Sequences, query: int, match: int, length: int) -> int:
    """In how many places either genome's letter is unknown."""
    count = 0
    for done in range(0, length, STRIDE):
        count += sum_of_bytes(counts_by_word(pair, query + done, match + done, length - done)[1])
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


@large_step
def next_copy(pair: Sequences, query: int, first: int, stop: int) -> int:
    """The first place in a range of the match that has the query's next COPY bases, or `stop`."""
    window = bases_at(pair.query, query)
    for byte in range(first >> 2, (stop + 6) >> 2, LANES):
        found = stop
        # Wherever a copy starts, it has three whole bytes, and vector lanes find those.
        for phase in range(4):
            hits = three_equal(pair.match, byte, window >> uint64(2 * phase))
            while hits:
                place = 4 * (byte + trailing_zeros(hits)) - phase
                if first <= place < found and count_equal(pair, query, place, COPY) == COPY:
                    found = place
                hits &= hits - 1
        if found < stop:
            return found
    return stop


@step
def exchanged(pair: Sequences) -> Sequences:
    return Sequences(pair.match, pair.query, pair.match_unknown, pair.query_unknown)


def codes_at(packed: Array, positions: Array) -> Array:
    """The base at each of some positions, for callers outside kernels."""
    return packed.view(uint8)[positions >> 2] >> 2 * (positions & 3) & 3


@step
def size_of(packed: Array) -> int:
    """The positions of both strands together."""
    return 4 * len(packed)
