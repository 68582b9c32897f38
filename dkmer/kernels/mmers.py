"""M-mers of up to 16 bases, in steps that stay within 32-bit vector lanes."""

from typing import Any, NamedTuple

from numpy import uint8, uint32, uint64

from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.intrinsics import reverse_bytes
from dkmer.kernels.jit import Array, step

MOST_M = 16
WHOLE_MMER = uint32(0xFFFFFFFF)
# These three are part of the store format.
_SEED = uint32(0x3C6EF372)
_FIRST = uint32(0x7FEB352D)
_SECOND = uint32(0x846CA68B)
_UNDO_FIRST, _UNDO_SECOND = (uint32(pow(int(odd), -1, 1 << 32)) for odd in (_FIRST, _SECOND))


@step
def hash_mmer(mmer: Any) -> Any:
    """A bijection of uint32. Each cast keeps Numba from widening the vector lanes."""
    mixed = uint32(uint32(mmer ^ _SEED) * _FIRST)
    return uint32(uint32(mixed ^ uint32(mixed >> uint32(16))) * _SECOND)


@step
def minimizer_of(key: Any) -> Any:
    """The canonical m-mer whose hash is the high half of `key`."""
    mixed = ((key >> 32) * _UNDO_SECOND) & LOW_HALF
    return (((mixed ^ (mixed >> 16)) * _UNDO_FIRST) & LOW_HALF) ^ _SEED


@step
def other_strand(word: Any) -> Any:
    """The reverse complement of 16 bases, within 32-bit lanes."""
    pairs, nibbles, two, four = uint32(0x33333333), uint32(0x0F0F0F0F), uint32(2), uint32(4)
    word = reverse_bytes(uint32(~word))
    word = uint32((uint32(word >> four) & nibbles) | uint32((word & nibbles) << four))
    return uint32((uint32(word >> two) & pairs) | uint32((word & pairs) << two))


@step
def pack_codes(quads: Array, first: Any, count: Any, packed: Array) -> None:
    """Pack `count` groups of four codes, from group `first`, into a byte each."""
    for quad in range(uint64(count)):
        codes = uint32(quads[uint64(first) + quad] & uint32(0x03030303))
        packed[quad] = uint8(uint32(codes * uint32(0x01041040)) >> uint32(24))


@step
def _joined(low: uint32, high: uint32, low_bits: int) -> uint32:
    return uint32(low | uint32(high << uint32(low_bits)))


@step
def hash_mmers(codes: Array, count: Any, m: Any, fours: Array, hashes: Array) -> None:
    """Hash the canonical m-mer at each of `count` positions."""
    one, two, three, four = uint64(1), uint64(2), uint64(3), uint64(4)
    for at in range(uint64(count + 12)):
        low = (codes[at] & 3) | (codes[at + one] & 3) << 2
        fours[at] = uint8(low | (codes[at + two] & 3) << 4 | codes[at + three] << 6)
    keep = uint32((1 << 2 * m) - 1)
    spare = uint32(32 - 2 * m)
    for at in range(uint64(count)):
        front = _joined(uint32(fours[at]), uint32(fours[at + four]), 8)
        back = _joined(uint32(fours[at + two * four]), uint32(fours[at + three * four]), 8)
        forward = uint32(_joined(front, back, 16) & keep)
        backward = uint32(other_strand(forward) >> (spare & uint32(31)))
        hashes[at] = hash_mmer(forward if forward < backward else backward)


@step
def window_minima(pair: Array, count: Any, window: Any) -> Any:
    """The least of each `window` hashes in pair[0], by doubling. Returns the row they end up in."""
    covered = 1
    side = 0
    while covered < window:
        reach = min(covered, window - covered)
        covered += reach
        source = pair[side]
        later = pair[side, reach:]
        target = pair[1 - side]
        for at in range(uint64(count + window - covered)):
            target[at] = min(source[at], later[at])
        side = 1 - side
    return side


class _WordPair(NamedTuple):
    """A word of 16 bases and the word after it, and the reverse complement of each."""

    here: uint32
    after: uint32
    reversed_here: uint32
    reversed_after: uint32


class _SmallTest(NamedTuple):
    """The constants that tell a small m-mer. They are uint32, to keep vector lanes narrow."""

    mmer_mask: uint32
    spare_bits: uint32
    largest_hash: uint32
    pattern: uint32


@step
def _funnel(low: uint32, high: uint32, shift: int) -> uint32:
    """Take 32 bits of a pair of words, from bit `shift`, which is 0 to 32."""
    return uint32(uint32(low >> uint32(shift)) | uint32(high << uint32(32 - shift)))


@step
def _bit_if_small(words: _WordPair, base: int, test: _SmallTest) -> uint32:
    """Return bit `base` if the m-mer that starts there is small, and otherwise 0."""
    forward = uint32(_funnel(words.here, words.after, 2 * base) & test.mmer_mask)
    reversed_bases = _funnel(words.reversed_after, words.reversed_here, 32 - 2 * base)
    backward = uint32(reversed_bases >> (test.spare_bits & uint32(31)))
    forward = uint32(forward & test.pattern)
    backward = uint32(backward & test.pattern)
    is_small = hash_mmer(forward if forward < backward else backward) <= test.largest_hash
    return uint32(1 << base) if is_small else uint32(0)


@step
def _four_bits(words: _WordPair, base: int, test: _SmallTest) -> uint32:
    two_bits = _bit_if_small(words, base, test) | _bit_if_small(words, base + 1, test)
    return two_bits | _bit_if_small(words, base + 2, test) | _bit_if_small(words, base + 3, test)


@step
def mark_small_mmers(
    packed: Array, word_count: int, m: int, threshold: int, masks: Array, pattern: uint32
) -> None:
    """Set bit i of masks[w] if the m-mer at base 16 w + i is small, by its bits in `pattern`.

    Each vector lane takes one word. The 16 bases are unrolled by hand: given a loop over them, LLVM
    vectorises that loop instead, in 64-bit lanes, at a third of the speed.
    """
    test = _SmallTest(uint32((1 << 2 * m) - 1), uint32(32 - 2 * m), uint32(threshold - 1), pattern)
    for word in range(uint64(word_count)):
        here, after = packed[word], packed[word + uint64(1)]
        words = _WordPair(here, after, other_strand(here), other_strand(after))
        low_byte = _four_bits(words, 0, test) | _four_bits(words, 4, test)
        masks[word] = low_byte | _four_bits(words, 8, test) | _four_bits(words, 12, test)
