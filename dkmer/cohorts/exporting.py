"""Write a cohort for other programs: as VCF, as an alignment, or its reference."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy import uint8

from dkmer.cohorts.calls import LETTERS, NO_BASE
from dkmer.cohorts.effects import Annotator
from dkmer.cohorts.genotypes import Genotypes, cells_of
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.cohorts.survey import Survey
from dkmer.cohorts.variants import Indels, change_of, has_reads, variants_in
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.newick import NEEDS_QUOTES
from dkmer.formats.output import Output, Text, open_output, path_of, write_whole
from dkmer.formats.vcf import BGZF_END, NOT_IN_CONTIG, bgzf_blocks, vcf_header, vcf_lines
from dkmer.inputs.names import is_named_as_fasta, plain_labels
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import Destination

_SITES_A_PIECE = 1 << 18
_LINE = 80


def export_cohort(
    cohort: StoredCohort,
    output: Destination,
    format: str | None,
    all_sites: bool,
    indels: bool,
    force: bool,
    options: Any,
) -> int:
    """Returns how many sites were written."""
    path = path_of(output)
    format = format or _format_of(path, all_sites)
    if all_sites and format != "fasta":
        raise OptionError("--all-sites is for an alignment; end the output's name in .fasta")
    if indels and format != "vcf":
        raise OptionError("--indels is for a VCF; end the output's name in .vcf or .vcf.gz")
    if format == "reference":
        write_whole(_fasta_of(cohort.reference), output, force)
        summarise(f"the reference {cohort.reference.name}, as FASTA")
        return cohort.reference.length
    cohort.warn_of_failed("they are left out" if format == "fasta" else "they have no genotypes")
    note = ""
    with open_output(output, force) as opened, running(options) as runner:
        genotypes = Genotypes.of(cohort, options, runner)
        if format == "vcf":
            count = _write_vcf(genotypes, indels, opened, runner)
        else:
            count = _write_alignment(genotypes, all_sites, opened, runner)
        if format == "fasta" and not all_sites:
            constant = ",".join(map(str, _constant_sites(genotypes, runner)))
            note = f"; give IQ-TREE -fconst {constant}"
            if path and _is_alignment(path):
                write_whole(f"{constant}\n".encode(), f"{path}.fconst", force)
    samples = len(cohort) if format == "vcf" else int(cohort.is_usable.sum())
    summarise(f"{plural(count, 'site')} of {plural(samples, 'sample')}, as {format.upper()}{note}")
    return count


def _format_of(path: str | None, all_sites: bool) -> str:
    """Without a name to go by, the whole alignment is FASTA and anything else is VCF."""
    if not path:
        return "fasta" if all_sites else "vcf"
    if _is_alignment(path):
        return "fasta"
    if not path.lower().removesuffix(".gz").endswith(".vcf"):
        raise OptionError(f"{path}: end the name in .vcf, .vcf.gz or .fasta, or give --format")
    return "vcf"


def _is_alignment(path: str) -> bool:
    name = path.lower().removesuffix(".gz")
    return name.endswith(".aln") or is_named_as_fasta(name)


def _contig_labels(contigs: Sequence[str]) -> list[str]:
    """Other programs find a contig by its name, so the user must know of any change."""
    labels = plain_labels(contigs, NOT_IN_CONTIG, "VCF")
    changed = [f"{old!r} is {new}" for old, new in zip(contigs, labels, strict=True) if old != new]
    if changed:
        warn(
            f"VCF cannot hold some of the contigs' names, so {abbreviate(changed)}; "
            "export --format reference names them so too"
        )
    return labels


def _fasta_of(reference: Reference) -> bytes:
    lines = []
    starts = reference.contig_starts.tolist()
    for label, start, stop in zip(
        _contig_labels(reference.contig_names), starts, starts[1:], strict=False
    ):
        bases = reference.letters[start:stop]
        lines += [f">{label}", *(bases[at : at + _LINE] for at in range(0, len(bases), _LINE))]
    return "\n".join([*lines, ""]).encode()


def _write_vcf(genotypes: Genotypes, with_indels: bool, output: Output, runner: Runner) -> int:
    """An index needs a compressed VCF to be in the blocks of BGZF."""
    cohort = genotypes.cohort
    reference = cohort.reference
    indels = Indels.of(genotypes) if with_indels else None
    contigs = _contig_labels(reference.contig_names)
    pack = bgzf_blocks if output.is_compressed else output.pack
    lengths = dict(zip(contigs, np.diff(reference.contig_starts).tolist(), strict=True))
    names = cohort.samples.names
    output.write(
        pack(vcf_header(reference.name, lengths, names, has_reads(cohort), bool(reference.genes)))
    )
    task = partial(_vcf_block, genotypes, indels, contigs, pack)
    runner.each("Writing", task, genotypes.site_ranges(runner), output.write)
    output.write(BGZF_END * output.is_compressed)
    return len(genotypes.survey.sites) + (len(indels.sites) if indels else 0)


def _vcf_block(
    genotypes: Genotypes,
    indels: Indels | None,
    contigs: list[str],
    pack: Callable[[Text], Text],
    rows: slice,
) -> Text:
    reference = genotypes.cohort.reference
    found = variants_in(genotypes, indels, rows)
    notes = ["."] * len(found.sites)
    if reference.genes:
        notes = [*map(partial(_ann, Annotator(reference)), found.sites.tolist(), found.alleles)]
    numbers, positions = reference.places_of(found.sites)
    names = [contigs[number] for number in numbers.tolist()]
    return pack(vcf_lines(names, positions, found.alleles, notes, found.numbers, found.reads))


def _ann(annotator: Annotator, site: int, alleles: list[str]) -> str:
    return "ANN=" + ",".join(
        effect.as_ann(allele)
        for allele in alleles[1:]
        for effect in annotator.effects(change_of(site, alleles[0], allele))
    )


def _constant_sites(genotypes: Genotypes, runner: Runner) -> list[int]:
    """At how many sites the samples that are called there all have A, C, G and T."""
    cohort = genotypes.cohort
    survey = Survey.of(cohort, genotypes.survey.unused, 1 / len(cohort), runner)
    codes = cohort.reference.codes()
    codes[survey.sites] = np.where(survey.is_variable, NO_BASE, survey.tallies.argmax(axis=1))
    for start, stop in survey.unused.edges.reshape(-1, 2):
        codes[start:stop] = NO_BASE
    return [int(np.count_nonzero(codes == base)) for base in range(4)]


def _write_alignment(genotypes: Genotypes, all_sites: bool, output: Output, runner: Runner) -> int:
    cohort, survey = genotypes.cohort, genotypes.survey
    ids = np.flatnonzero(cohort.is_usable)
    sites = None if all_sites else survey.sites[survey.is_variable]
    count = cohort.reference.length if sites is None else len(sites)
    if not len(ids) or not count:
        raise StoreError("the samples differ at no site, so there is no alignment of such sites")
    # A program for trees ends a name at a space, and Newick has no place for the others.
    names = plain_labels(cohort.samples.names, NEEDS_QUOTES, "FASTA")
    batches = np.array_split(ids, min(len(ids) * count // cells_of(runner) + 1, len(ids)))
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
        letters[:, first:stop] = LETTERS[bases]
    records = zip(names, letters, strict=True)
    return pack(b"".join(b">%s\n%s\n" % (name.encode(), row.tobytes()) for name, row in records))
