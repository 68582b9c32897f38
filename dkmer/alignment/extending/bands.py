"""Align in a band of 64 diagonals, by dynamic programming with affine gaps in vector lanes.

The cell (i, j) has the least cost of aligning i bases of the query with j bases of the match, and
lies on the *diagonal* j - i. Cells with the same i + j do not depend on each other, so a vector
holds 32 of them: those on the band's even diagonals, or those on its odd ones. A *turn* works out
one vector of each kind, and so moves on by one base of both genomes.

A cost takes one byte, and 255 stands for any higher one too.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.alignment.blocks import Block, add_block, reverse_blocks
from dkmer.alignment.stacks import Stack
from dkmer.alignment.words import (
    Sequences,
    changed_in_word,
    count_equal,
    size_of,
)
from dkmer.kernels.bits import THREE, ZERO
from dkmer.kernels.intrinsics import (
    add_bytes,
    bytes_of,
    lanes_down,
    lanes_up,
    least_bytes,
    store_bytes,
    where_bases,
)
from dkmer.kernels.jit import Array, large_step, step
from dkmer.kernels.lanes import LANES

DIAGONALS = 2 * LANES
TOO_COSTLY = 255
_MOST_TURNS = 256


class Costs(NamedTuple):
    mismatch: int
    indel: int
    """For being there, on top of the cost of its bases."""
    indel_base: int


class Band(NamedTuple):
    query: int
    """Where the cell (0, 0) is in the query."""
    match: int
    lowest: int
    """Its lowest diagonal, which is even."""
    costs: Costs
    cells: Array


def new_cells() -> Array:
    """Room for the vectors of a band, in order of i + j."""
    return np.empty(_MOST_TURNS * DIAGONALS, uint8)


@large_step
def fill_band(pair: Sequences, band: Band, turns: int) -> None:
    """Work out all the cells for which i + j is less than twice `turns`."""
    mismatch = bytes_of(band.costs.mismatch)
    opening = bytes_of(band.costs.indel + band.costs.indel_base)
    going_on = bytes_of(band.costs.indel_base)
    unreached = bytes_of(TOO_COSTLY)
    even = where_bases(~(THREE << uint64(-band.lowest)), unreached)
    odd = unreached
    # These have the least cost of each cell with one more base of the match, or of the query.
    skips_match = skips_query = unreached
    # From lane to lane, i falls as j rises. So the query is read along its other strand.
    query = size_of(pair.query) - band.query + band.lowest // 2
    match = band.match + band.lowest // 2
    for turn in range(turns):
        unequal = changed_in_word(pair, query - turn, match + turn - 1, ~ZERO)
        paired = add_bytes(even, where_bases(unequal, mismatch))
        skips_match = lanes_up(skips_match)
        even = least_bytes(least_bytes(paired, skips_query), skips_match) if turn else even
        opened = add_bytes(even, opening)
        skips_match = least_bytes(opened, add_bytes(skips_match, going_on))
        skips_query = lanes_down(least_bytes(opened, add_bytes(skips_query, going_on)))

        unequal = changed_in_word(pair, query - turn, match + turn, ~ZERO)
        paired = add_bytes(odd, where_bases(unequal, mismatch))
        odd = least_bytes(least_bytes(paired, skips_match), skips_query)
        opened = add_bytes(odd, opening)
        skips_match = least_bytes(opened, add_bytes(skips_match, going_on))
        skips_query = least_bytes(opened, add_bytes(skips_query, going_on))
        store_bytes(band.cells, DIAGONALS * turn, even)
        store_bytes(band.cells, DIAGONALS * turn + LANES, odd)


@step
def cost_at(band: Band, i: int, j: int) -> int:
    diagonal = j - i - band.lowest
    if min(i, j, diagonal) < 0 or diagonal >= DIAGONALS:
        return TOO_COSTLY
    return int64(band.cells[uint64((i + j) * LANES + (diagonal >> 1))])


@large_step
def trace_back(pair: Sequences, band: Band, i: int, j: int, blocks: Stack) -> None:
    """Add the blocks of a cheapest way to a cell. Its cost must be below TOO_COSTLY."""
    first_row = blocks.height[0]
    # Backwards on one strand is forwards on the other.
    query = size_of(pair.query) - band.query
    match = size_of(pair.match) - band.match
    cost = cost_at(band, i, j)
    block_end = i
    mismatches = 0
    while True:
        equal = count_equal(pair, query - i, match - j, min(i, j))
        i -= equal
        j -= equal
        if cost_at(band, i - 1, j - 1) == cost - band.costs.mismatch:
            cost -= band.costs.mismatch
            mismatches += 1
            i -= 1
            j -= 1
            continue
        add_block(blocks, Block(band.query + i, band.match + j, block_end - i, mismatches))
        if min(i, j) == 0:
            break
        i, j = _start_of_indel(band, i, j, cost)
        cost = cost_at(band, i, j)
        block_end = i
        mismatches = 0
    reverse_blocks(blocks, first_row)


@step
def _start_of_indel(band: Band, i: int, j: int, cost: int) -> tuple[int, int]:
    """The cell from which an indel reaches (i, j) at this cost."""
    length = 0
    cost -= band.costs.indel
    while True:
        length += 1
        cost -= band.costs.indel_base
        if cost_at(band, i - length, j) == cost:
            return i - length, j
        if cost_at(band, i, j - length) == cost or cost <= 0:
            return i, j - length
