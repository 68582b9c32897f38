"""Which keys a sample's IBLT holds, and how large it is."""

import math
from dataclasses import dataclass
from typing import ClassVar

from dkmer.checks import check_int
from dkmer.errors import OptionError
from dkmer.kernels.kmers import DEFAULT_K, MOST_K
from dkmer.kernels.mmers import MOST_M
from dkmer.kernels.packing import words_for
from dkmer.sketches.iblt.cells import TableShape

DEFAULT_MAX_DIFF, MOST_MAX_DIFF = 2000, 10**8
KEYS = ("syncmers", "kmers")
_SLICES = 4


@dataclass(frozen=True)
class IbltScheme:
    """The keys are closed syncmers, or for `kmers` the stretches from each through the next."""

    method: ClassVar[str] = "iblt"
    abundance: ClassVar[bool] = False

    k: int
    z: int
    scaled: int
    keys: str
    checksum_bits: int
    max_diff: int
    slice_cells: int
    """What `max_diff` came to. It is stored, so that the rule can change."""

    @classmethod
    def choose(
        cls,
        k: int | None = None,
        z: int | None = None,
        scaled: int | None = None,
        keys: str | None = None,
        checksum_bits: int | None = None,
        max_diff: int | None = None,
    ) -> "IbltScheme":
        """The scheme with a default for each parameter that is None."""
        k = check_int("k", DEFAULT_K if k is None else k, 1, MOST_K)
        z = check_int("z", max((k + 2) // 4, 1) if z is None else z, 1, min(k, MOST_M))
        scaled = check_int("scaled", 1 if scaled is None else scaled, 1, 10**6)
        if (keys := keys or KEYS[0]) not in KEYS:
            raise OptionError(f"unknown keys {keys!r}; choose from {', '.join(KEYS)}")
        if keys == "kmers" and scaled > 1:
            raise OptionError("--keys kmers keeps every k-mer, so it takes no --scaled")
        checksum_bits = check_int("checksum-bits", checksum_bits or 0, 0, 32)
        max_diff = check_int(
            "max-diff", DEFAULT_MAX_DIFF if max_diff is None else max_diff, 1, MOST_MAX_DIFF
        )
        return cls(
            k,
            z,
            scaled,
            keys,
            checksum_bits,
            max_diff,
            TableShape.holding(max_diff, _SLICES, 0, 0)[1],
        )

    def sized_for(self, keys: int, mutation_rate: float) -> "IbltScheme":
        """Equation 14.2 of Shibuya's thesis, for samples of up to `keys` keys.

        A mutation changes, in each of two samples, the keys that cover it.
        """
        covering = self.k + (self.k - self.z) / 2 * (self.keys == "kmers")
        max_diff = min(max(math.ceil(2 * covering * mutation_rate * keys), 1), MOST_MAX_DIFF)
        return self.choose(self.k, self.z, self.scaled, self.keys, self.checksum_bits, max_diff)

    @property
    def key_bits(self) -> int:
        """Above its bases a stretch has two flags, and a set bit that gives its length."""
        return (
            2 * self.k
            if self.keys == "syncmers"
            else 2 * (2 * self.k - self.z + (self.z == self.k)) + 3
        )

    @property
    def key_words(self) -> int:
        return words_for(1, self.key_bits)

    @property
    def shape(self) -> TableShape:
        return TableShape(_SLICES, self.slice_cells, self.key_bits, self.checksum_bits)
