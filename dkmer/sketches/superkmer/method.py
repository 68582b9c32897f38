"""The default sketch method."""

from dataclasses import dataclass
from typing import Any, Self

from dkmer.errors import StoreError, warn
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import DEFAULT_K
from dkmer.sketches.bucketed.kmers import letters_of_kmers
from dkmer.sketches.bucketed.method import BucketMethod
from dkmer.sketches.bucketed.scheme import RowScanner
from dkmer.sketches.superkmer.densities import AdaptiveScanner
from dkmer.sketches.superkmer.scan import Scanner
from dkmer.sketches.superkmer.scheme import DEFAULT_M, DEFAULT_SCALED, SuperkmerScheme


@dataclass(frozen=True)
class SuperkmerMethod(SuperkmerScheme, BucketMethod):
    """Super-k-mers in buckets, one bucket for each small minimizer."""

    drops_errors = True

    @classmethod
    def choose(cls, **parameters: Any) -> Self:
        k = parameters.get("k", DEFAULT_K)
        m = k if k in range(1, DEFAULT_M) else DEFAULT_M
        defaults = {"k": k, "m": m, "scaled": DEFAULT_SCALED}
        method = cls(**defaults | parameters, adaptive="scaled" not in parameters)
        if method.decycling and not method.decycles:
            warn(
                f"the decycling set cannot sample one k-mer in {method.scaled} at this k and m, "
                "so --decycling changes nothing"
            )
        return method

    def scanner(self) -> RowScanner:
        return AdaptiveScanner(self) if self.adaptive else Scanner(self)

    def keeps(self, hashes: Array, flanks: Array) -> Array:
        return hashes < self.threshold

    def decode_kmers(self, kmers: Array) -> Array:
        return letters_of_kmers(kmers, self.k, self.m)

    def check_converts_to(self, coarser: Self, label: str) -> None:
        if self.decycles != coarser.decycles:
            raise StoreError(
                f"{label} has scaled {self.scaled}, too low for the decycling set, so it cannot "
                f"be read at {coarser.scaled}; sketch it again"
            )
