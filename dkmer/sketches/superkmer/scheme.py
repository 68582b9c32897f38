"""Which k-mers a sketch keeps."""

import functools
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from typing import ClassVar, Self

import numpy as np

from dkmer.checks import check_int
from dkmer.errors import OptionError
from dkmer.kernels.arithmetic import power
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import MOST_K
from dkmer.kernels.mmers import MOST_M
from dkmer.limits import MOST_SCALED
from dkmer.sketches.scheme import Scheme
from dkmer.sketches.superkmer import decycling
from dkmer.store.samples import DENSITIES

DEFAULT_M = 15
DEFAULT_SCALED = DENSITIES[0]
_LEAST_KMERS = (380_000, 200_000, 70_000, 20_000, 0)
"""A sample has the first level for which it has this many k-mers. At the default k and m, that
gives it about 220 super-k-mers or more at the first level, and 400 or more at the others."""


@dataclass(frozen=True)
class SuperkmerScheme(Scheme):
    """A fractional hitting set: the k-mers that hold an m-mer whose hash is small."""

    method: ClassVar[str] = "superkmer"

    k: int
    m: int
    scaled: int
    abundance: bool = False
    decycling: bool = False
    adaptive: bool = False

    def __post_init__(self) -> None:
        for name, most in (("k", MOST_K), ("m", MOST_M), ("scaled", MOST_SCALED)):
            object.__setattr__(self, name, check_int(name, getattr(self, name), 1, most))
        for name in ("abundance", "decycling", "adaptive"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        if self.m > self.k:
            raise OptionError(f"m ({self.m}) cannot be larger than k ({self.k})")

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

    @functools.cached_property
    def by_level(self) -> list[Self]:
        """The scheme of each level. Decycling cannot serve the densest, whose place is left out."""
        if not self.adaptive:
            return [self]
        schemes = [self.at(scaled) for scaled in DENSITIES]
        return [scheme for scheme in schemes if scheme.decycles == self.decycles]

    def levels_for(self, kmers: Array) -> Array:
        """The levels of samples that have this many k-mers, counting repeats."""
        levels = (kmers[:, None] < _LEAST_KMERS).sum(axis=1)
        return levels.clip(DENSITIES.index(self.scaled), len(self.by_level) - 1).astype(np.uint8)

    def cuts(self, count: int) -> Array:
        """`count` + 1 hashes that cut the sampled k-mers of random sequence into equal shares."""
        cuts = 1 - power(1 - np.linspace(0, 1 / self.scaled, count + 1), 1 / self.window)
        return (cuts / cuts[-1] * self.threshold).astype(np.int64)
