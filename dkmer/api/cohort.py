"""Isolates that were aligned to one reference, and the questions that they answer."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from dkmer.api.jobs import job
from dkmer.api.result import Selectable
from dkmer.cohorts.building import copy_cohort
from dkmer.cohorts.genotypes import Genotypes, dataset_of, export_cohort
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.options import CohortOptions, Destination, RunOptions
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.store.draft import Target

if TYPE_CHECKING:
    import xarray


class _Options(CohortOptions, RunOptions):
    pass


class Cohort(Selectable):
    """The SNPs and the called sites of some isolates. `snps`, `merge` and `open` make one.

    A pair's distance is its number of SNPs at the sites that are called in both. A sample with
    under half of the reference called has failed, and its distances are NaN.

    Example:
        >>> genome = "".join(np.random.default_rng(0).choice(list("ACGT"), 5000))
        >>> mutant = genome[:2500] + ("C" if genome[2500] == "A" else "A") + genome[2501:]
        >>> cohort = dkmer.snps({"first": genome, "second": mutant}, reference="first")
        >>> int(cohort.compare().matrix().loc["first", "second"])
        1
    """

    def __init__(self, store: Store[StoredCohort]) -> None:
        super().__init__(store, store.content.samples)
        self._cohort = store.content

    @property
    def reference(self) -> str:
        """The name of the genome that the samples were aligned to."""
        return self._cohort.reference.name

    @job
    def export(
        self,
        output: Destination,
        *,
        format: Literal["vcf", "fasta"] | None = None,
        all_sites: bool = False,
        force: bool = False,
        **options: Unpack[_Options],
    ) -> int:
        """Write a haploid VCF, or the alignment of the sites at which the samples differ.

        Args:
            output: A path that ends in .vcf, .vcf.gz or .fasta; or an open file.
            format: vcf or fasta. By default it follows from the output's name.
            all_sites: Write the alignment of the whole reference, as Gubbins takes it.

        Returns:
            How many sites were written.

        Raises:
            OptionError: An option is out of range, or does not go with another.
            StoreError: The alignment would be empty, or the output cannot be written.
        """
        return export_cohort(self._cohort, output, format, all_sites, force, options)

    @job
    def dataset(self, **options: Unpack[_Options]) -> "xarray.Dataset":
        """Give the content of the VCF lazily, as sgkit takes it.

        Returns:
            An xarray dataset with the variables of VCF Zarr. Its genotypes are a Dask array.

        Raises:
            OptionError: An option is out of range.
        """
        import dask.array

        self._cohort.warn_of_failed("they have no genotypes")
        with running(options) as runner:
            genotypes = Genotypes.of(self._cohort, options, runner)
            ranges = genotypes.site_ranges(runner) or [slice(0)]
        sites = genotypes.survey.sites
        numbers_of = dask.delayed(partial(Genotypes.numbers, genotypes), traverse=False)
        blocks = [
            dask.array.from_delayed(numbers_of(rows), (len(sites[rows]), len(self)), np.int8)
            for rows in ranges
        ]
        return dataset_of(genotypes, dask.array.concatenate(blocks))

    def _sample_columns(self) -> dict[str, Array]:
        return self._cohort.quality()

    def _copy_of(self, ids: list[int], target: Target | None, run: RunOptions) -> Store[Any]:
        return copy_cohort(self._cohort.select(np.array(ids)), target, run)

    def _headline(self) -> str:
        return f"{plural(len(self), 'sample')} against {self.reference}"

    def _facts(self) -> dict[str, Any]:
        cohort = self._cohort
        return {
            "reference": self.reference,
            "contigs": len(cohort.reference.contig_names),
            "sites": cohort.reference.length,
            "masked": int((cohort.mask.stops - cohort.mask.starts).sum()),
            "samples": len(self),
            "failed": int(np.count_nonzero(~cohort.is_usable)),
            "names": self.names,
        }

    def _preview(self) -> tuple[str, list[Any]]:
        quality = self._cohort.quality()
        columns = self.names, quality["called"].tolist(), quality["snps"].tolist()
        rows = zip(*(column[:PREVIEW_ROWS] for column in columns), strict=True)
        caption = f"The first {PREVIEW_ROWS}" if len(self) > PREVIEW_ROWS else ""
        return caption, [("sample", "called", "snps"), *rows]
