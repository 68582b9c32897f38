"""Isolates that were aligned to one reference, and the questions that they answer."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from dkmer.api.jobs import job
from dkmer.api.result import Selectable
from dkmer.cohorts.building import copy_cohort
from dkmer.cohorts.exporting import export_cohort
from dkmer.cohorts.genotypes import Genotypes, dataset_of
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.cohorts.variants import list_differences
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.formats.output import check_output, write_records
from dkmer.kernels.jit import Array
from dkmer.messages import plural, summarise
from dkmer.options import CohortOptions, Destination, RunOptions
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.store.draft import Target

if TYPE_CHECKING:
    import pandas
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
        format: Literal["vcf", "fasta", "reference"] | None = None,
        all_sites: bool = False,
        indels: bool = False,
        force: bool = False,
        **options: Unpack[_Options],
    ) -> int:
        """Write a haploid VCF, or the alignment of the sites at which the samples differ.

        Beside such an alignment goes a file that ends in .fconst, for that option of IQ-TREE.

        Args:
            output: A path that ends in .vcf, .vcf.gz or .fasta; or an open file.
            format: vcf; fasta; or reference, for the FASTA of the genome that the samples were
                aligned to. By default it follows from the output's name.
            all_sites: Write the alignment of the whole reference, as Gubbins takes it.
            indels: Add insertions and deletions of up to 50 bases.

        Returns:
            How many sites were written.

        Raises:
            OptionError: An option is out of range, or does not go with another.
            StoreError: The alignment would be empty, or the output cannot be written.
        """
        return export_cohort(self._cohort, output, format, all_sites, indels, force, options)

    @job
    def diff(
        self,
        first: str,
        second: str,
        *,
        indels: bool = False,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """List the sites at which two isolates differ.

        Args:
            first: The name of one sample.
            second: The name of the other.
            indels: For a cohort, add insertions and deletions of up to 50 bases.

        Returns:
            A frame of each site's `contig` and `position`, the bases of the `reference`, the
            `first` and the `second`, and whether it was `imported`. If the reference has features,
            the `gene`, its `product`, the `effect` and the protein's `change` follow.

        Raises:
            InputError: There is no sample of one of these names.
            StoreError: One of them has failed, or the output cannot be written.
        """
        check_output(output, force)
        ids = dict.fromkeys(map(self._index.id_of, (first, second)))
        table = list_differences(self._cohort.select(np.array([*ids])), indels, run)
        write_records(table, output, force)
        imported = table["imported"].sum()
        summarise(
            f"{first} and {second} differ at {plural(len(table), 'site')}"
            + f", of which {imported:,} lie in imports" * bool(imported)
        )
        return table

    @job
    def dataset(self, **options: Unpack[_Options]) -> "xarray.Dataset":
        """Give the content of the VCF lazily.

        Returns:
            An xarray dataset with the variables of VCF Zarr. Its genotypes are a Dask array.

        Raises:
            OptionError: An option is out of range.
        """
        import dask.array

        self._cohort.warn_of_failed("they have no genotypes")
        with running(options) as runner:
            genotypes = Genotypes.of(self._cohort, options, runner)
            ranges = genotypes.site_ranges(runner)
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
