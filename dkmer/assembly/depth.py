"""What the spectrum of an isolate's reads says of their depth, and whether they can be trusted."""

from typing import NamedTuple

import numpy as np

from dkmer.counts.spectra import valley_and_peak
from dkmer.kernels.jit import Array

# Reads that are too few for a long k, or have too many errors, are counted again with one of these.
_MIDDLE_K = 41
_SHORT_K = 31
_LONGEST_K = 63
_SHORTEST_K = 21
_K_BY_READ_LENGTH = 0.42

_LEAST_DEPTH = 7  # of k-mers
_FAIR_DEPTH = 10
_AMPLE_DEPTH = 14
_AMPLE_SOLID_SHARE = 0.4
_MOST_ERRORS = 0.025
_SOME_STRAYS = 0.15
_MOST_STRAYS = 0.35
_SINGLE_SHARE = 0.85  # Reads reach this only below a depth of about 0.2x.


class Depth(NamedTuple):
    """The *solid* k-mers are those that come too often to be errors."""

    k: int
    of_kmers: float = 0
    """How often the reads hold a k-mer that the genome has once. Without a peak it is 0."""
    solid_share: float = 0
    """The solid k-mers' share of all occurrences."""
    strays: float = 0
    """The share of the solid k-mers that lie far from the peak, as another organism's do."""

    @classmethod
    def of(cls, spectrum: Array, k: int) -> "Depth":
        marks = valley_and_peak(spectrum)
        if marks is None:
            return cls(k)
        peak = marks[1]
        counts, kmers = spectrum.T.astype(float)
        occurrences = counts * kmers
        is_solid = counts > max(2, peak // 8)
        is_near = abs(counts - peak - 0.5) < max(peak / 3, 4)
        is_stray = is_solid & ~((2 * counts > peak) & (counts < 2 * peak))
        # A plasmid has few k-mers, and a trace of a contaminant has few occurrences.
        strays = min(one[is_stray].sum() / one[is_solid].sum() for one in (kmers, occurrences))
        return cls(
            k,
            float(np.average(counts[is_near], weights=kmers[is_near])),
            float(occurrences[is_solid].sum() / occurrences.sum()),
            float(strays),
        )

    @property
    def better_k(self) -> int:
        """This k, or a shorter one if that would leave fewer gaps."""
        if self.of_kmers < _FAIR_DEPTH or self.solid_share < _AMPLE_SOLID_SHARE:
            return min(self.k, _SHORT_K)
        return min(self.k, _MIDDLE_K) if self.of_kmers < _AMPLE_DEPTH else self.k

    @property
    def refusal(self) -> str | None:
        """Why these reads give no genome, if they do not."""
        if not self.of_kmers:
            return (
                "its reads show no peak of depth, so they have too little depth (10x is the "
                f"least), have over {_MOST_ERRORS:.1%} of errors, or are of a metagenome"
            )
        if self.solid_share < (1 - _MOST_ERRORS) ** self.k:
            return (
                f"{1 - self.solid_share:.0%} of its k-mers are rare, so its reads have over "
                f"{_MOST_ERRORS:.1%} of errors, or are of a metagenome"
            )
        if self.of_kmers < _LEAST_DEPTH:
            return "its reads have too little depth, since about 10x is the least"
        if self.strays > _MOST_STRAYS:
            return (
                "its reads have no one depth, so they are of a mixture, a metagenome or amplicons"
            )
        return None

    @property
    def has_strays(self) -> bool:
        return self.strays > _SOME_STRAYS


def are_single(spectrum: Array) -> bool:
    """Whether nearly all occurrences are of k-mers that come once."""
    counts, kmers = spectrum.T.astype(float)
    return bool(kmers[counts == 1].sum() > _SINGLE_SHARE * (counts * kmers).sum())


def k_for(read_length: int) -> int:
    """A longer k crosses more repeats, and leaves less depth. An odd k has no palindromes."""
    return min(max(int(_K_BY_READ_LENGTH * read_length) | 1, _SHORTEST_K), _LONGEST_K)
