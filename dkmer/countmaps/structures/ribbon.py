"""Store each key's code without the keys, as the solution of a banded linear system over GF(2).

Each bit of a code is one equation: the parity of some of 128 neighbouring bits of the solution,
which the key's hash picks. This is the standard ribbon of Dillinger and Walzer (2021).
"""

import math

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import ONE, ZERO, get_bits
from dkmer.kernels.intrinsics import count_ones, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import below, hash_key, nth_hash

_WIDTH = 128
_LOW, _HIGH = range(2)  # The columns of the band: the two words of an equation's coefficients.
# These two are part of the store format.
_FIRST, _SECOND = uint64(0xD6E8FEB86659FD93), uint64(0xA0761D6478BD642F)


def slots_for(equations: float, attempt: int = 0) -> float:
    """The bits with which a system most likely has a solution, and more for each retry."""
    slack = max(0.003 * math.log2(equations + 1) - 0.015, 0.005) + 0.004 * attempt
    return max(equations * (1 + slack) + 8, _WIDTH)


def solve(keys: Array, symbols: Array, codes: Array, lengths: Array, seed: int) -> Array | None:
    """The words from which each key reads its symbol's code, or None if this seed gives none."""
    equations = int(lengths[symbols].sum())
    words = np.zeros(math.ceil(slots_for(equations, seed) / 64), uint64)
    band = np.zeros((64 * len(words), 2), uint64)
    parities = np.zeros(64 * len(words), uint8)
    return words if _solve(keys, symbols, codes, lengths, seed, band, parities, words) else None


def read_codes(keys: Array, seed: int, words: Array, per_length: Array, values: Array) -> Array:
    """The value of each key's code. The code is canonical, with `per_length` of each length."""
    answers = np.empty(len(keys), int64)
    _read_codes(keys, seed, words, per_length, values, answers)
    return answers


def check_code(words: Array, per_length: Array, values: Array) -> None:
    """Raise ValueError unless any string of bits starts with a code that has a value."""
    counts = per_length.tolist()
    longest = len(counts) - 1
    is_sound = (
        0 <= longest < 63
        and min(counts) >= 0
        and sum(count << longest - length for length, count in enumerate(counts)) == 1 << longest
        and sum(counts) == len(values)
        and (longest == 0 or _WIDTH <= 64 * len(words) < 2**32)
    )
    if not is_sound:
        raise ValueError("its code is incomplete")


@step
def _equation(hashed: uint64, bit: int, slots: int) -> tuple[int, uint64, uint64]:
    """The slot at which the equation of a code's bit starts, and its low and high coefficients.

    The first coefficient is always 1.
    """
    value = nth_hash(hashed, bit)
    folded = value ^ (value >> 32)
    start = below(value, slots - _WIDTH + 1)
    return start, (folded * _FIRST) | ONE, (value * _SECOND) ^ folded


@kernel
def _solve(
    keys: Array,
    symbols: Array,
    codes: Array,
    lengths: Array,
    seed: int,
    band: Array,
    parities: Array,
    words: Array,
) -> bool:
    """Solve by Gaussian elimination. Each slot of the band holds the equation that starts there."""
    for key in range(len(keys)):
        hashed = hash_key(keys, key, seed)
        code = codes[symbols[key]]
        length = lengths[symbols[key]]
        for bit in range(length):
            start, low, high = _equation(hashed, bit, len(band))
            parity = (code >> (length - 1 - bit)) & 1
            if not _add_equation(band, parities, uint64(start), low, high, parity):
                return False
    _substitute_back(band, parities, words)
    return True


@step
def _add_equation(
    band: Array, parities: Array, slot: uint64, low: uint64, high: uint64, parity: int
) -> bool:
    """Reduce an equation until it starts at a free slot. Returns False if it contradicts others."""
    while band[slot, _LOW]:
        low ^= band[slot, _LOW]
        high ^= band[slot, _HIGH]
        parity ^= parities[slot]
        if low == ZERO:
            if high == ZERO:  # The equation follows from the others, or contradicts them.
                return parity == 0
            slot += uint64(64)
            low = high
            high = ZERO
        shift = trailing_zeros(low)
        low = (low >> shift) | ((high << 1) << (63 - shift))
        high >>= shift
        slot += uint64(shift)
    band[slot, _LOW] = low
    band[slot, _HIGH] = high
    parities[slot] = parity
    return True


@step
def _substitute_back(band: Array, parities: Array, words: Array) -> None:
    """Find the solution from its last bit down. `low` and `high` are the 128 bits from `slot`."""
    low = ZERO
    high = ZERO
    for slot in range(len(band) - 1, -1, -1):
        high = (high << 1) | (low >> 63)
        low <<= 1
        known = count_ones((low & band[slot, _LOW]) ^ (high & band[slot, _HIGH]))
        low |= uint64((known ^ parities[slot]) & 1)
        words[slot >> 6] = low  # A word is right once its lowest bit is in.


@kernel
def _read_codes(
    keys: Array, seed: int, words: Array, per_length: Array, values: Array, answers: Array
) -> None:
    for key in range(len(keys)):
        hashed = hash_key(keys, key, seed)
        length = 0
        rank = 0  # The code so far, less the first code of that length.
        shorter_codes = 0
        while rank >= per_length[uint64(length)]:
            start, low, high = _equation(hashed, length, 64 * len(words))
            covered = (get_bits(words, start, 64) & low) ^ (get_bits(words, start + 64, 64) & high)
            rank = 2 * (rank - per_length[uint64(length)]) + (count_ones(covered) & 1)
            shorter_codes += per_length[uint64(length)]
            length += 1
        answers[key] = values[uint64(shorter_codes + rank)]
