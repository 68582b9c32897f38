"""From positions in a layout back to places in the contigs that were read, Ns included."""

from typing import NamedTuple

import numpy as np

from dkmer.alignment.layout import Layout
from dkmer.genomes.stored_genomes import PackedGenomes, gaps_of, lengths_of
from dkmer.kernels.jit import Array


class Places(NamedTuple):
    """Ranges of contigs, counted from 0 along the strand that was read."""

    contigs: Array
    """The number of each one's contig, among those of all the genomes."""
    numbers: Array
    """The same, among those of its own genome."""
    contig_lengths: Array
    starts: Array
    stops: Array
    is_reversed: Array
    """Whether the layout's range is the reverse complement of the contig's."""


class Placer:
    """Knows where each piece of a layout came from."""

    def __init__(self, packed: PackedGenomes, layout: Layout) -> None:
        entries, genomes = packed.entries()
        lengths = lengths_of(entries)
        ends_contig = lengths == 0
        letters = np.cumsum(lengths + gaps_of(entries))
        contig_starts = np.append(0, letters[ends_contig])
        firsts = layout.first_entries
        self._contigs = np.cumsum(ends_contig)[firsts]
        self._first_contigs = genomes[ends_contig].searchsorted(np.arange(len(packed.starts)))
        self._contig_lengths = np.diff(contig_starts)[self._contigs]
        self._offsets = (letters - lengths)[firsts] - contig_starts[self._contigs]
        self._is_turned = layout.is_turned
        # With the genomes end to end, one search finds the piece of a place in any of them.
        self._genome_starts = 32 * layout.word_starts
        self._edges = layout.edges.reshape(-1, 2) + self._genome_starts[genomes[firsts], None]

    def pieces(self, genomes: Array, positions: Array) -> Array:
        """The piece of each position of a first strand, among those of all the genomes."""
        return self._edges[:, 0].searchsorted(positions + self._genome_starts[genomes], "right") - 1

    def places(self, genomes: Array, starts: Array, lengths: Array) -> Places:
        """The places of ranges of some genomes. Each range lies within a piece."""
        sizes = np.diff(self._genome_starts)[genomes]
        is_second_strand = 2 * starts >= sizes
        starts = np.where(is_second_strand, sizes - starts - lengths, starts)
        pieces = self.pieces(genomes, starts)
        starts += self._genome_starts[genomes]
        piece_starts, piece_ends = self._edges[pieces].T
        is_turned = self._is_turned[pieces]
        in_piece = np.where(is_turned, piece_ends - starts - lengths, starts - piece_starts)
        in_contig = self._offsets[pieces] + in_piece
        return Places(
            self._contigs[pieces],
            self._contigs[pieces] - self._first_contigs[genomes],
            self._contig_lengths[pieces],
            in_contig,
            in_contig + lengths,
            is_turned ^ is_second_strand,
        )
