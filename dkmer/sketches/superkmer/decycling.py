"""A double decycling set of m-mers (Pellow and others, 2022), the same on both strands.

Mykkeltveit's embedding makes an m-mer a point of the plane, which turns by about 1/m of a circle as
the m-mer moves on a base. The set is two opposite sectors of that angle, so its members come evenly
spaced. Here the sectors lie on the axis about which the other strand's point is mirrored.
"""

import functools
import hashlib
import math
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy import int64

from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array, step

# All of this is part of the store format.
_UNIT, _TRIAL_BASES, _LEAST_M = 1 << 20, 1 << 17, 3


def weights(m: int) -> Array:
    """Each base's share of the point across the axis, and along it times a sector's slope."""
    angles = [math.pi * (2 * place - m + 1) / m for place in range(m)]
    slope = math.tan(math.pi / m)
    return np.array(
        [[round(_UNIT * math.cos(a)), round(_UNIT * slope * math.sin(a))] for a in angles]
    )


@step
def is_member(mmer: Any, weights: Array) -> Any:
    """With no weights, every m-mer is."""
    across = along = 0
    for place in range(len(weights)):
        base = 2 * (int64(mmer >> 2 * place) & 3) - 3
        across, along = across + base * weights[place, 0], along + base * weights[place, 1]
    return abs(across) <= abs(along)


@functools.cache
def threshold(m: int, window: int, scaled: int) -> int | None:
    """The hash below which members must be for one k-mer in `scaled` to hold one, if any will do.

    How many members a k-mer holds is counted on a fixed random sequence; the rest is exact.
    """
    if m < _LEAST_M or scaled == 1:
        return None
    bases = np.frombuffer(hashlib.shake_128(b"").digest(_TRIAL_BASES), np.uint8) % 4
    across, along = (np.correlate(2 * bases.astype(int64) - 3, one) for one in weights(m).T)
    members = np.convolve(abs(across) <= abs(along), np.ones(window, int64), "valid")
    kmers = np.bincount(members).tolist()

    def keeps_enough(limit: int) -> bool:
        dropped = (n * (HASHES - limit) ** i * HASHES ** (window - i) for i, n in enumerate(kmers))
        return sum(dropped) * scaled <= (scaled - 1) * len(members) * HASHES**window

    limit = bisect_left(range(HASHES), True, key=keeps_enough)
    return limit if limit < HASHES else None
