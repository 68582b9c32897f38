"""Group the alleles of each gene, so that a gene's place is found once for all of them.

The members of a *family* have one length, and differ from its first in few bases. So the first's
alignment to a genome serves each of them, moved by the *offset* between the two in their layout.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.layout import Layout
from dkmer.alignment.words import Sequences, bases_at, count_mismatches
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.kmers import mix_word

_BASES_A_DIFFERENCE = 25
_PROBES = 8  # A family is looked up by so many short words, of which one is likely to be equal.
_PROBE = uint64((1 << 2 * 12) - 1)


class Families(NamedTuple):
    edges: Array
    """A row for each family, with the start and the end of its first member."""
    starts: Array
    """Where each family's offsets start, and last their number."""
    offsets: Array

    @classmethod
    def of(cls, layout: Layout, is_whole: Array) -> "Families":
        """Each piece of the layout is in one. Only a piece that is a whole query has company."""
        edges = layout.edges.reshape(-1, 2)
        packed = layout.words.view(np.uint8)
        firsts = np.arange(len(edges))
        table = np.full(1 << (4 * _PROBES * len(edges)).bit_length(), -1, np.int32)
        pair = Sequences(packed, packed, packed[:0], packed[:0])
        _find_firsts(pair, edges, np.flatnonzero(is_whole), table, firsts)
        order = np.argsort(firsts, kind="stable")
        heads, starts = np.unique(firsts[order], return_index=True)
        offsets = edges[order, 0] - edges[firsts[order], 0]
        return cls(edges[heads], np.append(starts, len(order)), offsets)


@kernel
def _find_firsts(pair: Sequences, edges: Array, pieces: Array, table: Array, firsts: Array) -> None:
    """The table has, by the hash of a word and its place, the latest first member that has it."""
    for piece in pieces:
        start, length = edges[piece, 0], edges[piece, 1] - edges[piece, 0]
        for is_new in (False, True):
            for probe in range(_PROBES if firsts[piece] == piece else 0):
                word = bases_at(pair.query, start + probe * length // _PROBES) & _PROBE
                slot = int64(mix_word(word | uint64(length * _PROBES + probe) << 24) >> 1) % len(
                    table
                )
                other = table[slot]
                if is_new:
                    table[slot] = piece
                elif other >= 0 and edges[other, 1] - edges[other, 0] == length:
                    differences = count_mismatches(pair, start, edges[other, 0], length)
                    if differences * _BASES_A_DIFFERENCE <= length:
                        firsts[piece] = other
