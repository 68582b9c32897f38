"""What users are told of an alignment."""

from typing import NamedTuple

import numpy as np

from dkmer.alignment.one_to_one import (
    INDELS,
    MATCH_INDEL_BASES,
    PAIRED,
    QUERY_INDEL_BASES,
    SNPS,
    UNEQUAL,
)
from dkmer.kernels.jit import Array


class AlignedValues(NamedTuple):
    """An array for each, with a value for each pair. The fields are named as the columns are."""

    aligned_ani: Array
    query_aligned: Array
    match_aligned: Array
    snps: Array
    indels: Array

    @classmethod
    def of(cls, counts: Array, query_bases: Array, match_bases: Array) -> "AlignedValues":
        """From the aligner's counts, and the number of bases in each pair's genomes."""
        in_query = counts[:, PAIRED] + counts[:, QUERY_INDEL_BASES]
        in_match = counts[:, PAIRED] + counts[:, MATCH_INDEL_BASES]
        columns = in_query + counts[:, MATCH_INDEL_BASES]
        with np.errstate(invalid="ignore"):
            identity = (counts[:, PAIRED] - counts[:, UNEQUAL]) / columns
            return cls(
                identity,
                in_query / query_bases,
                in_match / match_bases,
                counts[:, SNPS],
                counts[:, INDELS],
            )

    @classmethod
    def of_identical(cls, count: int) -> "AlignedValues":
        """The values of genomes with themselves."""
        ones = np.ones(count)
        zeros = np.zeros(count, np.int64)
        return cls(ones, ones, ones, zeros, zeros)

    def are_enough(self, min_aligned: float) -> Array:
        """Which pairs have any alignment, and one that covers this share of either genome."""
        larger = np.maximum(self.query_aligned, self.match_aligned)
        return (larger >= min_aligned) & (larger > 0)
