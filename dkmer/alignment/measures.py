"""What users are told of an alignment."""

from typing import NamedTuple

import numpy as np

from dkmer.alignment.one_to_one import (
    INDEL_BASES,
    INDELS,
    MATCH_ALIGNED,
    PAIRED,
    QUERY_ALIGNED,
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
        columns = counts[:, PAIRED] + counts[:, INDEL_BASES]
        with np.errstate(invalid="ignore"):
            identity = (counts[:, PAIRED] - counts[:, UNEQUAL]) / columns
            return cls(
                identity,
                counts[:, QUERY_ALIGNED] / query_bases,
                counts[:, MATCH_ALIGNED] / match_bases,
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
