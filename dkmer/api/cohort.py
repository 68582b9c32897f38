"""Isolates that were aligned to one reference, and the questions that they answer."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dkmer.api.comparison import Comparison
from dkmer.api.docstrings import documented
from dkmer.api.result import Explorable
from dkmer.clusters.request import ClusterRequest
from dkmer.cohorts.building import copy_cohort
from dkmer.cohorts.comparing import compare_cohort
from dkmer.cohorts.genotypes import Genotypes, dataset_of, export_cohort
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.comparison.request import Request
from dkmer.engine.options import RunOptions
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.formats.output import Destination, check_not_read, check_output, write_records
from dkmer.formats.sample_frames import printable, sample_frame
from dkmer.inputs.name_lists import NameIndex
from dkmer.inputs.samples import Path, as_list
from dkmer.messages import plural, summarise
from dkmer.options import CohortOptions, Table
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.plots.request import FigureRequest

if TYPE_CHECKING:
    import pandas
    import xarray


class Cohort(Explorable):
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
        super().__init__(store)
        self._cohort = store.content

    @property
    def names(self) -> list[str]:
        """The samples' names, in the order in which they were given."""
        return list(self._cohort.samples.names)

    @property
    def reference(self) -> str:
        """The name of the genome that the samples were aligned to."""
        return self._cohort.reference.name

    def __len__(self) -> int:
        """The number of samples."""
        return len(self._cohort)

    @documented
    def samples(
        self, output: Destination | None = None, *, force: bool = False
    ) -> "pandas.DataFrame":
        """List the samples, with their quality and their metadata.

        Returns:
            A frame of each sample's `name`, `files`, `length`, `records` and `n50`; the share of
            the reference that is `called`; its `snps` against that; for reads their `depth` and
            `mixed` sites; and then the other columns of its sample sheet as text.

        Raises:
            StoreError: The output exists or cannot be written.
        """
        check_not_read(output, [self._store.label])
        frame = sample_frame(self._cohort.samples, self._cohort.quality())
        if output is not None:
            write_records(printable(frame), output, force)
        return frame

    @documented
    def select(
        self,
        names: str | Iterable[str] = (),
        output: Path | None = None,
        *,
        from_file: Table | None = None,
        exclude: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "Cohort":
        """Take some of the samples, or all but some.

        Args:
            names: One name or several, in the order wanted.
            output: The store to write, which with `force` can be this one. Without an output,
                nothing is copied.
            from_file: A file with more names, one a line or in a table such as that of `samples`.
            exclude: Take all the samples except these.

        Returns:
            A cohort of those samples.

        Raises:
            InputError: There is no sample of one of these names.
            OptionError: There are no names, one comes twice, or no sample would be left.
            StoreError: The output exists or cannot be written.
        """
        target = self._store.target_for_copy(output, force, run)
        ids = NameIndex(self.names, self._store.label).selected(as_list(names), from_file, exclude)
        copy = copy_cohort(self._cohort.select(np.array(ids)), target, run)
        summarise(f"kept {len(ids):,} of {plural(len(self), 'sample')}, in {output}")
        return Cohort(copy)

    @documented
    def compare(
        self,
        output: Destination | None = None,
        *,
        format: str = "pairs",
        threshold: float | None = None,
        top: int | None = None,
        core: float | None = None,
        mask_recombination: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Comparison:
        """Count the SNPs between all the samples.

        Args:
            output: Also write the result here, as `Comparison.write` does.
            format: How the comparison is written: pairs, matrix or phylip.
            threshold: Keep only the pairs with at most this many SNPs.

        Returns:
            A comparison whose pairs have `snps`, and the number of sites that were `compared`.

        Raises:
            OptionError: An option is out of range, or does not go with another.
            StoreError: The output cannot be written.
        """
        request = Request.among(locals() | {"metric": None}, of_cohort=True)
        check_not_read(output, [self._store.label])
        store = compare_cohort(self._cohort, CohortOptions.among(locals()), run)
        return Comparison(request.answer_from(store, run).store, run)

    @documented
    def cluster(
        self,
        output: Destination | None = None,
        *,
        threshold: float | Iterable[float],
        linkage: str | None = None,
        previous: Table | None = None,
        quality: Table | None = None,
        min_completeness: float | None = None,
        max_contamination: float | None = None,
        representatives: Destination | None = None,
        core: float | None = None,
        mask_recombination: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Put the samples in clusters, each with a representative, as `dkmer.cluster` does.

        Args:
            threshold: By how many SNPs samples may differ. Several give nested clusters.

        Returns:
            A frame of each sample's `name`, `cluster`, `representative` and `snps` to that.

        Raises:
            OptionError: An option is out of range, or does not go with another.
            StoreError: An output cannot be written.
        """
        request = ClusterRequest.among(locals() | {"metric": "snps"}, of_cohort=True)
        store = compare_cohort(self._cohort, CohortOptions.among(locals()), run)
        return request.cluster_comparison(store, run)

    @documented
    def tree(
        self,
        output: Destination | None = None,
        *,
        core: float | None = None,
        mask_recombination: bool = False,
        bare_names: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> str:
        """Build the unrooted neighbour-joining tree of the SNP distances.

        Returns:
            The tree as Newick text.

        Raises:
            OptionError: There are too many samples for the memory.
            StoreError: The output cannot be written.
        """
        check_output(output, force)
        comparison = self.compare(core=core, mask_recombination=mask_recombination, **run)
        return comparison.tree(output, bare_names=bare_names, force=force)

    @documented
    def export(
        self,
        output: Destination,
        *,
        format: str | None = None,
        all_sites: bool = False,
        core: float | None = None,
        mask_recombination: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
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
        options = CohortOptions.among(locals())
        return export_cohort(self._cohort, output, format, all_sites, options, force, run)

    @documented
    def dataset(
        self,
        *,
        core: float | None = None,
        mask_recombination: bool = False,
        **run: Unpack[RunOptions],
    ) -> "xarray.Dataset":
        """Give the content of the VCF lazily, as sgkit takes it.

        Returns:
            An xarray dataset with the variables of VCF Zarr. Its genotypes are a Dask array.

        Raises:
            OptionError: An option is out of range.
        """
        options = CohortOptions.among(locals())
        import dask.array

        self._cohort.warn_of_failed("they have no genotypes")
        with running(run) as runner:
            genotypes = Genotypes.of(self._cohort, options, runner)
            ranges = genotypes.site_ranges(runner) or [slice(0)]
        sites = genotypes.survey.sites
        numbers_of = dask.delayed(partial(Genotypes.numbers, genotypes), traverse=False)
        blocks = [
            dask.array.from_delayed(numbers_of(rows), (len(sites[rows]), len(self)), np.int8)
            for rows in ranges
        ]
        return dataset_of(genotypes, dask.array.concatenate(blocks))

    def _figure(self, request: FigureRequest, run: RunOptions) -> Any:
        return self.compare(**run)._figure(request, run)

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
