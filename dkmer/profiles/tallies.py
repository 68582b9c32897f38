"""Tally how often one read set has each genome's k-mers, and how its windows differ from theirs.

A genome's super-k-mer is a *site*. A tally has a row for each genome, with the columns below and
then a histogram of the depths of its k-mers. Where genomes compete, a k-mer goes to the first.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ODD_BITS, get_bits
from dkmer.kernels.intrinsics import count_ones
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import BUCKET_FLANKS, KEY, kmer_range
from dkmer.sketches.bucketed.scheme import BucketScheme
from dkmer.windows.model import Model, counted_mismatches, model_of, window_score

SITES = 0
"""The sites of which the genome has won a k-mer."""
LOST = 1
"""The k-mers that went to a genome of which the reads hold about as much, as of another strain."""
REPEATED = 2
"""The k-mers that were won and that the genome has several times. They are not in the histogram."""
BASES, MISMATCHES, UNCONFIRMED = 3, 6, 9
"""The weighted sums of the windows. Unconfirmed bases are those of one read, with its errors."""
LONE, SHALLOW, DEEP = range(3)
"""Each of those sums has a column for the sites that one read, a few reads and many cover."""
LONE_BASES, LONE_MISMATCHES = 12, 13
"""The sums without weights, over the sites that one read covers."""
PILED_BASES, PILED_MISMATCHES = 14, 15
"""The same over the other sites, which are nearly free of errors."""
HISTOGRAM = 16
MOST_SHALLOW = 5  # reads

_ERROR_RATIO = 3  # A row that is this many times as rare as the commonest is taken for an error.
_NO_WINDOWS = Model(0, 0, np.empty(0, np.uint8), 0.0, np.empty(0), np.empty(0))
_PEER_RATIO = 8  # A peer's score is at most this many times as high.
_NOBODY = 2**31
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
    model: Model
    owners: Array
    """The place of the genome that wins each k-mer."""
    best_scores: Array
    """The score of its window with the genome that fits it best."""
    hits: Array


def tally(
    reads: Reads, genomes: Buckets, contest: Contest, scheme: BucketScheme, is_touched: Array
) -> Array:
    """The tally. `is_touched` is set for each of the genomes' rows that counted towards it."""
    table = np.zeros((contest.places.max(initial=-1) + 1, HISTOGRAM + len(contest.edges)), int64)
    bucket_ends = np.flatnonzero(np.diff(reads.rows[:, KEY] >> uint64(32), append=uint64(2**32)))
    most = int(np.diff(bucket_ends, prepend=-1).max(initial=0))
    work = _Work(
        scheme.flank,
        scheme.window,
        model_of(scheme) or _NO_WINDOWS,
        owners=np.empty((most, scheme.window), int64),
        best_scores=np.zeros(most, int64),
        hits=np.empty((most, _HIT_COLUMNS), int64),
    )
    genomes = Buckets._make(map(as_kernel_array, genomes))
    _tally(reads, genomes, contest, work, table, is_touched)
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
def _compare_side(site: Array, read: Array, is_right: bool, work: _Work) -> tuple[int, int]:
    """The bases that two windows have in common on one side, and all their mismatches."""
    first, stop = _common_range(site, read, work.window)
    bases = min(stop - 1 if is_right else work.flank - first, work.model.side)
    at = 64 * BUCKET_FLANKS + 2 * (work.flank if is_right else work.flank - bases)
    changed = get_bits(site, at, 2 * bases) ^ get_bits(read, at, 2 * bases)
    return bases, int64(count_ones((changed | changed >> 1) & ODD_BITS))


@step
def _score(site: Array, read: Array, work: _Work) -> int:
    """It is 0 for rows that share only a minimizer."""
    bases = mismatches = 0
    for is_right in (False, True):
        own_bases, own_mismatches = _compare_side(site, read, is_right, work)
        bases += own_bases
        mismatches += counted_mismatches(own_bases, own_mismatches)
    return window_score(work.model, bases, mismatches)


@step
def _claim(reads: Array, site: Array, place: int, work: _Work) -> None:
    """Let the first genome of a site bid for a bucket's reads."""
    for read in range(len(reads)):
        start, stop = _shared_kmers(site, reads[read], work)
        for j in range(start, stop):
            work.owners[read, j] = min(work.owners[read, j], place)
        work.best_scores[read] = max(work.best_scores[read], _score(site, reads[read], work))


@step
def _settle_owners(
    reads: Array, genomes: Buckets, sites: tuple[int, int], places: Array, work: _Work
) -> None:
    for read in range(len(reads)):
        work.best_scores[read] = 0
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
def _closest_side(
    reads: Reads, site: Array, is_right: bool, least_score: int, least_depth: int, work: _Work
) -> tuple[int, int, int]:
    """The bases, mismatches and unconfirmed bases of the closest among the longest sides.

    A row that another site fits better is left to that one.
    """
    bases = mismatches = depth = 0
    for read in range(len(reads.rows)):
        if reads.depths[read] < least_depth:
            continue
        own_bases, own_mismatches = _compare_side(site, reads.rows[read], is_right, work)
        score = _score(site, reads.rows[read], work)
        if own_bases < bases or score < max(least_score, work.best_scores[read]):
            continue
        if own_bases > bases:
            bases, mismatches, depth = own_bases, own_mismatches, 0
        mismatches = min(mismatches, own_mismatches)
        depth += int64(reads.depths[read])
    return bases, counted_mismatches(bases, mismatches), bases if depth == 1 else 0


@step
def _window_at(reads: Reads, site: Array, work: _Work) -> tuple[int, int, int, int]:
    """How deeply a site is covered, and its window's bases, mismatches and unconfirmed bases.

    The ends and the errors of several reads cut a window into rows, so each side is chosen apart.
    """
    total = deepest = 0
    for read in range(len(reads.rows) if work.model.side else 0):
        if _score(site, reads.rows[read], work):
            total += int64(reads.depths[read])
            deepest = max(deepest, int64(reads.depths[read]))
    if not total:
        return LONE, 0, 0, 0
    cover = LONE if total == 1 else SHALLOW if deepest <= MOST_SHALLOW else DEEP
    # A piece of a window need not count by itself, but a lone read is not in pieces.
    least_score = int(cover == LONE)
    least_depth = 1 + deepest // _ERROR_RATIO
    left = _closest_side(reads, site, False, least_score, least_depth, work)
    right = _closest_side(reads, site, True, least_score, least_depth, work)
    bases, mismatches = left[0] + right[0], left[1] + right[1]
    if not window_score(work.model, bases, mismatches):
        return cover, 0, 0, 0
    return cover, bases, mismatches, left[2] + right[2]


@step
def _add_window(window: tuple[int, int, int, int], model: Model, row: Array) -> None:
    cover, bases, mismatches, unconfirmed = window
    weight = int64(model.weights[mismatches]) if bases else 0
    row[BASES + cover] += weight * bases
    row[MISMATCHES + cover] += weight * mismatches
    row[UNCONFIRMED + cover] += weight * unconfirmed
    row[LONE_BASES if cover == LONE else PILED_BASES] += bases
    row[LONE_MISMATCHES if cover == LONE else PILED_MISMATCHES] += mismatches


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
            window = _window_at(bucket, genomes.rows[site], work)
            if not len(hits) and not window[1]:
                continue
            is_touched[site] = True
            for at in range(genomes.starts[site], genomes.stops[site]):
                place = contest.places[genomes.colours[at]]
                if place >= 0:
                    is_repeated = len(genomes.counts) > 0 and genomes.counts[at] > 1
                    _add_hits(hits, place, is_repeated, contest.scores, work, table[place])
                    _add_window(window, work.model, table[place])
        first_read, first_site = stop_read, stop_site
