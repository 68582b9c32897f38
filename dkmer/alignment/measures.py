"""What users are told of an alignment."""

from typing import NamedTuple

import numpy as np

from dkmer.kernels.jit import Array

COUNT_COLUMNS = range(8)
"""What is counted of a pair. A comparison keeps these, but the last only if it is sensitive."""
PAIRED = 0  # bases that face a base
UNEQUAL = 1  # mismatches among those
SNPS = 2  # SNPs among the mismatches
INDELS = 3
INDEL_BASES = 4  # bases of either genome that face a gap
QUERY_ALIGNED = 5  # bases of the query that are aligned
MATCH_ALIGNED = 6
TOTAL_EQUAL = 7  # bases of either genome that equal their best match in the other


def mirrored(counts: Array, where: Array | bool = True) -> Array:
    """The counts of pairs with query and match exchanged, in all the rows or in some."""
    counts = counts.copy()
    of_query = counts[:, QUERY_ALIGNED].copy()
    np.copyto(counts[:, QUERY_ALIGNED], counts[:, MATCH_ALIGNED], where=where)
    np.copyto(counts[:, MATCH_ALIGNED], of_query, where=where)
    return counts


class AlignedValues(NamedTuple):
    """An array for each, with a value for each pair. The fields are named as the columns are."""

    aligned_ani: Array
    query_aligned: Array
    match_aligned: Array
    snps: Array
    indels: Array
    total_ani: Array

    @classmethod
    def of(cls, counts: Array, query_bases: Array, match_bases: Array) -> "AlignedValues":
        """From the aligner's counts, and the number of bases in each pair's genomes."""
        has_total = counts.shape[1] > TOTAL_EQUAL
        columns = counts[:, PAIRED] + counts[:, INDEL_BASES]
        # An indel can hold an N, which is no base of its genome, so the fractions need a limit.
        with np.errstate(invalid="ignore"):
            identity = (counts[:, PAIRED] - counts[:, UNEQUAL]) / columns
            return cls(
                identity,
                np.minimum(counts[:, QUERY_ALIGNED] / query_bases, 1),
                np.minimum(counts[:, MATCH_ALIGNED] / match_bases, 1),
                counts[:, SNPS],
                counts[:, INDELS],
                counts[:, TOTAL_EQUAL] / (query_bases + match_bases)
                if has_total
                else identity * np.nan,
            )

    @classmethod
    def of_identical(cls, count: int) -> "AlignedValues":
        """The values of genomes with themselves."""
        ones = np.ones(count)
        zeros = np.zeros(count, np.int64)
        return cls(ones, ones, ones, zeros, zeros, ones)

    def are_enough(self, min_aligned: float, of_both: bool) -> Array:
        """Which pairs have alignments that cover this share of either genome, or of both."""
        return shares_reach(self.query_aligned, self.match_aligned, min_aligned, of_both)


def shares_reach(query_share: Array, match_share: Array, least: float, of_both: bool) -> Array:
    """Which pairs have this share of either genome aligned, or of both. A share of 0 never does."""
    share = (np.minimum if of_both else np.maximum)(query_share, match_share)
    return (share >= least) & (share > 0)
