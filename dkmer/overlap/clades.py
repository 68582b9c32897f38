"""Clades: sets of samples, such as species, that have many of their k-mers in common."""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array, step

SMALLEST_CLADE = 16


class Clades(NamedTuple):
    """Clade c is the samples ``members[offsets[c]:offsets[c + 1]]``."""

    of_sample: Array
    """The clade of each sample, or -1 if it is in none."""
    offsets: Array
    members: Array
    """Those of each clade are in order."""
    places: Array
    """Each sample's place among the members of its clade."""
    of_term: Array
    """It is `of_sample`, and then the number of each clade."""

    @classmethod
    def none(cls, samples: int) -> "Clades":
        """Put no sample in a clade."""
        nowhere = np.full(samples, -1, int32)
        return cls(nowhere, np.zeros(1, int64), np.empty(0, int32), nowhere, nowhere)

    @classmethod
    def from_labels(cls, labels: Array) -> "Clades":
        """Make a clade of the samples that have one label, if they are many."""
        sizes = np.bincount(labels, minlength=len(labels))
        is_large = sizes >= SMALLEST_CLADE
        clade_of_label = np.where(is_large, np.cumsum(is_large) - 1, -1)
        of_term = np.append(clade_of_label[labels], clade_of_label[is_large]).astype(int32)
        of_sample = of_term[: len(labels)]
        without_clade = np.count_nonzero(of_sample < 0)
        members = np.argsort(of_sample, kind="stable")[without_clade:]
        offsets = np.append(0, np.cumsum(sizes[is_large]))
        places = np.full(len(labels), -1, int32)
        places[members] = np.arange(len(members)) - offsets[of_sample[members]]
        return cls(of_sample, offsets, members.astype(int32), places, of_term)

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def term_count(self) -> int:
        """The number of samples and clades together."""
        return len(self.of_term)

    def members_of(self, clade: int) -> Array:
        return self.members[self.offsets[clade] : self.offsets[clade + 1]]


@step
def size_of(clades: Clades, clade: int) -> int:
    return clades.offsets[clade + 1] - clades.offsets[clade]
