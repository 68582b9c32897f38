"""How a comparison was made, if its samples were not sketched."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from dkmer.sketches.scheme import Scheme
from dkmer.store.samples import SampleTable


@dataclass(frozen=True)
class CountScheme(Scheme):
    """Every k-mer is kept, with its count. In a bucket, a key is a super-k-mer of one k-mer."""

    method: ClassVar[str] = "counts"
    default_metric = "jaccard"
    scaled = 1
    abundance = True
    window = 1

    k: int
    forward: bool

    @property
    def flank(self) -> int:
        """The number of bases that hold a key less its hash."""
        return max(self.k, 32) - 16

    def describe(self, samples: SampleTable) -> str:
        return f"at k={self.k}, by counts"


@dataclass(frozen=True)
class CohortScheme(Scheme):
    """A sample's size is the number of its called sites, or 0 if it has failed."""

    method: ClassVar[str] = "cohort"
    size_name: ClassVar[str] = "sites"
    default_metric = "snps"
    k = 0
    scaled = 1
    abundance = False

    reference: str
    core: float | None
    mask_recombination: bool
    used_sites: int = 0
    """How many sites a sample could have. Before format version 5, a store did not say."""
    mixed: Sequence[int] = ()
    """The ids of the samples that are mixtures of strains."""

    def describe(self, samples: SampleTable) -> str:
        core = f", at the sites called in {100 * self.core:g}% of them" if self.core else ""
        masked = ", with each import as one" if self.mask_recombination else ""
        return f"by their SNPs against {self.reference}{core}{masked}"
