"""A cohort's bases for other programs: as VCF, as an alignment, or as an xarray dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import int8, uint8

from dkmer.cohorts.calls import NO_BASE
from dkmer.cohorts.comparing import survey_of, warn_of_recombination, without_recombination
from dkmer.cohorts.distances import Distances
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.cohorts.survey import Survey
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.output import Output, Text, open_output, path_of
from dkmer.formats.vcf import BGZF_END, bgzf_blocks, vcf_header, vcf_lines
from dkmer.inputs.names import is_named_as_fasta, plain_labels
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import CohortOptions, Destination

if TYPE_CHECKING:
    import xarray

_LETTERS = np.frombuffer(b"ACGTN", uint8)
_MOST_CELLS = 1 << 24  # of samples by sites, in one task
_BYTES_A_CELL = 16
_SITES_A_PIECE = 1 << 18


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
        step = _cells(runner) // max(len(self.cohort), 64) + 1
        return [slice(first, first + step) for first in range(0, len(self.survey.sites), step)]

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


def _cells(runner: Runner) -> int:
    return min(runner.task_memory // _BYTES_A_CELL, _MOST_CELLS)


def export_cohort(
    cohort: StoredCohort,
    output: Destination,
    format: str | None,
    all_sites: bool,
    force: bool,
    options: Any,
) -> int:
    """Returns how many sites were written."""
    format = _format_of(format, path_of(output), all_sites)
    cohort.warn_of_failed("they are left out" if format == "fasta" else "they have no genotypes")
    with open_output(output, force) as opened, running(options) as runner:
        genotypes = Genotypes.of(cohort, options, runner)
        if format == "vcf":
            count = _write_vcf(genotypes, opened, runner)
        else:
            if not (all_sites or options.get("mask_recombination")):
                distances = Distances.of(cohort, genotypes.survey, False, runner)
                warn_of_recombination(cohort, distances, runner)
            count = _write_alignment(genotypes, all_sites, opened, runner)
    samples = len(cohort) if format == "vcf" else int(cohort.is_usable.sum())
    summarise(f"{plural(count, 'site')} of {plural(samples, 'sample')}, as {format.upper()}")
    return count


def _format_of(format: str | None, path: str | None, all_sites: bool) -> str:
    """Without a name to go by, the whole alignment is FASTA and anything else is VCF."""
    if format is None:
        name = (path or "").lower().removesuffix(".gz")
        if name.endswith(".aln") or is_named_as_fasta(name):
            format = "fasta"
        elif name.endswith(".vcf") or not path:
            format = "fasta" if all_sites and not path else "vcf"
        else:
            raise OptionError(f"{path}: end the name in .vcf, .vcf.gz or .fasta, or give --format")
    if all_sites and format == "vcf":
        raise OptionError("--all-sites is for an alignment; end the output's name in .fasta")
    return format


def _write_vcf(genotypes: Genotypes, output: Output, runner: Runner) -> int:
    """An index needs a compressed VCF to be in the blocks of BGZF."""
    reference = genotypes.cohort.reference
    contigs = _vcf_names(reference.contig_names)
    pack = bgzf_blocks if output.is_compressed else output.pack
    lengths = np.diff(reference.contig_starts).tolist()
    output.write(pack(vcf_header(reference.name, contigs, lengths, genotypes.cohort.samples.names)))
    task = partial(_vcf_block, genotypes, contigs, pack)
    runner.each("Writing", task, genotypes.site_ranges(runner), output.write)
    output.write(BGZF_END * output.is_compressed)
    return len(genotypes.survey.sites)


def _vcf_names(contigs: Sequence[str]) -> list[str]:
    """Other programs find a contig by its name, so the user must know of any change."""
    labels = plain_labels(contigs, r"[,<>\s]", "VCF")
    changed = [f"{old!r} is {new}" for old, new in zip(contigs, labels, strict=True) if old != new]
    if changed:
        warn(
            f"VCF cannot hold some of the contigs' names, so {abbreviate(changed)}; "
            "name them so in the reference that you use with it"
        )
    return labels


def _vcf_block(
    genotypes: Genotypes, contigs: list[str], pack: Callable[[Text], Text], rows: slice
) -> Text:
    numbers, positions = genotypes.cohort.reference.places_of(genotypes.survey.sites[rows])
    alleles = _LETTERS[genotypes.alleles(rows)]
    return pack(vcf_lines(contigs, numbers, positions, alleles, genotypes.numbers(rows)))


def _write_alignment(genotypes: Genotypes, all_sites: bool, output: Output, runner: Runner) -> int:
    cohort, survey = genotypes.cohort, genotypes.survey
    ids = np.flatnonzero(cohort.is_usable)
    sites = None if all_sites else survey.sites[survey.is_variable]
    count = cohort.reference.length if sites is None else len(sites)
    if not len(ids) or not count:
        raise StoreError("the samples differ at no site, so there is no alignment of such sites")
    # A program for trees ends a name at a space, and Newick has no place for the others.
    names = plain_labels(cohort.samples.names, r"[\s(),:;\[\]']", "FASTA")
    batches = np.array_split(ids, min(len(ids) * count // _cells(runner) + 1, len(ids)))
    items = [(batch, [names[sample] for sample in batch]) for batch in batches]
    runner.each("Writing", partial(_records, genotypes, sites, output.pack), items, output.write)
    return count


def _records(
    genotypes: Genotypes,
    sites: Array | None,
    pack: Callable[[Text], Text],
    item: tuple[Array, list[str]],
) -> Text:
    """The FASTA of some samples at these sites, or at all."""
    ids, names = item
    reference = genotypes.cohort.reference
    calls = genotypes.cohort.calls.read(ids)
    count = reference.length if sites is None else len(sites)
    letters = np.empty((len(ids), count), uint8)
    for first in range(0, count, _SITES_A_PIECE):
        stop = min(first + _SITES_A_PIECE, count)
        some = np.arange(first, stop) if sites is None else sites[first:stop]
        bases = calls.bases_at(some, reference.bases_at(some))
        bases[:, genotypes.survey.unused.hold(some)] = NO_BASE
        letters[:, first:stop] = _LETTERS[bases]
    records = zip(names, letters, strict=True)
    return pack(b"".join(b">%s\n%s\n" % (name.encode(), row.tobytes()) for name, row in records))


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
