"""The genome that a cohort's samples are aligned to, and how one is chosen from among them."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy import uint8

from dkmer.alignment.aligner import Aim
from dkmer.alignment.measures import PAIRED, UNEQUAL
from dkmer.alignment.seeds import seeded_bytes
from dkmer.alignment.tiles import aligner_of
from dkmer.alignment.words import codes_at
from dkmer.cohorts.calls import LETTERS, NO_BASE
from dkmer.cohorts.regions import Regions
from dkmer.engine.runner import Runner
from dkmer.errors import InputError
from dkmer.formats.bed import BedFile
from dkmer.formats.features import Gene, read_genes
from dkmer.genomes.stored_genomes import (
    PART,
    START,
    GenomeSet,
    PackedGenomes,
    gaps_of,
    lengths_of,
)
from dkmer.inputs.samples import Sample
from dkmer.kernels.jit import Array
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import InMemory, Stored

SMALL_GENOME = 300_000
"""A virus or a plasmid has fewer bases, and so few repeats that diverged parts can be trusted."""
_SITES_AT_ONCE = 1 << 18
_CANDIDATES = 10  # So many contiguous genomes are compared with each other, and as many others.
_SIZE_SPREAD = 0.15  # A genome that is further from the usual size is partial or contaminated.
_NEARLY_AS_CENTRAL = 0.002
_WITHIN_A_SPECIES = Aim(min_aligned=0.5, least_ani=0.95)


@dataclass(frozen=True, eq=False)
class Reference:
    name: str
    genome: GenomeSet
    features: Stored | None = None
    """Its genes, as the bytes of JSON."""

    @classmethod
    def of(cls, name: str, genomes: GenomeSet, sample: int) -> "Reference":
        """A copy of one genome, if it can serve."""
        table = genomes.table[[sample]]
        table[:, [PART, START]] = 0
        reference = cls(name, GenomeSet(table, [InMemory(genomes.read(np.array([sample])).words)]))
        if not genomes.bases[sample]:
            raise InputError(f"{name} has no A, C, G or T, so it cannot be the reference")
        contig, count = Counter(reference.contig_names).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"{name} has {count:,} contigs named {contig}, so it cannot be the reference; "
                "rename them, or choose another with --reference"
            )
        return reference

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "Reference":
        genome = GenomeSet.load(manifest, record)
        (_,) = genome.bases
        features = manifest.array(record["features"]) if "features" in record else None
        return cls(str(record["name"]), genome, features)

    def with_genes_of(self, sample: Sample | None) -> "Reference":
        """The same, with the genes of the file that it was read from, if that has any."""
        if sample is None or len(sample.sources) > 1:
            return self
        genes = read_genes(sample.sources[0], self.contig_lengths)
        text = np.frombuffer(json.dumps(genes).encode(), uint8)
        return replace(self, features=InMemory(text)) if genes else self

    @cached_property
    def genes(self) -> list[Gene]:
        text = self.features.read().tobytes() if self.features else "[]"
        return [Gene(*fields) for fields in json.loads(text)]

    def record(self, draft: Draft) -> dict[str, Any]:
        """Put its arrays in a draft, and return the manifest's fields."""
        part = draft.put("reference", self._packed.words)
        fields = {"name": self.name, **GenomeSet(self.genome.table, [part]).record(draft)}
        if self.features:
            fields["features"] = draft.put("features", self.features.read()).record()
        return fields

    def is_same_as(self, other: "Reference") -> bool:
        is_alike = self.genome.digests[0] == other.genome.digests[0]
        return bool(is_alike) and self.contig_names == other.contig_names

    @cached_property
    def contig_names(self) -> list[str]:
        return self._packed.contig_names().tolist()

    @cached_property
    def contig_starts(self) -> Array:
        """The site at which each contig starts, and last the number of sites."""
        return np.append(0, np.cumsum(self._packed.contig_lengths()))

    @property
    def contig_lengths(self) -> dict[str, int]:
        return dict(zip(self.contig_names, np.diff(self.contig_starts).tolist(), strict=True))

    @property
    def length(self) -> int:
        return int(self.contig_starts[-1])

    @cached_property
    def unknown(self) -> Regions:
        """The sites of its Ns."""
        entries, _ = self._packed.entries()
        stops = np.cumsum(gaps_of(entries) + lengths_of(entries)) - lengths_of(entries)
        return Regions.of(stops - gaps_of(entries), stops)

    def bases_at(self, sites: Array) -> Array:
        is_known = ~self.unknown.hold(sites)
        places = self.unknown.closed_up(sites) * is_known
        codes = codes_at(self._packed.words, places)
        return np.where(is_known, codes, NO_BASE).astype(uint8)

    def codes(self) -> Array:
        """The base of every site."""
        pieces = range(0, self.length, _SITES_AT_ONCE)
        return np.concatenate(
            [self.bases_at(np.arange(at, min(at + _SITES_AT_ONCE, self.length))) for at in pieces]
        )

    @cached_property
    def letters(self) -> str:
        return LETTERS[self.codes()].tobytes().decode()

    def places_of(self, sites: Array) -> tuple[Array, Array]:
        """Each site's contig, and its position there, from 1."""
        contigs = self.contig_starts.searchsorted(sites, "right") - 1
        return contigs, sites - self.contig_starts[contigs] + 1

    def regions_of(self, bed: BedFile) -> Regions:
        contigs, starts, stops = bed.ranges_in(self.contig_lengths, self.name)
        return Regions.of(self.contig_starts[contigs] + starts, self.contig_starts[contigs] + stops)

    @cached_property
    def _packed(self) -> PackedGenomes:
        return self.genome.read(np.array([0]))


def central_genome(genomes: GenomeSet, runner: Runner) -> int:
    """Of the genomes that have about the most of the others' bases, the most contiguous.

    Only a few are aligned. Those are picked by their content, so the inputs' order has no say.
    """
    bases = genomes.bases
    usual = np.sort(bases[bases > 0])[np.count_nonzero(bases) // 2]
    ids = np.flatnonzero(abs(bases - usual) <= _SIZE_SPREAD * usual)
    ids = ids[np.argsort(genomes.digests[ids], kind="stable")]
    by_contiguity = np.argsort(genomes.entry_counts[ids], kind="stable")
    ids = ids[np.union1d(by_contiguity[:_CANDIDATES], np.arange(min(len(ids), _CANDIDATES)))]
    runner.make_room(int(seeded_bytes(genomes.select(ids)).sum()))
    (shares,) = runner.map("Choosing", partial(_shares_held, genomes), [ids])
    is_central = shares >= shares.max() - _NEARLY_AS_CENTRAL
    return int(ids[np.lexsort([-shares, genomes.entry_counts[ids], ~is_central])[0]])


def are_of_one_species(genomes: GenomeSet, runner: Runner) -> bool:
    """Whether one of the longest few has, on average, over half of each of the others."""
    ids = np.argsort(-genomes.bases, kind="stable")[
        : min(np.count_nonzero(genomes.bases), _CANDIDATES)
    ]
    if len(ids) < 2:
        return False
    (shares,) = runner.map("Choosing", partial(_shares_held, genomes), [ids])
    return bool(shares.max() * len(ids) - 1 > (len(ids) - 1) / 2)


def _shares_held(genomes: GenomeSet, ids: Array) -> Array:
    """For each genome, the mean share of a genome's bases that it has too."""
    first, second = np.triu_indices(len(ids), 1)
    equal = np.diag(genomes.bases[ids])
    counts = aligner_of(genomes, ids, _WITHIN_A_SPECIES).align(first, second)
    equal[first, second] = equal[second, first] = counts[:, PAIRED] - counts[:, UNEQUAL]
    return (equal / genomes.bases[ids]).mean(axis=1)
