"""What a table counts."""

from dataclasses import dataclass
from typing import ClassVar

from dkmer.checks import check_int
from dkmer.kernels.kmers import DEFAULT_K, MOST_K, key_words


@dataclass(frozen=True)
class Counting:
    """Its rows are a key, in `words` columns, and a count."""

    k: int = DEFAULT_K
    forward: bool = False
    """The two strands of a k-mer are counted apart."""
    document_frequency: bool = False
    """A count is of samples, not of occurrences."""
    min_count: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_int("k", self.k, 1, MOST_K))
        object.__setattr__(self, "min_count", check_int("min-count", self.min_count, 1))
        for name in ("forward", "document_frequency"):
            object.__setattr__(self, name, bool(getattr(self, name)))

    @property
    def words(self) -> int:
        return key_words(self.k)


@dataclass(frozen=True)
class CountScheme:
    """Tables as samples to compare. A key is a super-k-mer with a window of 1."""

    method: ClassVar[str] = "counts"
    scaled: ClassVar[int] = 1
    abundance: ClassVar[bool] = True
    window: ClassVar[int] = 1

    k: int
    forward: bool

    @property
    def flank(self) -> int:
        """The bases that hold a key less its hash."""
        return max(self.k, 32) - 16
