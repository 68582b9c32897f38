"""Which k-mers a sketch keeps."""

import functools
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from typing import ClassVar

import numpy as np

from dkmer.checks import check_int
from dkmer.errors import OptionError
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import DEFAULT_K, MOST_K
from dkmer.kernels.mmers import MOST_M
from dkmer.limits import MOST_SCALED
from dkmer.sketches.superkmer import decycling

DEFAULT_M, DEFAULT_SCALED = 15, 100


@dataclass(frozen=True)
class SuperkmerScheme:
    """A fractional hitting set: the k-mers that hold an m-mer whose hash is small."""

    method: ClassVar[str] = "superkmer"

    k: int
    m: int
    scaled: int
    abundance: bool = False
    decycling: bool = False

    def __post_init__(self) -> None:
        for name, most in (("k", MOST_K), ("m", MOST_M), ("scaled", MOST_SCALED)):
            object.__setattr__(self, name, check_int(name, getattr(self, name), 1, most))
        for name in ("abundance", "decycling"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        if self.m > self.k:
            raise OptionError(f"m ({self.m}) cannot be larger than k ({self.k})")

    @classmethod
    def choose(
        cls,
        k: int | None = None,
        m: int | None = None,
        scaled: int | None = None,
        abundance: bool = False,
        decycling: bool = False,
    ) -> "SuperkmerScheme":
        """The scheme with a default for each parameter that is None."""
        k = DEFAULT_K if k is None else k
        if m is None:
            m = k if k in range(1, DEFAULT_M) else DEFAULT_M
        return cls(k, m, DEFAULT_SCALED if scaled is None else scaled, abundance, decycling)

    @property
    def window(self) -> int:
        """The m-mers in a k-mer, which is also the k-mers in a maximal super-k-mer."""
        return self.k - self.m + 1

    @property
    def flank(self) -> int:
        return self.k - self.m

    @property
    def decycles(self) -> bool:
        """Whether minimizers come from the decycling set, which cannot serve every scheme."""
        return self.decycling and decycling.threshold(self.m, self.window, self.scaled) is not None

    @functools.cached_property
    def threshold(self) -> int:
        """Hashes below this are small (equation 1 of the paper).

        It decides what a store holds, so it is worked out in decimal, alike on every machine.
        """
        if self.decycling and (raised := decycling.threshold(self.m, self.window, self.scaled)):
            return raised
        with localcontext(Context(prec=40)):
            dropped = 1 - Decimal(1) / self.scaled
            return int((1 - dropped ** (Decimal(1) / self.window)) * HASHES)

    def cuts(self, count: int) -> Array:
        """`count` + 1 hashes that cut the sampled k-mers of random sequence into equal shares."""
        cuts = 1 - (1 - np.linspace(0, 1 / self.scaled, count + 1)) ** (1 / self.window)
        return (cuts / cuts[-1] * self.threshold).astype(np.int64)

    def keeps(self, hashes: Array, flanks: Array) -> Array:
        """Which rows of a finer sketch, by their first two parts, this scheme would have kept."""
        return hashes < self.threshold
