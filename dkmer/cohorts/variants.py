"""A cohort's SNPs and indels with their evidence, as the lines of a VCF or the rows of `diff`."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import int8, int32, int64

from dkmer.cohorts import evidence
from dkmer.cohorts.calls import LETTERS, NO_BASE
from dkmer.cohorts.distances import Distances
from dkmer.cohorts.effects import Annotator, Change
from dkmer.cohorts.genotypes import Genotypes
from dkmer.cohorts.recombination import START, STOP
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import DEPTH, HAS_INDELS, StoredCohort
from dkmer.engine.schedulers import running
from dkmer.errors import StoreError
from dkmer.inputs.names import safe_text
from dkmer.kernels.jit import Array
from dkmer.pileups.indels import Indel

if TYPE_CHECKING:
    import pandas

_AS_LETTERS = bytes.maketrans(bytes(range(5)), LETTERS.tobytes())
_OF_GENES = ["gene", "product", "effect", "change"]


class Variants(NamedTuple):
    """Each field has a row for each variant. An indel's site is that of the base before it."""

    sites: Array
    alleles: list[list[str]]
    """The reference's comes first."""
    numbers: Array
    """The number of each sample's allele, or -1."""
    reads: Array
    """For each sample, its depth and each allele's reads, or -1. Without reads it is empty."""

    def joined(self, other: "Variants") -> "Variants":
        """Both, in order of site."""
        sites = np.append(self.sites, other.sites)
        order = np.argsort(sites, kind="stable")
        alleles = self.alleles + other.alleles
        tables = (np.concatenate(both)[order] for both in zip(self[2:], other[2:], strict=True))
        return Variants(sites[order], [alleles[one] for one in order], *tables)


class Indels(NamedTuple):
    """Those of a cohort, each as far left as it goes."""

    sites: Array
    ends: Array
    """The first site after all the places where it could lie."""
    alleles: list[list[str]]
    carriers: Array
    """Rows of an indel's number, a sample that has it, its reads with it, and their depth."""

    @classmethod
    def of(cls, genotypes: Genotypes) -> "Indels":
        cohort = genotypes.cohort
        tables = [np.empty((0, evidence.UNITS[1] + 1), int64)]
        for ids in cohort.evidence.batches():
            for sample, own in zip(ids, cohort.evidence.read(ids), strict=True):
                tables.append(np.insert(own.indels, evidence.UNITS[1], sample, axis=1))
        rows = np.concatenate(tables)
        rows = rows[cohort.is_usable[rows[:, -1]] & ~genotypes.survey.unused.hold(rows[:, 0])]
        carriers = rows[:, [-1, -1, evidence.READS, evidence.DEPTH]]
        rows[:, [-1, evidence.READS, evidence.DEPTH]] = 0
        given, kinds = np.unique(rows, axis=0, return_inverse=True)
        codes, starts = cohort.reference.codes().tobytes(), cohort.reference.contig_starts
        firsts = starts[starts.searchsorted(given[:, evidence.SITE], "right") - 1]
        tracts = [
            evidence.indel_in(row).with_tract(lambda start, stop: codes[start:stop], first + 1)
            for row, first in zip(given.tolist(), firsts.tolist(), strict=True)
        ]
        numbers = {tract: number for number, tract in enumerate(sorted(set(tracts)))}
        carriers[:, 0] = np.array([numbers[one] for one in tracts], int64)[kinds.reshape(-1)]
        places = np.array([(indel.place - 1, end) for indel, end in numbers], int64).reshape(-1, 2)
        alleles = [_alleles_of(indel, codes) for indel, _ in numbers]
        return cls(places[:, 0], places[:, 1], alleles, carriers)

    def variants(self, cohort: StoredCohort, low: int, high: int) -> Variants:
        """Those at some sites. A sample lacks one if the bases on both sides of it are called."""
        first, stop = self.sites.searchsorted([low, high])
        sites, ends = self.sites[first:stop], self.ends[first:stop]
        flanks, places = np.unique([sites, ends], return_inverse=True)
        numbers = np.empty((len(sites), len(cohort)), int8)
        for ids in cohort.calls.batches():
            are_called = cohort.calls.read(ids).bases_at(flanks, 0 * flanks) != NO_BASE
            numbers[:, ids] = are_called[:, places.reshape(2, -1)].all(axis=1).T - 1
        numbers[:, ~cohort.is_usable | (cohort.facts[:, HAS_INDELS] <= 0)] = -1
        reads = _reads_at(cohort, sites, np.zeros((len(sites), 0), int64), numbers)
        own = self.carriers[(self.carriers[:, 0] >= first) & (self.carriers[:, 0] < stop)]
        rows, samples, count, depth = (own - [first, 0, 0, 0]).T
        numbers[rows, samples] = 1
        if reads.size:
            counts = np.column_stack([depth, depth - count, count])
            reads[rows, samples, :3] = np.where(depth[:, None] < 0, -1, counts)
        return Variants(sites, self.alleles[first:stop], numbers, reads)


def _alleles_of(indel: Indel, codes: bytes) -> list[str]:
    old = codes[indel.place - 1 : indel.place + indel.deleted]
    return [one.translate(_AS_LETTERS).decode() for one in (old, old[:1] + indel.inserted)]


def has_reads(cohort: StoredCohort) -> bool:
    """Whether any sample has depths. An earlier format kept none."""
    return bool(((cohort.facts[:, DEPTH] >= 0) & (cohort.facts[:, HAS_INDELS] > 0)).any())


def _reads_at(cohort: StoredCohort, sites: Array, bases: Array, numbers: Array) -> Array:
    """The field `reads` at some sites, which have a row of `bases` for their alleles."""
    reads = np.full((len(sites), len(cohort) * has_reads(cohort), 5), -1, int32)
    for ids in cohort.evidence.batches() if reads.size else ():
        for sample, own in zip(ids, cohort.evidence.read(ids), strict=True):
            if not len(own.depths):
                continue
            is_plain = numbers[:, sample] == 0
            depths = own.depths[sites[is_plain] // evidence.DEPTH_BLOCK]
            reads[is_plain, sample] = depths[:, None] * [1, 1, 0, 0, 0]
            if bases.size:
                _, rows, kept = np.intersect1d(sites, own.alleles[:, 0], True, True)
                counts = np.pad(own.alleles[kept, 1:], [(0, 0), (0, 1)])
                reads[rows, sample, 0] = counts.sum(axis=1)
                reads[rows, sample, 1:] = np.take_along_axis(counts, bases[rows], 1)
    return reads


def variants_in(genotypes: Genotypes, indels: Indels | None, rows: slice) -> Variants:
    """The SNPs at some of the survey's sites, and the indels from there to the next."""
    cohort, sites = genotypes.cohort, genotypes.survey.sites
    bases, numbers = genotypes.alleles(rows), genotypes.numbers(rows)
    alleles = [[*one.rstrip("N")] for one in LETTERS[bases].view("S4")[:, 0].astype(str).tolist()]
    snps = Variants(sites[rows], alleles, numbers, _reads_at(cohort, sites[rows], bases, numbers))
    if indels is None:
        return snps
    low = sites[rows.start] if rows.start else 0
    high = sites[rows.stop] if rows.stop < len(sites) else cohort.reference.length
    return snps.joined(indels.variants(cohort, low, high))


def change_of(site: int, old: str, new: str) -> Change:
    """That of two alleles, as VCF has them."""
    skipped = int(len(old) != len(new))
    return Change(site + skipped, old[skipped:], new[skipped:])


def list_differences(pair: StoredCohort, with_indels: bool, run: Any) -> "pandas.DataFrame":
    """A row for each variant at which both samples of a cohort are called, and differ."""
    import pandas

    reference = pair.reference
    if not pair.is_usable.all():
        failed = pair.samples.names[int(pair.is_usable.argmin())]
        raise StoreError(f"{failed} has failed: under half of the reference is called in it")
    with running(run) as runner:
        genotypes = Genotypes.of(pair, {}, runner)
        distances = Distances.of(pair, genotypes.survey, True, runner)
    first, second = np.array([[0], [len(pair) - 1]])
    imports = distances.imports(first, second, distances.snps(0, 1, len(pair) - 1)[0])
    unused = genotypes.survey.unused
    imported = Regions.of(
        unused.reopened(imports[:, START]), unused.reopened(imports[:, STOP] - 1) + 1
    )
    indels = Indels.of(genotypes) if with_indels else None
    found = variants_in(genotypes, indels, slice(0, reference.length))
    numbers = found.numbers[:, [0, -1]]
    kept = np.flatnonzero((numbers[:, 0] != numbers[:, 1]) & (numbers.min(axis=1) >= 0))
    rows = [[found.alleles[one][number] for number in (0, *numbers[one])] for one in kept]
    table = pandas.DataFrame(rows, columns=["reference", "first", "second"], dtype=str)
    sites = found.sites[kept]
    contigs, positions = reference.places_of(sites)
    table.insert(0, "contig", [safe_text(reference.contig_names[one]) for one in contigs])
    table.insert(1, "position", positions)
    table["imported"] = imported.hold(sites).astype(int)
    if reference.genes:
        described = map(partial(_described, Annotator(reference)), sites.tolist(), rows)
        table = table.join(pandas.DataFrame(described, columns=_OF_GENES))
    return table


def _described(annotator: Annotator, site: int, alleles: list[str]) -> list[str | None]:
    """What the alleles that are not the reference's do, with a semicolon between several."""
    changes = [change_of(site, alleles[0], one) for one in alleles[1:] if one != alleles[0]]
    effects = [effect for change in changes for effect in annotator.effects(change)]
    columns = (
        [one.gene.name for one in effects if one.gene],
        [one.gene.product for one in effects if one.gene],
        [one.term for one in effects],
        [one.in_protein for one in effects if one.gene],
    )
    return [safe_text(";".join(column)) if any(column) else None for column in columns]
