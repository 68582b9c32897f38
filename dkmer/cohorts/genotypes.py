"""A cohort's bases at the sites where any sample differs from the reference."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import int8

from dkmer.cohorts.calls import NO_BASE
from dkmer.cohorts.comparing import survey_of, without_recombination
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.cohorts.survey import Survey
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.options import CohortOptions

if TYPE_CHECKING:
    import xarray

_MOST_CELLS = 1 << 24  # of samples by sites, in one task
_BYTES_A_CELL = 64


@dataclass(frozen=True, eq=False)
class Genotypes:
    """The bases of a cohort at the sites that are used. A sample that has failed has none."""

    cohort: StoredCohort
    survey: Survey

    @classmethod
    def of(cls, cohort: StoredCohort, options: CohortOptions, runner: Runner) -> "Genotypes":
        survey = survey_of(cohort, options, runner)
        if options.get("mask_recombination"):
            cohort = without_recombination(cohort, survey, runner)
            survey = Survey.of(cohort, survey.unused, None, runner)
        return cls(cohort, survey)

    def site_ranges(self, runner: Runner) -> list[slice]:
        """The survey's sites, in ranges whose genotypes a task can hold."""
        step = cells_of(runner) // max(len(self.cohort), 64) + 1
        return [slice(first, first + step) for first in range(0, len(self.survey.sites) or 1, step)]

    def alleles(self, rows: slice) -> Array:
        """A row of bases for each of some sites: the reference's, the others, and then NO_BASE."""
        own = self.survey.reference_bases[rows]
        is_other = (self.survey.tallies[rows] > 0) & (np.arange(4) != own[:, None])
        others = np.sort(np.where(is_other, np.arange(4), NO_BASE), axis=1)
        return np.column_stack([own, others[:, :3]])

    def numbers(self, rows: slice) -> Array:
        """For each of some sites, the number of each sample's allele, or -1."""
        alleles = self.alleles(rows)
        sites = np.arange(len(alleles))
        by_base = np.empty((len(alleles), NO_BASE + 1), int8)
        by_base[sites[:, None], alleles] = np.arange(4)
        by_base[:, NO_BASE] = -1
        calls = self.cohort.calls
        numbers = np.empty((len(alleles), len(self.cohort)), int8)
        for ids in calls.batches():
            bases = calls.read(ids).bases_at(self.survey.sites[rows], alleles[:, 0])
            bases[~self.cohort.is_usable[ids]] = NO_BASE
            numbers[:, ids[0] : ids[-1] + 1] = by_base[sites[:, None], bases.T]
        return numbers


def cells_of(runner: Runner) -> int:
    return min(runner.task_memory // _BYTES_A_CELL, _MOST_CELLS)


def dataset_of(genotypes: Genotypes, numbers: Any) -> "xarray.Dataset":
    """The variables of VCF Zarr. `numbers` is a lazy array of the alleles' numbers."""
    import xarray

    cohort = genotypes.cohort
    numbers = numbers[:, :, None]
    reference = cohort.reference
    contigs, positions = reference.places_of(genotypes.survey.sites)
    alleles = np.array([*"ACGT", ""], object)[genotypes.alleles(slice(None))]
    of_calls = ("variants", "samples", "ploidy")
    variables = {
        "contig_id": ("contigs", np.array(reference.contig_names, object)),
        "contig_length": ("contigs", np.diff(reference.contig_starts)),
        "sample_id": ("samples", np.array(cohort.samples.names, object)),
        "variant_contig": ("variants", contigs.astype(np.int32)),
        "variant_position": ("variants", positions.astype(np.int32)),
        "variant_allele": (("variants", "alleles"), alleles),
        "call_genotype": (of_calls, numbers, {"mixed_ploidy": False}),
        "call_genotype_mask": (of_calls, numbers < 0),
    }
    return xarray.Dataset(variables, attrs={"source": "dkmer", "reference": reference.name})
