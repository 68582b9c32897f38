"""The scheme of the comparison of a cohort, whose matrix holds SNPs in place of shared k-mers."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from dkmer.kernels.jit import Array
from dkmer.sketches.scheme import Scheme

COMPARED = 1
"""The weighting under which a pair has the number of sites that are called in both its samples."""


@dataclass(frozen=True)
class CohortScheme(Scheme):
    """A sample's size is the number of its called sites, or 0 if it has failed."""

    method: ClassVar[str] = "cohort"
    size_name: ClassVar[str] = "sites"
    k = 0
    scaled = 1
    abundance = False

    reference: str
    core: float | None
    mask_recombination: bool

    @property
    def description(self) -> str:
        core = f", at the sites called in {100 * self.core:g}% of them" if self.core else ""
        masked = ", without recombination" if self.mask_recombination else ""
        return f"by their SNPs against {self.reference}{core}{masked}"


@runtime_checkable
class CountsSites(Protocol):
    """A matrix that works out COMPARED, which costs more, only for the pairs that are wanted."""

    def compared(self, query: Array, match: Array) -> Array: ...
