"""What the code for buckets needs to know of a scheme."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol, Self

from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.sketches.scheme import Scheme


class RowScanner(Protocol):
    """Finds the sampled k-mers in runs of bases. One thread may use it at a time."""

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, as `overlap.layout` describes them."""


class BucketScheme(Scheme, ABC):
    """A scheme that keeps the buckets whose 32-bit hash is small."""

    @property
    @abstractmethod
    def flank(self) -> int:
        """The number of bases that a k-mer's row holds besides its hash."""

    @property
    @abstractmethod
    def window(self) -> int:
        """The most k-mers that one row can hold."""

    @property
    @abstractmethod
    def threshold(self) -> int:
        """The hash of every bucket that is kept is below this."""

    @abstractmethod
    def scanner(self) -> RowScanner: ...

    @abstractmethod
    def cuts(self, count: int) -> Array:
        """`count` + 1 hashes that cut the sampled k-mers of random sequence into equal shares."""

    @abstractmethod
    def keeps(self, hashes: Array, flanks: Array) -> Array:
        """Which rows of a finer sketch this scheme would keep, by hash and first flank word."""

    @abstractmethod
    def decode_kmers(self, kmers: Array) -> Array:
        """Turn k-mer rows into the keys of a `KmerList`."""

    @property
    def by_level(self) -> list[Self]:
        """The scheme of each density that a sample can have, from the coarsest on."""
        return [self]

    def levels_for(self, kmers: Array) -> Array:
        """In an adaptive scheme, the levels of samples that have this many k-mers."""
        raise NotImplementedError
