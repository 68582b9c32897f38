"""A double decycling set of m-mers (Pellow and others, 2022), the same on both strands.

Mykkeltveit's embedding makes an m-mer a point of the plane, which turns by about 1/m of a circle as
the m-mer moves on a base. The set is two opposite sectors of that angle, so its members come evenly
spaced. Here the sectors lie on the axis about which the other strand's point is mirrored.
"""

import functools
import hashlib
import math
from bisect import bisect_left

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array, step

# These constants, like the functions below, decide what a store holds, so they cannot change.
_UNIT = 1 << 20
_TRIAL_BASES = 1 << 17
_LEAST_M = 3

_ACROSS, _ALONG = range(2)  # These are the columns of `weights`.


def weights(m: int) -> Array:
    """For each base of an m-mer, its weight in the two coordinates of the point, in fixed point.

    The first coordinate is across the axis. The second is along it, times the slope of a sector's
    edge, so that a point is in a sector if the first is no larger than the second in magnitude.
    """
    angles = [math.pi * (2 * place - m + 1) / m for place in range(m)]
    slope = math.tan(math.pi / m)
    across = [round(_UNIT * math.cos(angle)) for angle in angles]
    along = [round(_UNIT * slope * math.sin(angle)) for angle in angles]
    return np.column_stack([across, along])


@step
def is_member(mmer: uint64, weights: Array) -> bool:
    """Whether an m-mer is in the set. If `weights` is empty, every m-mer is."""
    across = along = 0
    for place in range(len(weights)):
        # The bases count as -3, -1, 1 and 3, so that a complement is a change of sign.
        base = 2 * (int64(mmer >> 2 * place) & 3) - 3
        across += base * weights[place, _ACROSS]
        along += base * weights[place, _ALONG]
    return abs(across) <= abs(along)


@functools.cache
def threshold(m: int, window: int, scaled: int) -> int | None:
    """The least hash such that one k-mer in `scaled` has a member of the set that hashes below it.

    It is None if the set cannot serve these parameters. The number of members in a k-mer is
    counted on a fixed random sequence, and the rest of the calculation is exact.
    """
    if m < _LEAST_M or scaled == 1:
        return None
    codes = np.frombuffer(hashlib.shake_128(b"").digest(_TRIAL_BASES), np.uint8) % 4
    bases = 2 * codes.astype(int64) - 3
    across, along = (np.correlate(bases, column) for column in weights(m).T)
    members_in_kmer = np.convolve(abs(across) <= abs(along), np.ones(window, int64), "valid")
    histogram = np.bincount(members_in_kmer).tolist()

    def keeps_enough(limit: int) -> bool:
        # A k-mer is dropped with the probability (1 - limit / HASHES) ** members. Both sides are
        # multiplied by HASHES ** window, to keep them whole numbers.
        dropped = sum(
            kmers * (HASHES - limit) ** members * HASHES ** (window - members)
            for members, kmers in enumerate(histogram)
        )
        return dropped * scaled <= (scaled - 1) * len(members_in_kmer) * HASHES**window

    limit = bisect_left(range(HASHES), True, key=keeps_enough)
    return limit if limit < HASHES else None
