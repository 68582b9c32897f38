"""Store each key's code without the keys, as the solution of a banded linear system over GF(2).

Each bit of a code is one equation: the parity of some of 128 neighbouring bits of the solution,
which the key's hash picks. This is the standard ribbon of Dillinger and Walzer (2021).
"""

import math
from typing import Any

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import ONE, ZERO, get_bits
from dkmer.kernels.intrinsics import count_ones, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import below, hash_key, nth_hash

_WIDTH = 128
_FIRST, _SECOND = uint64(0xD6E8FEB86659FD93), uint64(0xA0761D6478BD642F)  # part of the format


def slots_for(equations: float, attempt: int = 0) -> float:
    """The bits with which a system most likely has a solution, and more for each retry."""
    slack = max(0.003 * math.log2(equations + 1) - 0.015, 0.005) + 0.004 * attempt
    return max(equations * (1 + slack) + 8, _WIDTH)


def solve(keys: Array, symbols: Array, codes: Array, lengths: Array, seed: int) -> Array | None:
    """The words from which each key reads its symbol's code, or None if this seed gives none."""
    words = np.zeros(math.ceil(slots_for(int(lengths[symbols].sum()), seed) / 64), uint64)
    band, parities = np.zeros((64 * len(words), 2), uint64), np.zeros(64 * len(words), uint8)
    return words if _solve(keys, symbols, codes, lengths, seed, band, parities, words) else None


def read_codes(keys: Array, seed: int, words: Array, per_length: Array, values: Array) -> Array:
    """The value of each key's code. The code is canonical, with `per_length` of each length."""
    found = np.empty(len(keys), int64)
    _read_codes(keys, seed, words, per_length, values, found)
    return found


@step
def _equation(hashed: Any, bit: Any, slots: Any) -> tuple[Any, Any, Any]:
    """Where the equation of a code's bit starts, and its 128 coefficients; the first is 1."""
    value = nth_hash(hashed, bit)
    folded = value ^ (value >> 32)
    return below(value, slots - _WIDTH + 1), (folded * _FIRST) | ONE, (value * _SECOND) ^ folded


@kernel
def _solve(
    keys: Array, symbols: Array, codes: Array, lengths: Array, seed: int,
    band: Array, parities: Array, words: Array,
) -> bool:  # fmt: skip
    for key in range(len(keys)):
        hashed, code, length = hash_key(keys, key, seed), codes[symbols[key]], lengths[symbols[key]]
        for bit in range(length):
            start, low, high = _equation(hashed, bit, len(band))
            slot, parity = uint64(start), (code >> (length - 1 - bit)) & 1
            while band[slot, 0]:  # eliminate, until the equation starts at a free slot
                low, high = low ^ band[slot, 0], high ^ band[slot, 1]
                parity ^= parities[slot]
                if low == ZERO:
                    if high == ZERO:
                        break
                    slot, low, high = slot + uint64(64), high, ZERO
                shift = trailing_zeros(low)
                low, high = (low >> shift) | ((high << 1) << (63 - shift)), high >> shift
                slot += uint64(shift)
            if low:
                band[slot, 0], band[slot, 1], parities[slot] = low, high, parity
            elif parity:
                return False
    low, high = ZERO, ZERO
    for back in range(len(band) - 1, -1, -1):
        low, high = low << 1, (high << 1) | (low >> 63)
        known = count_ones((low & band[back, 0]) ^ (high & band[back, 1]))
        low |= uint64((known ^ parities[back]) & 1)
        words[back >> 6] = low  # complete once its lowest bit is in
    return True


@kernel
def _read_codes(
    keys: Array, seed: int, words: Array, per_length: Array, values: Array, found: Array
) -> None:
    for key in range(len(keys)):
        # `rank` is the code so far, less the first code of that length.
        hashed, rank, first, length = hash_key(keys, key, seed), 0, 0, 0
        while rank >= per_length[uint64(length)]:
            start, low, high = _equation(hashed, length, 64 * len(words))
            covered = (get_bits(words, start, 64) & low) ^ (get_bits(words, start + 64, 64) & high)
            rank = 2 * (rank - per_length[uint64(length)]) + (count_ones(covered) & 1)
            first, length = first + per_length[uint64(length)], length + 1
        found[key] = values[uint64(first + rank)]
