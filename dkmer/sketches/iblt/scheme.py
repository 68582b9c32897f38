"""Which keys a sample's IBLT holds, and how large it is."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from dkmer.checks import check_int
from dkmer.errors import OptionError
from dkmer.kernels.kmers import DEFAULT_K, MOST_K
from dkmer.kernels.mmers import MOST_M
from dkmer.kernels.packing import words_for
from dkmer.limits import MOST_SCALED
from dkmer.sketches.iblt.cells import TableShape
from dkmer.sketches.scheme import Scheme

DEFAULT_MAX_DIFF = 2000
MOST_MAX_DIFF = 10**8
KEYS = ("syncmers", "kmers")
_SLICES = 4


@dataclass(frozen=True)
class IbltScheme(Scheme):
    """The keys are closed syncmers, or for `kmers` extended ones, which reach the next."""

    method: ClassVar[str] = "iblt"
    default_metric = "jaccard"
    abundance = False

    k: int
    z: int
    scaled: int
    keys: str
    checksum_bits: int
    max_diff: int
    slice_cells: int
    """The cells in a slice. It follows from `max_diff`, and is stored so the rule can change."""

    @property
    def description(self) -> str:
        return f"at k={self.k}, by IBLT"

    @classmethod
    def choose(cls, **parameters: Any) -> Self:
        """The scheme with these parameters, and defaults for the others."""
        k = check_int("k", parameters.get("k", DEFAULT_K), 1, MOST_K)
        z = check_int("z", parameters.get("z", max((k + 2) // 4, 1)), 1, min(k, MOST_M))
        scaled = check_int("scaled", parameters.get("scaled", 1), 1, MOST_SCALED)
        keys = parameters.get("keys") or KEYS[0]
        if keys not in KEYS:
            raise OptionError(f"unknown keys {keys!r}; choose from {', '.join(KEYS)}")
        if keys == "kmers" and scaled > 1:
            raise OptionError("--keys kmers keeps every k-mer, so it takes no --scaled")
        checksum_bits = check_int("checksum-bits", parameters.get("checksum_bits", 0), 0, 32)
        max_diff = parameters.get("max_diff", DEFAULT_MAX_DIFF)
        max_diff = check_int("max-diff", max_diff, 1, MOST_MAX_DIFF)
        return cls(k, z, scaled, keys, checksum_bits, max_diff, _slice_cells_for(max_diff))

    def sized_for(self, keys: int, mutation_rate: float) -> Self:
        """The scheme that equation 14.2 of Shibuya's thesis gives for samples of up to `keys` keys.

        A mutation changes, in each of two samples, the keys that cover it.
        """
        key_length = self.k + (self.k - self.z) / 2 if self.is_extended else self.k
        max_diff = min(max(math.ceil(2 * key_length * mutation_rate * keys), 1), MOST_MAX_DIFF)
        return replace(self, max_diff=max_diff, slice_cells=_slice_cells_for(max_diff))

    @property
    def is_extended(self) -> bool:
        """Whether the keys are extended syncmers, which between them hold every k-mer."""
        return self.keys == "kmers"

    @property
    def key_bits(self) -> int:
        """After its bases, an extended syncmer has two flags and a bit that marks its end."""
        if not self.is_extended:
            return 2 * self.k
        longest_step = max(self.k - self.z, 1)
        return 2 * (self.k + longest_step) + 3

    @property
    def key_words(self) -> int:
        return words_for(1, self.key_bits)

    @property
    def shape(self) -> TableShape:
        return TableShape(_SLICES, self.slice_cells, self.key_bits, self.checksum_bits)


def _slice_cells_for(max_diff: int) -> int:
    return TableShape.holding(max_diff, _SLICES, 0, 0).slice_cells
