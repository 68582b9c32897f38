"""The alignments of pairs as a table, with their contigs, places, strands and edits."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint8

from dkmer.alignment.aligner import Aim, Aligner
from dkmer.alignment.layout import lay_out
from dkmer.alignment.places import Placer, Places
from dkmer.alignment.views import DELETION, EQUAL, INSERTION, MISMATCH, UNKNOWN
from dkmer.errors import warn
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.messages import abbreviate

_EXCHANGED = np.arange(256, dtype=uint8)
_EXCHANGED[[INSERTION, DELETION]] = DELETION, INSERTION
_NUMBER_BYTES = 11


class Listing(NamedTuple):
    """A row for each alignment, in order of pair and of place in the query.

    An alignment is cut in two at an unknown letter, so each of its columns is equal or is not.
    Places count from 0 along the contig as it was read, and an end is not included.
    """

    query: Array
    """The sample id."""
    match: Array
    query_contig: Array
    query_length: Array
    query_start: Array
    query_end: Array
    strand: Array
    match_contig: Array
    match_length: Array
    match_start: Array
    match_end: Array
    equal: Array
    columns: Array
    snps: Array
    indels: Array
    uncalled: Array
    """Text of the ranges of the match in which differences are neither SNPs nor indels."""
    cigar: Array
    """Text of the edits, in order along the match."""
    query_number: Array
    """The number of the query's contig in its genome, from 0. Names need not all differ."""
    match_number: Array


class _Edits(NamedTuple):
    """The edits of all the rows, in order."""

    kinds: Array
    lengths: Array
    is_called: Array
    rows: Array

    def sum_by_row(self, values: Array, count: int) -> Array:
        return np.bincount(self.rows, values, count).astype(int64)


def list_alignments(genomes: GenomeSet, queries: Array, matches: Array) -> Listing:
    """Align some pairs of sample ids, and keep all that is known of their alignments."""
    ids, numbers = np.unique([queries, matches], return_inverse=True)
    first, second = numbers.reshape(2, -1)
    packed = genomes.read(ids)
    layout = lay_out(packed)
    aligner = Aligner(layout, Aim())
    found = aligner.edits(first, second)
    is_known = found["kind"] != UNKNOWN
    starts_row = (found["is_first"] | np.append(True, ~is_known[:-1]))[is_known]
    found = found[is_known]
    edits = _Edits(found["kind"], found["length"], found["is_called"], np.cumsum(starts_row) - 1)

    firsts = found[starts_row]
    pairs = firsts["pair"]
    is_swapped = aligner.is_swapped(first, second)[pairs]
    edits = edits._replace(
        kinds=np.where(is_swapped[edits.rows], _EXCHANGED[edits.kinds], edits.kinds)
    )
    placer = Placer(packed, layout)
    query = placer.places(
        first[pairs],
        np.where(is_swapped, firsts["match"], firsts["query"]),
        edits.sum_by_row(edits.lengths * (edits.kinds != DELETION), len(pairs)),
    )
    match = placer.places(
        second[pairs],
        np.where(is_swapped, firsts["query"], firsts["match"]),
        edits.sum_by_row(edits.lengths * (edits.kinds != INSERTION), len(pairs)),
    )
    names = packed.contig_names()
    listing = _listing(queries[pairs], matches[pairs], query, match, names, edits)
    order = np.lexsort([query.starts, query.contigs, pairs])
    return Listing(*(column[order] for column in listing))


def warn_of_unnamed_contigs(genomes: GenomeSet, ids: Array, names: list[str]) -> None:
    if unnamed := [names[sample] for sample in ids[~genomes.have_names[ids]]]:
        warn(
            f"the contigs of {abbreviate(unnamed)} are numbered from 1, since the dkmer that "
            "stored them kept no names; sketch them again to have those"
        )


def _listing(
    queries: Array, matches: Array, query: Places, match: Places, names: Array, edits: _Edits
) -> Listing:
    count = len(queries)
    edits = _reversed_where(edits, match.is_reversed)
    is_indel = (edits.kinds == INSERTION) | (edits.kinds == DELETION)
    is_snp = (edits.kinds == MISMATCH) & edits.is_called
    return Listing(
        query=queries,
        match=matches,
        query_contig=names[query.contigs],
        query_length=query.contig_lengths,
        query_start=query.starts,
        query_end=query.stops,
        strand=np.where(query.is_reversed == match.is_reversed, "+", "-").astype(object),
        match_contig=names[match.contigs],
        match_length=match.contig_lengths,
        match_start=match.starts,
        match_end=match.stops,
        equal=edits.sum_by_row(edits.lengths * (edits.kinds == EQUAL), count),
        columns=edits.sum_by_row(edits.lengths, count),
        snps=edits.sum_by_row(edits.lengths * is_snp, count),
        indels=edits.sum_by_row(is_indel & edits.is_called, count),
        uncalled=_uncalled_ranges(edits, match.starts),
        cigar=_cigars(edits, count),
        query_number=query.numbers,
        match_number=match.numbers,
    )


def _reversed_where(edits: _Edits, is_reversed: Array) -> _Edits:
    """The edits of some rows in the opposite order."""
    starts = edits.rows.searchsorted(np.arange(len(is_reversed) + 1))
    order = np.arange(len(edits.rows))
    mirror = (starts[:-1] + starts[1:] - 1)[edits.rows] - order
    order = np.where(is_reversed[edits.rows], mirror, order)
    return _Edits(edits.kinds[order], edits.lengths[order], edits.is_called[order], edits.rows)


def _run_starts(values: Array, rows: Array) -> Array:
    """Where each run of one value, within one row, starts."""
    return np.flatnonzero(np.diff(rows << 8 | values, prepend=-1))


def _cigars(edits: _Edits, count: int) -> Array:
    starts = _run_starts(edits.kinds, edits.rows)
    lengths = np.add.reduceat(edits.lengths, starts)
    return _texts(lengths, edits.kinds[starts], edits.rows[starts], count)


def _uncalled_ranges(edits: _Edits, match_starts: Array) -> Array:
    """Text such as "120-180,900-901" for each row."""
    in_match = edits.lengths * (edits.kinds != INSERTION)
    before = np.cumsum(in_match) - in_match
    starts = _run_starts(edits.is_called, edits.rows)
    is_wanted = ~edits.is_called[starts]
    lengths = np.add.reduceat(in_match, starts)[is_wanted]
    starts = starts[is_wanted]
    rows = edits.rows[starts]
    lows = match_starts[rows] + before[starts] - before[edits.rows.searchsorted(rows)]
    is_last = np.diff(rows, append=-1) != 0
    numbers = np.column_stack([lows, lows + lengths]).reshape(-1)
    marks = np.column_stack([np.full(len(rows), ord("-")), np.where(is_last, 0, ord(","))])
    return _texts(numbers, marks.reshape(-1), np.repeat(rows, 2), len(match_starts))


def _texts(numbers: Array, marks: Array, rows: Array, count: int) -> Array:
    """The numbers of each of `count` rows as text. A mark that is not 0 follows its number."""
    text = np.empty(_NUMBER_BYTES * len(numbers) + count, uint8)
    numbers, marks, rows = (as_kernel_array(array, int64) for array in (numbers, marks, rows))
    size = _write_lines(numbers, marks, rows, count, text)
    return np.array(text[:size].tobytes().decode().splitlines(), object)


@kernel
def _write_lines(numbers: Array, marks: Array, rows: Array, count: int, text: Array) -> int:
    size = 0
    item = 0
    for row in range(count):
        while item < len(rows) and rows[item] == row:
            unit = 1
            while 10 * unit <= numbers[item]:
                unit *= 10
            while unit:
                text[size] = ord("0") + numbers[item] // unit % 10
                size += 1
                unit //= 10
            text[size] = marks[item]
            size += marks[item] != 0
            item += 1
        text[size] = ord("\n")
        size += 1
    return size
