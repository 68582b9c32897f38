"""The scheme of a comparison of count tables or count maps."""

from dataclasses import dataclass
from typing import ClassVar

from dkmer.sketches.scheme import Scheme


@dataclass(frozen=True)
class CountScheme(Scheme):
    """Every k-mer is kept, with its count. In a bucket, a key is a super-k-mer of one k-mer."""

    method: ClassVar[str] = "counts"
    scaled = 1
    abundance = True
    window = 1

    k: int
    forward: bool

    @property
    def flank(self) -> int:
        """The number of bases that hold a key less its hash."""
        return max(self.k, 32) - 16

    @property
    def description(self) -> str:
        return "by counts"
