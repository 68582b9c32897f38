"""What a table counts."""

from dataclasses import dataclass

from dkmer.checks import check_int
from dkmer.kernels.kmers import DEFAULT_K, MOST_K, key_words


@dataclass(frozen=True)
class Counting:
    """The parameters of a count table. A table's row is a key, in `words` columns, and a count."""

    k: int = DEFAULT_K
    forward: bool = False
    """The two strands of a k-mer are counted apart."""
    document_frequency: bool = False
    """A count is of samples, not of occurrences."""
    min_count: int = 1
    """K-mers with a lower count are left out."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_int("k", self.k, 1, MOST_K))
        object.__setattr__(self, "min_count", check_int("min-count", self.min_count, 1))
        for name in ("forward", "document_frequency"):
            object.__setattr__(self, name, bool(getattr(self, name)))

    @property
    def words(self) -> int:
        """The number of words in a key."""
        return key_words(self.k)
