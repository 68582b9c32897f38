"""What is in a read set, and that as the reports of Kraken, CAMI and sylph."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from dkmer.formats.line_writer import record_lines
from dkmer.formats.lineages import RANKS, Lineage

_KRAKEN_RANKS = ("D", "P", "C", "O", "F", "G", "S", "S1")
_CAMI_RANKS = ("superkingdom", *RANKS[1:])
_SYLPH_COLUMNS = (
    "Sample_file", "Genome_file", "Taxonomic_abundance", "Sequence_abundance", "Adjusted_ANI",
    "Eff_cov", "ANI_5-95_percentile", "Eff_lambda", "Lambda_5-95_percentile", "Median_cov",
    "Mean_cov_geq1", "Containment_ind", "Naive_ANI", "kmers_reassigned", "Contig_name",
)  # fmt: skip
_NO_LINEAGE = Lineage(("",) * len(RANKS))


class Organism(NamedTuple):
    """A genome that a read set holds a relative of. What could not be estimated is NaN."""

    genome: int
    ani: float
    naive_ani: float
    coverage: float
    taxonomic_abundance: float
    sequence_abundance: float
    depth: float
    """How often the reads hold each k-mer, which sylph calls the effective coverage."""
    kmers_found: int
    kmers: int


class Profile(NamedTuple):
    query_name: str
    reads: int
    """0 if their number is not known."""
    unexplained: float
    """The share of the reads that none of the organisms accounts for."""
    organisms: list[Organism]


class _Taxon(NamedTuple):
    path: tuple[str, ...]
    """Its name after those of the ranks above it."""
    ids: tuple[str, ...]
    share: float
    """With all below it."""
    own_share: float
    """Of the genomes whose lineage ends here."""


def kraken_report(profile: Profile, lineages: Mapping[int, Lineage]) -> bytes:
    """Reads are shared out by sequence abundance."""

    def line(share: float, own_share: float, rank: str, number: str, name: str) -> str:
        reads, own_reads = (round(one * profile.reads) for one in (share, own_share))
        return f"{100 * share:6.2f}\t{reads}\t{own_reads}\t{rank}\t{number}\t{name}\n"

    explained = 1 - profile.unexplained
    root, *taxa = _taxa(profile, lineages, "sequence_abundance", explained)
    lines = [
        line(profile.unexplained, profile.unexplained, "U", "0", "unclassified"),
        line(root.share, root.own_share, "R", "1", "root"),
    ]
    for taxon in taxa:
        name = "  " * sum(map(bool, taxon.path)) + taxon.path[-1]
        rank = _KRAKEN_RANKS[len(taxon.path) - 1]
        lines.append(
            line(taxon.share, taxon.own_share, rank, taxon.ids[-1] or _number_of(taxon.path), name)
        )
    return "".join(lines).encode()


def cami_profile(profile: Profile, lineages: Mapping[int, Lineage]) -> bytes:
    """Percentages are of cells. A taxon without a known number has its name, if that is its own."""
    lines = [
        f"@SampleID:{profile.query_name}",
        "@Version:0.9.1",
        f"@Ranks:{'|'.join(_CAMI_RANKS)}",
        "@@TAXID\tRANK\tTAXPATH\tTAXPATHSN\tPERCENTAGE",
    ]
    _, *taxa = _taxa(profile, lineages, "taxonomic_abundance", 1)
    paths = {one.names[:rank] for one in lineages.values() for rank in range(1, len(RANKS) + 1)}
    bearers = Counter(path[-1] for path in paths if path[-1])
    for taxon in sorted(taxa, key=lambda taxon: len(taxon.path)):
        names = [name.replace("|", "_") for name in taxon.path]
        ids = [
            number or (_number_of(taxon.path[: at + 1]) if bearers[name] > 1 else names[at])
            for at, (number, name) in enumerate(zip(taxon.ids, taxon.path, strict=True))
        ]
        rank = _CAMI_RANKS[len(names) - 1]
        # Rounding down keeps each rank's sum from passing 100.
        percentage = math.floor(taxon.share * 1e8 + 1e-4) / 1e6
        lines.append(f"{ids[-1]}\t{rank}\t{'|'.join(ids)}\t{'|'.join(names)}\t{percentage:.6f}")
    return "".join(f"{line}\n" for line in [*lines, ""]).encode()


def sylph_table(
    profiles: Sequence[Profile], files: Mapping[str, str], genomes: Mapping[int, tuple[str, str]]
) -> bytes:
    """`files` has each query's file, and `genomes` each genome's file and name."""
    records: list[Sequence[object]] = [_SYLPH_COLUMNS]
    for profile in profiles:
        for one in profile.organisms:
            file, name = genomes[one.genome]
            cells = dict.fromkeys(_SYLPH_COLUMNS, math.nan) | {
                "Sample_file": files[profile.query_name],
                "Genome_file": file,
                "Taxonomic_abundance": round(100 * one.taxonomic_abundance, 4),
                "Sequence_abundance": round(100 * one.sequence_abundance, 4),
                "Adjusted_ANI": round(100 * one.ani, 2),
                "Eff_cov": round(one.depth, 3),
                "ANI_5-95_percentile": "NA-NA",
                "Eff_lambda": round(one.depth, 3),
                "Lambda_5-95_percentile": "NA-NA",
                "Containment_ind": f"{one.kmers_found}/{one.kmers}",
                "Naive_ANI": round(100 * one.naive_ani, 2),
                "Contig_name": name,
            }
            records.append(list(cells.values()))
    return record_lines(records, "\t")


def _number_of(path: tuple[str, ...]) -> str:
    """A number of 13 digits, far above NCBI's, that a taxon has in every report."""
    digest = hashlib.sha256(";".join(path).encode()).digest()
    return str(10**12 + int.from_bytes(digest) % (9 * 10**12))


def _taxa(
    profile: Profile, lineages: Mapping[int, Lineage], abundance: str, scale: float
) -> Iterator[_Taxon]:
    """The root and all the taxa, each followed by those below it, the most abundant first."""
    shares: dict[tuple[str, ...], float] = defaultdict(float)
    own_shares: dict[tuple[str, ...], float] = defaultdict(float)
    children: dict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
    ids: dict[tuple[str, ...], tuple[str, ...]] = {(): ()}
    for organism in profile.organisms:
        share = scale * getattr(organism, abundance)
        if math.isnan(share):
            continue
        lineage = lineages.get(organism.genome, _NO_LINEAGE)
        parent: tuple[str, ...] = ()
        shares[parent] += share
        for rank in (rank for rank, name in enumerate(lineage.names, 1) if name):
            path = lineage.names[:rank]
            shares[path] += share
            ids[path] = (lineage.ids + ("",) * rank)[:rank]
            children[parent].add(path)
            parent = path
        own_shares[parent] += share

    def below(path: tuple[str, ...]) -> Iterator[_Taxon]:
        yield _Taxon(path, ids[path], shares[path], own_shares[path])
        for child in sorted(children[path], key=lambda child: (-shares[child], child)):
            yield from below(child)

    return below(())
