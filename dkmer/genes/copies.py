"""From hits to the copies of the queries that a user wants to see, with their places."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8

from dkmer.alignment.layout import Layout, lay_out
from dkmer.alignment.places import Placer
from dkmer.genes.scanning import QueryIndex, find_hits, index_queries
from dkmer.genomes.packing import join_genomes
from dkmer.genomes.stored_genomes import GenomeSet, PackedGenomes
from dkmer.kernels.jit import Array, as_kernel_array, kernel

_LONGEST_JOIN = 100  # Hits of one query are one copy if they are this close in both sequences.
_LONGEST_JOINED_OVERLAP = 30
_NEAR_END = 20  # A copy that ends this close to the end of a contig may go on in another.
_UNIT = 1 << 30  # Identities are summed as whole numbers, so that no sum depends on the chunking.
_LETTERS = np.frombuffer(b"ACGTNNNN", uint8)

COPY = np.dtype(
    [
        ("query", int64),
        ("sample", int64),
        ("piece", int64),  # of the layout of the genomes
        ("layout_start", int64),
        ("layout_end", int64),
        ("query_start", int64),  # counted in the direction in which the layout runs
        ("query_end", int64),
        ("is_reversed", bool),  # whether that is against the query's own direction
        ("covered", int64),
        ("equal", int64),
        ("columns", int64),
        ("score", int64),
        ("identity", float),  # This and the rest are filled in once the hits have been joined.
        ("coverage", float),
        ("whole_identity", float),
        ("whole_coverage", float),
    ]
)


class Found(NamedTuple):
    """The columns of the table of copies. Places count from 1, and both ends are included."""

    query: Array
    name: Array
    contig: Array
    start: Array
    end: Array
    strand: Array
    identity: Array
    coverage: Array
    sequence: Array
    """As the query reads. It is empty unless it is wanted."""
    whole_identity: Array
    """For a part of a gene that a contig's end cuts, that of all its parts together."""
    whole_coverage: Array


@dataclass(frozen=True)
class CopyFilter:
    """Which copies of a gene are reported, and whether with their sequences."""

    min_identity: float
    min_coverage: float
    best: bool
    sequences: bool


class Queries:
    """The records to look for, indexed once."""

    def __init__(self, records: PackedGenomes) -> None:
        joined = join_genomes(records)
        layout = lay_out(joined)
        self.placer = Placer(joined, layout)
        self.index: QueryIndex = index_queries(layout)
        self.lengths = joined.contig_lengths()
        starts, ends = layout.edges.reshape(-1, 2).T
        pieces = self.placer.places(np.zeros_like(starts), starts, ends - starts)
        self.coverable = np.bincount(pieces.contigs, ends - starts, len(self.lengths))
        """Each record's length, less its long runs of N."""


def find_copies(genomes: GenomeSet, queries: Queries, wanted: CopyFilter, ids: Array) -> Found:
    """The copies in some samples, in order of sample, contig and place."""
    packed = genomes.read(ids)
    layout = lay_out(packed)
    placer = Placer(packed, layout)
    copies = _of_hits(find_hits(layout, queries.index), placer, queries)
    copies = copies[_are_unbeaten(copies, copies["query"], [copies["score"]], of_both=False)]
    copies = _wanted_among(_joined(copies), layout, queries, wanted)
    lengths = copies["layout_end"] - copies["layout_start"]
    places = placer.places(copies["sample"], copies["layout_start"], lengths)
    order = np.lexsort([copies["query"], places.starts, places.contigs])
    found = Found(
        query=copies["query"],
        name=ids[copies["sample"]],
        contig=packed.contig_names()[places.contigs],
        start=places.starts + 1,
        end=places.stops,
        strand=np.where(places.is_reversed == copies["is_reversed"], "+", "-").astype(object),
        identity=copies["identity"],
        coverage=copies["coverage"],
        sequence=_sequences(copies, layout, lengths * wanted.sequences),
        whole_identity=copies["whole_identity"],
        whole_coverage=copies["whole_coverage"],
    )
    return Found(*(column[order] for column in found))


def _of_hits(hits: Array, placer: Placer, queries: Queries) -> Array:
    covered = hits["query_end"] - hits["query_start"]
    in_query = queries.placer.places(0 * covered, hits["query_start"], covered)
    copies = np.zeros(len(hits), COPY)
    copies["query"] = in_query.contigs
    copies["sample"] = hits["genome"]
    copies["piece"] = placer.pieces(hits["genome"], hits["start"])
    copies["layout_start"] = hits["start"]
    copies["layout_end"] = hits["end"]
    from_end = in_query.contig_lengths - in_query.stops
    copies["query_start"] = np.where(in_query.is_reversed, from_end, in_query.starts)
    copies["query_end"] = copies["query_start"] + covered
    copies["is_reversed"] = in_query.is_reversed
    copies["covered"] = covered
    for field in ("equal", "columns", "score"):
        copies[field] = hits[field]
    return copies


def _joined(hits: Array) -> Array:
    """Join the hits that only a long indel, or a short stretch without likeness, keeps apart."""
    hits = hits[
        np.lexsort([hits[one] for one in ("layout_start", "is_reversed", "query", "piece")])
    ]
    before = np.roll(hits, 1)
    in_genome = hits["layout_start"] - before["layout_end"]
    in_query = hits["query_start"] - before["query_end"]
    overlap = np.maximum(-np.minimum(in_genome, in_query), 0)
    goes_on = (np.arange(len(hits)) > 0) & (overlap <= _LONGEST_JOINED_OVERLAP)
    goes_on &= np.minimum(in_genome, in_query) + abs(in_genome - in_query) // 2 <= _LONGEST_JOIN
    for field in ("piece", "query", "is_reversed"):
        goes_on &= hits[field] == before[field]
    # The indel's bases are differences, as within a hit. Bases that two hits share count once.
    hits["columns"] += goes_on * (abs(in_genome - in_query) - overlap)
    hits["equal"] -= goes_on * overlap
    hits["covered"] += goes_on * (np.maximum(in_query - in_genome, 0) - overlap)
    firsts = np.flatnonzero(~goes_on)
    copies = hits[firsts]
    for field in ("covered", "equal", "columns", "score"):
        copies[field] = np.add.reduceat(hits[field], firsts)
    for field in ("layout_end", "query_end"):
        copies[field] = np.maximum.reduceat(hits[field], firsts)
    return copies


def _wanted_among(copies: Array, layout: Layout, queries: Queries, wanted: CopyFilter) -> Array:
    """Measure the copies, and keep those that pass the limits."""
    copies["identity"] = copies["whole_identity"] = copies["equal"] / copies["columns"]
    coverable = queries.coverable[copies["query"]]
    copies["coverage"] = copies["whole_coverage"] = copies["covered"] / coverable
    copies = copies[copies["identity"] >= wanted.min_identity]
    is_cut = _are_cut(copies, layout, queries)
    identity, coverage = _completed(copies[is_cut], queries)
    copies["whole_identity"][is_cut] = identity
    copies["whole_coverage"][is_cut] = coverage
    is_covered = np.maximum(copies["coverage"], copies["whole_coverage"]) >= wanted.min_coverage
    copies = copies[is_covered]
    if not wanted.best:
        return copies
    # A part's own score is left out, so that all the parts of a gene choose one allele.
    scores = copies["score"] * ~is_cut[is_covered]
    merits = [-copies["query"], scores, copies["whole_identity"] * copies["whole_coverage"]]
    return copies[_are_unbeaten(copies, 0 * scores, merits, of_both=True)]


def _are_cut(copies: Array, layout: Layout, queries: Queries) -> Array:
    """Which copies end with their contig, or at a scaffold's gap, while their query goes on."""
    starts, ends = layout.edges.reshape(-1, 2)[copies["piece"]].T
    room_before = copies["layout_start"] - starts
    room_after = ends - copies["layout_end"]
    missing_after = queries.lengths[copies["query"]] - copies["query_end"]
    is_cut_before = room_before < np.minimum(copies["query_start"], _NEAR_END)
    return is_cut_before | (room_after < np.minimum(missing_after, _NEAR_END))


def _completed(parts: Array, queries: Queries) -> tuple[Array, Array]:
    """The identity and coverage of each part, once others in its sample fill in its query's rest.

    The parts' ends cut a query into stretches. Each is filled by the closest part that has it.
    """
    lengths = queries.lengths[parts["query"]]
    starts = np.where(parts["is_reversed"], lengths - parts["query_end"], parts["query_start"])
    _, groups = np.unique(parts["sample"] << 32 | parts["query"], return_inverse=True)
    starts += groups << 32
    spans = parts["query_end"] - parts["query_start"]
    edges = np.unique([starts, starts + spans])
    firsts, stops = edges.searchsorted([starts, starts + spans])
    identities = parts["equal"] * _UNIT // parts["columns"]
    closest = np.zeros(len(edges), int64)
    _fill_closest(as_kernel_array(np.column_stack([firsts, stops, identities]), int64), closest)
    sizes = np.diff(edges, append=0) * (closest > 0)
    covered_before = np.append(0, np.cumsum(sizes))
    equal_before = np.append(0, np.cumsum(sizes * closest))
    lows, highs = edges.searchsorted([groups << 32, (groups + 1) << 32])
    covered = covered_before[highs] - covered_before[lows]
    equal = equal_before[highs] - equal_before[lows]
    equal += identities * spans - (equal_before[stops] - equal_before[firsts])
    return equal / (covered * _UNIT), covered / queries.coverable[parts["query"]]


@kernel
def _fill_closest(rows: Array, closest: Array) -> None:
    """The rows are a part's first stretch, the one after its last, and its identity."""
    for row in range(len(rows)):
        for stretch in range(rows[row, 0], rows[row, 1]):
            closest[stretch] = max(closest[stretch], rows[row, 2])


def _are_unbeaten(copies: Array, rivals: Array, merits: list[Array], of_both: bool) -> Array:
    """Which copies share their place with no better one that has their number in `rivals`.

    Two share a place if they overlap by half of either, or of both. The last merit counts most.
    """
    order = np.lexsort([copies["layout_start"], rivals, copies["piece"]])
    ranks = np.argsort(np.lexsort(merits))
    groups = copies["piece"] << 32 | rivals
    rows = np.column_stack([groups, copies["layout_start"], copies["layout_end"], ranks])
    is_unbeaten = np.ones(len(order), bool)
    _strike_beaten(as_kernel_array(rows[order], int64), of_both, is_unbeaten)
    return is_unbeaten[np.argsort(order)]


@kernel
def _strike_beaten(rows: Array, of_both: bool, is_unbeaten: Array) -> None:
    """The rows are a group, a start, an end and a rank, in order."""
    for first in range(len(rows)):
        group, start, end, rank = rows[first]
        for later in range(first + 1, len(rows)):
            if rows[later, 0] != group or rows[later, 1] >= end:
                break
            overlap = min(end, rows[later, 2]) - rows[later, 1]
            lengths = end - start, rows[later, 2] - rows[later, 1]
            if 2 * overlap >= (max(lengths) if of_both else min(lengths)):
                is_unbeaten[first if rank < rows[later, 3] else later] = False


def _sequences(copies: Array, layout: Layout, lengths: Array) -> Array:
    """The first `lengths` letters of each copy, on the strand of its query."""
    samples = copies["sample"]
    sizes = 32 * np.diff(layout.word_starts)[samples]
    starts = np.where(copies["is_reversed"], sizes - copies["layout_end"], copies["layout_start"])
    rows = np.repeat(np.arange(len(copies)), lengths)
    places = starts[rows] + np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
    codes = _codes(layout.words, 32 * layout.word_starts[samples][rows] + places)
    has_gaps = (np.diff(layout.unknown_starts)[samples] > 0)[rows]
    in_unknown = 32 * layout.unknown_starts[samples][rows] + places
    codes[has_gaps] += 4 * _codes(layout.unknown, in_unknown[has_gaps])
    text = np.insert(_LETTERS[codes], np.cumsum(lengths), ord("\n")).tobytes().decode()
    return np.array(text.splitlines(), object)


def _codes(words: Array, places: Array) -> Array:
    return words.view(uint8)[places >> 2] >> 2 * (places & 3) & 3
