"""Tell the reads of an isolate from a metagenome's, and their errors from their true k-mers.

A *census* has a row for each kind of sampled k-mer: its sample, its count, whether it is shadowed,
and how many k-mers are of that kind. A k-mer is *shadowed* if its sample has a far more frequent
one with the same minimizer, as it has for each error that misses the minimizer.
"""

from collections.abc import Sequence

import numpy as np
from numpy import int64, uint64

from dkmer.assembly.depth import Depth
from dkmer.counts.spectra import add_spectra, valley_and_peak
from dkmer.kernels.bits import LOW_HALF, ONE
from dkmer.kernels.jit import Array
from dkmer.kernels.sums import add_up
from dkmer.overlap.layout import KEY, REPEATS, SCANNED_TRIM, kmer_counts
from dkmer.sketches.bucketed.scheme import BucketScheme

_SHADOW = 3  # An error is taken to be this many times rarer than the true k-mer, at the least.
_CLUSTERING = 1.5  # Errors that come close together hit up to this many times more minimizers.
_MOST_FOREIGN = 0.05  # This is the usual limit for the contamination of a genome.


def census_of(rows: Array, window: int, are_reads: Array) -> Array:
    """The census of normalised rows with abundances, for the samples that are reads."""
    rows = rows.compress(are_reads[(rows[:, KEY] & LOW_HALF).view(int64)], axis=0)
    counts = (rows[:, SCANNED_TRIM] >> REPEATS) + ONE
    _, starts, sizes = np.unique(rows[:, KEY], return_index=True, return_counts=True)
    is_shadowed = _SHADOW * counts <= np.maximum.reduceat(counts, starts).repeat(sizes)
    kmers = kmer_counts(rows[:, SCANNED_TRIM], window).astype(uint64)
    return add_up(np.column_stack([rows[:, KEY] & LOW_HALF, counts, is_shadowed, kmers]), 0).copy()


def judge_reads(
    censuses: Sequence[Array], samples: int, scheme: BucketScheme
) -> tuple[Array, Array]:
    """For each sample, the count below which its k-mers are errors, and its usual depth.

    The first is 1 but for an isolate. The second is the count of the median k-mer of its reads.
    """
    census = add_up(np.concatenate([np.empty((0, 4), uint64), *censuses]), 0).view(int64)
    least, depths = np.ones((2, samples), int64)
    ids, starts = np.unique(census[:, 0], return_index=True)
    for sample, own in zip(ids, np.split(census, starts)[1:], strict=True):
        least[sample] = _least_count(own, scheme)
        own = own[np.argsort(own[:, 1])]
        occurrences = np.cumsum(own[:, 1] * own[:, 3])
        depths[sample] = own[occurrences.searchsorted(occurrences[-1] / 2), 1]
    return least, depths


def _least_count(census: Array, scheme: BucketScheme) -> int:
    _, counts, is_shadowed, kmers = census.T
    spectrum = add_spectra([np.column_stack([counts, kmers])])
    marks = valley_and_peak(spectrum)
    depth = Depth.of(spectrum, scheme.k)
    if marks is None or depth.refusal or depth.has_strays:
        return 1
    valley, peak = marks
    least = min(valley, peak // _SHADOW) + 1
    # The shadowed k-mers say how many errors have hit a minimizer. Any further rare k-mers are
    # another organism's, which shows by its share of the reads, or else by its many k-mers.
    hits_a_miss = _CLUSTERING * (scheme.k - scheme.flank) / max(scheme.flank, 1)
    foreign = np.where(is_shadowed, -hits_a_miss, 1) * kmers * (counts < least)
    by_reads = (foreign * counts).sum() / (kmers * counts).sum()
    by_kmers = foreign[counts > 1].sum() / kmers[counts >= least].sum()
    return least if max(by_reads, by_kmers) <= _MOST_FOREIGN else 1
