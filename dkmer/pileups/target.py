"""A reference as reads are mapped to it: both strands packed, and an index of its unique seeds.

A *position* is a place in the packed strands. Contigs lie apart there, with random bases between
them and in place of any N. The second strand follows the first, so that the base at position p is
the complement of the one at ``size - 1 - p``.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.alignment.words import bases_at, codes_at, size_of
from dkmer.kernels.bits import LOW_HALF, ONE
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word

PADDING = 512
"""So many bases lie before and after a sequence, since they are compared many at a time."""
SPACER = 64
REPEATED = LOW_HALF
_SHORT_SEED, _LONG_SEED = 17, 21
_SMALL_REFERENCE = 1 << 19  # Each seed of a smaller one is kept, and is short.
_MOST_SPARSITY = 8
_ISLAND = 64
_MULTIPLIER = uint64(0x9E3779B97F4A7C15)


class Target(NamedTuple):
    packed: Array
    index: Array
    """A hash table of ``check << 32 | position``, with REPEATED for a seed that has several."""
    seed_length: int
    sparsity: int
    """One seed in this many is kept, by its hash, so all the copies of a seed fare alike."""

    @classmethod
    def of(cls, codes: Array, contig_starts: Array) -> "Target":
        """`codes` has a base for each site, or a higher code for an N."""
        half = -(-(len(codes) + SPACER * len(contig_starts) + 2 * PADDING) // 32) * 32
        strand = np.random.default_rng(0).integers(4, size=half, dtype=uint8)
        for number, (start, stop) in enumerate(pairwise(contig_starts)):
            first = start + PADDING + SPACER * number
            own = codes[start:stop]
            np.copyto(strand[first : first + len(own)], own, where=own < 4)
        quads = np.append(strand, 3 - strand[::-1]).reshape(-1, 4)
        packed = quads[:, 0] | quads[:, 1] << 2 | quads[:, 2] << 4 | quads[:, 3] << 6
        sparsity = min(1 << (half // _SMALL_REFERENCE).bit_length(), _MOST_SPARSITY)
        index = np.zeros(1 << (3 * half // sparsity).bit_length(), uint64)
        target = cls(packed, index, _LONG_SEED if sparsity > 1 else _SHORT_SEED, sparsity)
        _fill_index(target)
        return target

    def islands(self) -> tuple[Array, Array]:
        """The starts and stops of the few unique bases amid a repeat, on the first strand.

        Only a short read that has those very bases is mapped there, whichever copy it is from.
        """
        positions = (self.index & LOW_HALF).view(int64)
        positions = positions[(positions > 0) & (positions != REPEATED)]
        turned = 4 * len(self.packed) - self.seed_length - positions
        positions = np.sort(np.minimum(positions, turned))
        is_first = np.diff(positions, prepend=-_ISLAND) >= _ISLAND
        starts, stops = positions[is_first], positions[np.roll(is_first, -1)] + self.seed_length
        return starts[stops - starts < _ISLAND], stops[stops - starts < _ISLAND]


def positions_of_contigs(contig_starts: Array) -> tuple[Array, Array]:
    """Where each contig starts and stops on the first strand."""
    shifts = PADDING + SPACER * np.arange(len(contig_starts) - 1)
    return contig_starts[:-1] + shifts, contig_starts[1:] + shifts


def codes_in(packed: Array, start: int, stop: int) -> bytes:
    return codes_at(packed, np.arange(start, stop)).astype(uint8).tobytes()


@step
def seed_at(target: Target, packed: Array, position: int) -> uint64:
    """The hash of a seed if it is of those that are kept, or else 0."""
    bases = bases_at(packed, position) << uint64(64 - 2 * target.seed_length)
    is_kept = (bases >> uint64(22)) * _MULTIPLIER >> uint64(40) & uint64(target.sparsity - 1) == 0
    return (bases | ONE) * uint64(is_kept)


@step
def _place_of(index: Array, hashed: uint64) -> uint64:
    """Where a seed is in the index, or else the free place for it."""
    last = uint64(len(index) - 1)
    place = hashed & last
    while (index[place] != 0) & (index[place] >> 32 != hashed >> 32):
        place = place + ONE & last
    return place


@step
def home_of(target: Target, seed: uint64) -> int:
    """Where the search for a seed starts."""
    return int64(mix_word(seed) & uint64(len(target.index) - 1))


@step
def position_of(target: Target, seed: uint64) -> int:
    """The only position of a seed, or 0."""
    position = target.index[_place_of(target.index, mix_word(seed))] & LOW_HALF
    return 0 if position == REPEATED else int64(position)


@kernel
def _fill_index(target: Target) -> None:
    size = size_of(target.packed)
    for position in range(PADDING, size - PADDING):
        seed = seed_at(target, target.packed, position)
        if seed:
            hashed = mix_word(seed)
            place = _place_of(target.index, hashed)
            only = REPEATED if target.index[place] else uint64(position)
            target.index[place] = hashed & ~LOW_HALF | only
