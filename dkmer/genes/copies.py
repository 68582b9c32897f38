"""From hits to the copies of the queries that a user wants to see, with their places."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8

from dkmer.alignment.layout import Layout, lay_out
from dkmer.alignment.places import Placer
from dkmer.alignment.words import codes_at
from dkmer.genes.families import Families
from dkmer.genes.hits import NEAR_END, Wanted
from dkmer.genes.scanning import QueryIndex, find_hits, index_queries
from dkmer.genomes.packing import join_genomes
from dkmer.genomes.stored_genomes import GenomeSet, PackedGenomes
from dkmer.kernels.jit import Array, as_kernel_array, kernel

_LONGEST_JOIN = 100  # Hits of one query are one copy if they are this close in both sequences.
_LONGEST_JOINED_OVERLAP = 30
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
        ("is_cut", bool),  # This and the last are filled in once the hits have been joined.
        ("place", int64),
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
    place: Array
    """The alleles that tie share this number."""
    is_cut: Array
    query_start: Array
    query_end: Array
    equal: Array
    columns: Array
    covered: Array
    coverable: Array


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
        self.lengths = joined.contig_lengths()
        starts, ends = layout.edges.reshape(-1, 2).T
        pieces = self.placer.places(np.zeros_like(starts), starts, ends - starts)
        families = Families.of(layout, ends - starts == pieces.contig_lengths)
        self.index: QueryIndex = index_queries(layout, families)
        self.coverable = np.bincount(pieces.contigs, ends - starts, len(self.lengths))
        """Each record's length, less its long runs of N."""


def find_copies(genomes: GenomeSet, queries: Queries, wanted: CopyFilter, ids: Array) -> Found:
    """The copies in some samples, in order of sample, contig and place."""
    packed = genomes.read(ids)
    layout = lay_out(packed)
    placer = Placer(packed, layout)
    hits = find_hits(layout, queries.index, Wanted(float(wanted.min_identity), wanted.best))
    copies = _of_hits(hits, placer, queries)
    copies = copies[
        _are_unbeaten(
            copies, copies["query"], [np.arange(len(copies)), copies["score"]], of_both=False
        )
    ]
    copies = _wanted_among(_joined(copies), layout, queries, wanted)
    lengths = copies["layout_end"] - copies["layout_start"]
    places = placer.places(copies["sample"], copies["layout_start"], lengths)
    order = np.lexsort([copies["query"], places.starts, places.contigs])
    starts = _starts_in_query(copies, queries)
    found = Found(
        query=copies["query"],
        name=ids[copies["sample"]],
        contig=packed.contig_names()[places.contigs],
        start=places.starts + 1,
        end=places.stops,
        strand=np.where(places.is_reversed == copies["is_reversed"], "+", "-").astype(object),
        identity=copies["equal"] / copies["columns"],
        coverage=copies["covered"] / queries.coverable[copies["query"]],
        sequence=_sequences(copies, layout, lengths * wanted.sequences),
        place=ids[0] << 32 | copies["place"],
        is_cut=copies["is_cut"],
        query_start=starts,
        query_end=starts + copies["query_end"] - copies["query_start"],
        equal=copies["equal"],
        columns=copies["columns"],
        covered=copies["covered"],
        coverable=queries.coverable[copies["query"]],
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
    """Keep the copies whose alignments pass the limits, and number their places."""
    copies = copies[copies["equal"] >= wanted.min_identity * copies["columns"] - 1e-9]
    coverable = queries.coverable[copies["query"]]
    is_cut, lacking = _ends_of(copies, layout, queries)
    copies["is_cut"] = is_cut
    copies["columns"] += np.minimum(lacking, coverable - copies["covered"]).astype(int64)
    identity, coverage = copies["equal"] / copies["columns"], copies["covered"] / coverable
    identity[is_cut], coverage[is_cut] = _completed(copies[is_cut], queries)
    is_covered = np.maximum(coverage, copies["covered"] / coverable) >= wanted.min_coverage
    # All the parts of a cut gene have the merits of their whole, and so choose one allele.
    merits = np.round([coverage * coverable, identity], 7)[:, is_covered]
    copies = copies[is_covered]
    if not wanted.best:
        copies["place"] = np.arange(len(copies))
        return copies
    copies = copies[_are_unbeaten(copies, 0 * copies["query"], [*merits], of_both=True)]
    middles = copies["layout_start"] + copies["layout_end"]
    copies = copies[np.lexsort([middles, copies["piece"]])]
    before = np.roll(copies, 1)
    longer = np.maximum(*(one["layout_end"] - one["layout_start"] for one in (copies, before)))
    overlap = np.minimum(copies["layout_end"], before["layout_end"])
    overlap -= np.maximum(copies["layout_start"], before["layout_start"])
    copies["place"] = np.cumsum((copies["piece"] != before["piece"]) | (2 * overlap < longer))
    return copies


def _ends_of(copies: Array, layout: Layout, queries: Queries) -> tuple[Array, Array]:
    """Which copies end with their contig, or at a scaffold's gap, while their query goes on.

    Also gives how many bases of its query each lacks where the genome does go on.
    """
    starts, ends = layout.edges.reshape(-1, 2)[copies["piece"]].T
    rooms = np.array([copies["layout_start"] - starts, ends - copies["layout_end"]])
    lacking = np.array(
        [copies["query_start"], queries.lengths[copies["query"]] - copies["query_end"]]
    )
    is_cut = (rooms < np.minimum(lacking, NEAR_END)).any(axis=0)
    return is_cut, np.minimum(rooms, lacking).sum(axis=0)


def _starts_in_query(copies: Array, queries: Queries) -> Array:
    """Where each copy starts, in its query's own direction."""
    from_end = queries.lengths[copies["query"]] - copies["query_end"]
    return np.where(copies["is_reversed"], from_end, copies["query_start"])


def _completed(parts: Array, queries: Queries) -> tuple[Array, Array]:
    """The identity and coverage of each part, once others in its sample fill in its query's rest.

    The parts' ends cut a query into stretches. Each is filled by the closest part that has it.
    """
    starts = _starts_in_query(parts, queries)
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
    by_merit = np.lexsort(merits)
    ranks = np.empty(len(order), int64)
    ranks[by_merit] = np.cumsum(
        np.any([np.diff(one[by_merit], prepend=0) != 0 for one in merits], axis=0)
    )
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
            if rank != rows[later, 3] and 2 * overlap >= (
                max(lengths) if of_both else min(lengths)
            ):
                is_unbeaten[first if rank < rows[later, 3] else later] = False


def _sequences(copies: Array, layout: Layout, lengths: Array) -> Array:
    """The first `lengths` letters of each copy, on the strand of its query."""
    samples = copies["sample"]
    sizes = 32 * np.diff(layout.word_starts)[samples]
    starts = np.where(copies["is_reversed"], sizes - copies["layout_end"], copies["layout_start"])
    rows = np.repeat(np.arange(len(copies)), lengths)
    places = starts[rows] + np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
    codes = codes_at(layout.words, 32 * layout.word_starts[samples][rows] + places)
    has_gaps = (np.diff(layout.unknown_starts)[samples] > 0)[rows]
    in_unknown = 32 * layout.unknown_starts[samples][rows] + places
    codes[has_gaps] += 4 * codes_at(layout.unknown, in_unknown[has_gaps])
    text = np.insert(_LETTERS[codes], np.cumsum(lengths), ord("\n")).tobytes().decode()
    return np.array(text.splitlines(), object)
