"""Tally how often one read set has each genome's k-mers, and how its flanks differ from theirs.

A genome's super-k-mer is a *site*. A tally has a row for each genome, with the columns below and
then a histogram of the depths of its k-mers. Where genomes compete, a k-mer goes to the first.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import get_bits
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import BUCKET_FLANKS, KEY, RowLayout, kmer_range

SITES = 0
"""The sites of which the genome has won a k-mer."""
LOST = 1
"""The k-mers that went to a genome of which the reads hold about as much, as of another strain."""
REPEATED = 2
"""The k-mers that were won and that the genome has several times. They are not in the histogram."""
FLANK_BASES, FLANK_DIFFERENCES = 3, 4
"""Over the sites that just one read covers."""
AGREED_BASES, AGREED_DIFFERENCES = 5, 6
"""The same over the sites at which several reads agree, which are free of errors."""
HISTOGRAM = 7

_PEER_RATIO = 8  # A peer's score is at most this many times as high.
_NOBODY = 2**31
_UNRELATED = 2**31
_START, _STOP, _READ, _BIN, _HIT_COLUMNS = range(5)


class Reads(NamedTuple):
    """One read set's super-k-mers, in order of hash."""

    rows: Array
    depths: Array


class Contest(NamedTuple):
    """The genomes that are tallied."""

    places: Array
    """For each genome of the collection, its row of the tally or -1."""
    scores: Array
    """For each row, the share of the genome's k-mers that the reads hold. Rows go from the highest
    to the lowest. This is empty if the genomes do not compete."""
    edges: Array
    """The least depth in each bin of the histogram."""


class _Work(NamedTuple):
    """Buffers for one bucket, with a row for each of its reads' super-k-mers."""

    flank: int
    window: int
    owners: Array
    """The place of the genome that wins each k-mer."""
    fewest: Array
    """The fewest differences from any genome."""
    hits: Array


def tally(
    reads: Reads, genomes: Buckets, contest: Contest, scheme: RowLayout, is_touched: Array
) -> Array:
    """The tally. `is_touched` is set for each of the genomes' rows that counted towards it."""
    table = np.zeros((contest.places.max(initial=-1) + 1, HISTOGRAM + len(contest.edges)), int64)
    bucket_ends = np.flatnonzero(np.diff(reads.rows[:, KEY] >> uint64(32), append=uint64(2**32)))
    most = int(np.diff(bucket_ends, prepend=-1).max(initial=0))
    work = _Work(
        scheme.flank,
        scheme.window,
        owners=np.empty((most, scheme.window), int64),
        fewest=np.empty(most, int64),
        hits=np.empty((most, _HIT_COLUMNS), int64),
    )
    _tally(reads, Buckets._make(map(as_kernel_array, genomes)), contest, work, table, is_touched)
    return table


@step
def _differs(site: Array, read: Array, base: int) -> bool:
    at = 64 * BUCKET_FLANKS + 2 * base
    return bool(get_bits(site, at, 2) != get_bits(read, at, 2))


@step
def _common_range(site: Array, read: Array, window: int) -> tuple[int, int]:
    """The j for which both rows have a k-mer."""
    site_first, site_stop = kmer_range(site[KEY], window)
    read_first, read_stop = kmer_range(read[KEY], window)
    return max(site_first, read_first), min(site_stop, read_stop)


@step
def _shared_kmers(site: Array, read: Array, work: _Work) -> tuple[int, int]:
    """The range of j whose k-mers are equal. The nearest mismatch on each side bounds it."""
    first, stop = _common_range(site, read, work.window)
    left = work.flank
    while left > first and not _differs(site, read, left - 1):
        left -= 1
    right = 0
    while right < stop - 1 and not _differs(site, read, work.flank + right):
        right += 1
    return max(left, first), min(right + 1, stop)


@step
def _compare_side(
    site: Array, read: Array, start: int, direction: int, length: int
) -> tuple[int, int, int]:
    """Walk one flank outwards. Returns its aligned bases, their differences, and all mismatches.

    Three mismatches in six bases are taken for an indel, which is one difference and ends the walk.
    """
    bases = length
    differences = mismatches = 0
    latest = before_that = -8
    for base in range(length):
        if _differs(site, read, start + direction * base):
            mismatches += 1
            if bases == length and base - before_that < 6:
                bases = before_that + 1
                differences -= 1
            differences += bases == length
            before_that = latest
            latest = base
    return bases, differences, mismatches


@step
def _compare_flanks(site: Array, read: Array, work: _Work) -> tuple[int, int]:
    """The aligned bases and their differences. Rows that share only a minimizer are _UNRELATED."""
    first, stop = _common_range(site, read, work.window)
    if work.window == 1 or first >= stop:
        return 0, _UNRELATED
    left = _compare_side(site, read, work.flank - 1, -1, work.flank - first)
    right = _compare_side(site, read, work.flank, 1, stop - 1)
    if 4 * (left[2] + right[2]) > work.flank - first + stop - 1:
        return 0, _UNRELATED
    return left[0] + right[0], left[1] + right[1]


@step
def _claim(reads: Array, site: Array, place: int, work: _Work) -> None:
    """Let the first genome of a site bid for a bucket's reads."""
    for read in range(len(reads)):
        start, stop = _shared_kmers(site, reads[read], work)
        for j in range(start, stop):
            work.owners[read, j] = min(work.owners[read, j], place)
        work.fewest[read] = min(work.fewest[read], _compare_flanks(site, reads[read], work)[1])


@step
def _settle_owners(
    reads: Array, genomes: Buckets, sites: tuple[int, int], places: Array, work: _Work
) -> None:
    for read in range(len(reads)):
        work.fewest[read] = _UNRELATED
        for j in range(work.window):
            work.owners[read, j] = _NOBODY
    for site in range(sites[0], sites[1]):
        best = _NOBODY
        for at in range(genomes.starts[site], genomes.stops[site]):
            place = places[genomes.colours[at]]
            best = place if 0 <= place < best else best
        if best != _NOBODY:
            _claim(reads, genomes.rows[site], best, work)


@step
def _list_hits(reads: Reads, site: Array, edges: Array, work: _Work) -> int:
    """Note the runs of k-mers that a bucket's reads share with a site. Returns how many."""
    count = 0
    for read in range(len(reads.rows)):
        start, stop = _shared_kmers(site, reads.rows[read], work)
        if start < stop:
            bin = 0
            while bin + 1 < len(edges) and edges[bin + 1] <= reads.depths[read]:
                bin += 1
            hit = work.hits[count]
            hit[_START], hit[_STOP], hit[_READ], hit[_BIN] = start, stop, read, bin
            count += 1
    return count


@step
def _lone_read(reads: Reads, site: Array, is_contested: bool, work: _Work) -> tuple[int, int]:
    """The flanks' bases and differences, if one read covers the site and no genome fits it better.

    At a site that several reads cover, most would be those of some abundant relative.
    """
    depth = bases = differences = 0
    is_best = True
    for read in range(len(reads.rows)):
        own_bases, own_differences = _compare_flanks(site, reads.rows[read], work)
        if own_differences != _UNRELATED:
            depth += reads.depths[read]
            if depth > 1:
                return 0, 0
            bases, differences = own_bases, own_differences
            is_best = not is_contested or own_differences <= work.fewest[read]
    return (bases, differences) if is_best else (0, 0)


@step
def _agreeing_reads(reads: Reads, site: Array, is_contested: bool, work: _Work) -> tuple[int, int]:
    """The flanks' bases and differences in the commonest row that no genome fits better."""
    depth = 1
    bases = differences = 0
    for read in range(len(reads.rows)):
        if reads.depths[read] > depth:
            own_bases, own_differences = _compare_flanks(site, reads.rows[read], work)
            is_best = not is_contested or own_differences <= work.fewest[read]
            if own_differences != _UNRELATED and is_best:
                depth = int64(reads.depths[read])  # type: ignore[assignment]
                bases, differences = own_bases, own_differences
    return bases, differences


@step
def _add_hits(
    hits: Array, place: int, is_repeated: bool, scores: Array, work: _Work, row: Array
) -> None:
    has_won = False
    for number in range(len(hits)):
        hit = hits[number]
        won = hit[_STOP] - hit[_START]
        if len(scores):
            for j in range(hit[_START], hit[_STOP]):
                owner = work.owners[hit[_READ], j]
                if owner != place:
                    won -= 1
                    row[LOST] += scores[owner] <= _PEER_RATIO * scores[place]
        row[REPEATED if is_repeated else HISTOGRAM + hit[_BIN]] += won
        has_won |= won > 0
    row[SITES] += has_won


@step
def _bucket_end(rows: Array, first: int) -> int:
    stop = first + 1
    while stop < len(rows) and rows[stop, KEY] >> 32 == rows[first, KEY] >> 32:
        stop += 1
    return stop


@kernel
def _tally(
    reads: Reads, genomes: Buckets, contest: Contest, work: _Work, table: Array, is_touched: Array
) -> None:
    is_contested = len(contest.scores) > 0
    first_read = first_site = 0
    while first_read < len(reads.rows) and first_site < len(genomes.rows):
        read_hash = reads.rows[first_read, KEY] >> 32
        site_hash = genomes.rows[first_site, KEY] >> 32
        if read_hash != site_hash:
            first_read += read_hash < site_hash
            first_site += site_hash < read_hash
            continue
        stop_read = _bucket_end(reads.rows, first_read)
        stop_site = _bucket_end(genomes.rows, first_site)
        bucket = Reads(reads.rows[first_read:stop_read], reads.depths[first_read:stop_read])
        if is_contested:
            _settle_owners(bucket.rows, genomes, (first_site, stop_site), contest.places, work)
        for site in range(first_site, stop_site):
            hits = work.hits[: _list_hits(bucket, genomes.rows[site], contest.edges, work)]
            bases, differences = _lone_read(bucket, genomes.rows[site], is_contested, work)
            agreed = _agreeing_reads(bucket, genomes.rows[site], is_contested, work)
            if not len(hits) and not bases and not agreed[0]:
                continue
            is_touched[site] = True
            for at in range(genomes.starts[site], genomes.stops[site]):
                place = contest.places[genomes.colours[at]]
                if place >= 0:
                    is_repeated = len(genomes.counts) > 0 and genomes.counts[at] > 1
                    _add_hits(hits, place, is_repeated, contest.scores, work, table[place])
                    table[place, FLANK_BASES] += bases
                    table[place, FLANK_DIFFERENCES] += differences
                    table[place, AGREED_BASES] += agreed[0]
                    table[place, AGREED_DIFFERENCES] += agreed[1]
        first_read, first_site = stop_read, stop_site
