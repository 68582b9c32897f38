"""Whole k-mers as numbers, as letters, and as keys.

A k-mer's number has its first base highest, so that numbers sort as letters do. It takes one column
of uint64, or for k above 32 two: the low word, then the high one.

Its *key* is the same row with the first word mixed, reversibly, and moved to the top of that word.
Keys are spread evenly whatever the sequence, and a key's *hash* is its top 32 bits.
"""

from typing import Any

import numpy as np
from numpy import uint8, uint64

from dkmer.kernels.bits import ZERO, reverse_complement
from dkmer.kernels.intrinsics import encode_bases, reverse_bytes
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.lanes import LANES

DEFAULT_K = 31
MOST_K = 64
# These two are part of the store format.
_FIRST, _SECOND = uint64(0xBF58476D1CE4E5B9), uint64(0x94D049BB133111EB)
_UNDO_FIRST, _UNDO_SECOND = (uint64(pow(int(odd), -1, 1 << 64)) for odd in (_FIRST, _SECOND))
_BYTE_ONES = uint64(0x0101010101010101)


def key_words(k: int) -> int:
    return 1 if k <= 32 else 2


def pack(letters: Array, canonical: bool) -> tuple[Array, int]:
    """The numbers of rows of letters, and the first row that is not A, C, G, T and U, or -1."""
    count, k = letters.shape
    text = np.empty(count * k + 2 * LANES, uint8)
    text[: count * k].reshape(count, k)[:] = letters
    kmers, codes = np.empty((count, key_words(k)), uint64), np.zeros(2 * LANES, uint8)
    return kmers, _pack(text, k, canonical, codes, codes.view(uint64), kmers)


def to_letters(kmers: Array, k: int) -> Array:
    """The letters of the numbers in the first columns."""
    text = np.empty(len(kmers) * k + 8, uint8)
    _to_letters(kmers, k, text)
    return text[:-8].reshape(-1, k)


def letters_of_keys(rows: Array, k: int) -> Array:
    """The letters of the keys in the first columns."""
    kmers = rows.copy()
    from_keys(kmers, k)
    return to_letters(kmers, k)


def strings(letters: Array) -> Array:
    """Rows of letters as an array of str."""
    return letters.astype(np.uint32).view(f"U{letters.shape[1]}").reshape(-1)


@step
def mix_word(word: Any) -> Any:
    """A well-mixed bijection of uint64: the finaliser of SplitMix64."""
    word = (word ^ (word >> 30)) * _FIRST
    word = (word ^ (word >> 27)) * _SECOND
    return word ^ (word >> 31)


@step
def _fold(word: Any, bits: Any) -> Any:
    """XOR the top half of the top `bits` bits onto their lower half. It undoes itself."""
    return word ^ ((word >> (bits // 2)) & (~ZERO << (64 - bits)))


@kernel
def to_keys(rows: Array, k: int) -> None:
    """Turn the numbers in the first columns into keys."""
    bits = min(2 * k, 64)
    for row in range(uint64(len(rows))):
        word = rows[row, 0] ^ mix_word(rows[row, 1]) if k > 32 else rows[row, 0] << (64 - bits)
        rows[row, 0] = _fold(_fold(word, bits) * _FIRST, bits) * _SECOND


@kernel
def from_keys(rows: Array, k: int) -> None:
    """Turn the keys in the first columns back into numbers."""
    bits = min(2 * k, 64)
    for row in range(uint64(len(rows))):
        word = _fold(_fold(rows[row, 0] * _UNDO_SECOND, bits) * _UNDO_FIRST, bits)
        rows[row, 0] = word ^ mix_word(rows[row, 1]) if k > 32 else word >> (64 - bits)


@step
def other_strand_of(high: Any, low: Any, k: Any) -> tuple[Any, Any]:
    """The reverse complement of a k-mer's number, as (high, low)."""
    if k <= 32:
        return ZERO, reverse_complement(low, k)
    top = reverse_complement(low, 32)
    bottom = reverse_complement(high, 32)
    spare = 128 - 2 * k
    return top >> spare, (bottom >> spare) | ((top << 1) << (63 - spare))


@step
def lesser(high: Any, low: Any, other_high: Any, other_low: Any) -> tuple[Any, Any]:
    """The smaller of two numbers of two words, without a branch."""
    other = (other_high < high) | ((other_high == high) & (other_low < low))
    return other_high if other else high, other_low if other else low


@step
def _squeezed(codes: Any) -> Any:
    """Eight codes, a byte each and the first lowest, as 16 bits with the first highest."""
    codes = reverse_bytes(codes)
    codes = (codes | (codes >> 6)) & uint64(0x000F000F000F000F)
    codes = (codes | (codes >> 12)) & uint64(0x000000FF000000FF)
    return (codes | (codes >> 24)) & uint64(0xFFFF)


@kernel
def _pack(text: Array, k: int, canonical: bool, codes: Array, eights: Array, kmers: Array) -> int:
    for row in range(len(kmers)):
        high, low = ZERO, ZERO
        for start in range(0, k, LANES):
            count = min(k - start, LANES)
            if encode_bases(text, row * k + start, codes, 0) & ((1 << count) - 1):
                for place in range(row * k + start, row * k + start + count):
                    letter = text[place] & 0xDF
                    if letter != 65 and letter != 67 and letter != 71 and not 84 <= letter <= 85:
                        return row
            word = ZERO
            for eight in range(4):
                word = (word << 16) | _squeezed(eights[eight])
            spare = 64 - 2 * count
            high, low = low >> spare, ((low << 1) << (63 - spare)) | (word >> spare)
        if canonical:
            other_high, other_low = other_strand_of(high, low, k)
            high, low = lesser(high, low, other_high, other_low)
        kmers[uint64(row), 0] = low
        if k > 32:
            kmers[uint64(row), 1] = high
    return -1


@kernel
def _to_letters(kmers: Array, k: int, text: Array) -> None:
    for row in range(len(kmers)):
        # The number at the top of 128 bits, which eight bases at a time are taken from.
        high = kmers[row, 0] << (64 - min(2 * k, 64))
        low = ZERO
        if k > 32:
            spare = 128 - 2 * k
            high, low = (kmers[row, 1] << spare) | ((high >> 1) >> (63 - spare)), high << spare
        for at in range(row * k, row * k + k, 8):
            codes = high >> 48
            high, low = (high << 16) | (low >> 48), low << 16
            codes = (codes | (codes << 24)) & uint64(0x000000FF000000FF)
            codes = (codes | (codes << 12)) & uint64(0x000F000F000F000F)
            codes = reverse_bytes(codes | (codes << 6))
            odd, upper = codes & _BYTE_ONES, (codes >> 1) & _BYTE_ONES
            # A is 65; C, G and T are 2, 6 and 19 more.
            letters = _BYTE_ONES * uint64(65) + odd * uint64(2) + upper * uint64(6)
            letters += (odd & upper) * uint64(11)
            for place in range(8):
                text[uint64(at) + uint64(place)] = uint8(letters >> (8 * place))
