"""The sketch method whose hashes are sourmash's."""

from dataclasses import dataclass

from dkmer.kernels.jit import Array
from dkmer.sketches.bucketed.method import BucketMethod
from dkmer.sketches.bucketed.scheme import RowScanner
from dkmer.sketches.fracminhash.scan import HashScanner
from dkmer.sketches.fracminhash.scheme import HashScheme, hashes_of


@dataclass(frozen=True)
class FracMinHashMethod(HashScheme, BucketMethod):
    """Small hashes of whole k-mers, in buckets by their top 32 bits."""

    has_sourmash_hashes = True

    def scanner(self) -> RowScanner:
        return HashScanner(self)

    def decode_kmers(self, kmers: Array) -> Array:
        return hashes_of(kmers)
