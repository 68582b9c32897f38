"""The files that `demo` writes. They are simulated from fixed seeds, so the truth is known."""

import pathlib
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.random import Generator

from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import reason

Files = Iterator[tuple[str, bytes]]
"""Each file's path within the demo's folder, and its content."""

_LETTERS = np.frombuffer(b"ACGT", np.uint8)
_GENOME_LENGTH = 1_000_000
_LINE_LENGTH = 80
_CONTIG_LENGTH = 20_000
_READ_LENGTH = 150
_FRAGMENT_LENGTH = 400
_READ_ERROR_RATE = 0.002
_READ_QUALITY = b"<"  # This is Phred 27, which stands for that rate.

GENOMES = {
    "alpha": (None, 0.0),
    "alpha_99.9": ("alpha", 0.001),
    "alpha_99": ("alpha", 0.01),
    "alpha_95": ("alpha", 0.05),
    "beta": (None, 0.0),
    "beta_98": ("beta", 0.02),
}
"""Each genome's parent, and the share of the parent's bases that are changed in it."""

# Each bin's genome, the percentage of that which it has, and the percentage that is foreign.
_BINS = {
    "bin.1": ("alpha", 96, 0),
    "bin.2": ("alpha", 50, 0),
    "bin.3": ("alpha_99", 90, 16),
    "bin.4": ("beta", 70, 2),
    "bin.5": ("beta_98", 84, 0),
    "bin.6": ("gamma", 60, 0),
}
# Each case's source, and the SNPs that it has gained. The first four are one chain of infection.
_CASES = {
    "case1": ("alpha", 40),
    "case2": ("case1", 2),
    "case3": ("case2", 3),
    "case4": ("case1", 4),
    "case5": ("alpha", 60),
}
# Each read set's organisms, with their coverage.
_READ_SETS: dict[str, dict[str, float]] = {
    "gut": {"isolate": 6, "beta": 2, "gamma": 2},
    "skin": {"isolate": 0.2, "beta_98": 4},
}
_CULTURE_COVERAGE = 20

_SHEET = """\
sample,fasta,host,year
alpha,alpha.fa,human,2019
alpha_99.9,alpha_99.9.fa,human,2021
alpha_99,alpha_99.fa,pig,2020
alpha_95,alpha_95.fa,pig,2022
beta,beta.fa,cow,2019
beta_98,beta_98.fa,cow,2023
"""
_CASE_SHEET = """\
sample,fasta,fastq_1,fastq_2,ward
case1,outbreak/case1.fa,,,north
case2,outbreak/case2.fa,,,north
case3,outbreak/case3.fa,,,south
case4,outbreak/case4.fa,,,north
case5,outbreak/case5.fa,,,east
case6,,cases/case6_R1.fq.gz,cases/case6_R2.fq.gz,south
case7,,cases/case7_R1.fq.gz,cases/case7_R2.fq.gz,east
"""
_LINEAGES = """\
ident,superkingdom,genus,species
alpha,Bacteria,Alpha,Alpha prima
alpha_99.9,Bacteria,Alpha,Alpha prima
alpha_99,Bacteria,Alpha,Alpha prima
alpha_95,Bacteria,Alpha,Alpha secunda
beta,Bacteria,Beta,Beta prima
beta_98,Bacteria,Beta,Beta prima
"""


def simulate_genomes() -> dict[str, Array]:
    """The bases of each of the GENOMES, as numbers from 0 to 3."""
    random = np.random.default_rng(0)
    genomes: dict[str, Array] = {}
    for name, (parent, rate) in GENOMES.items():
        if parent is None:
            genomes[name] = _random_bases(_GENOME_LENGTH, random)
        else:
            genomes[name] = _mutated(genomes[parent], round(rate * _GENOME_LENGTH), random)
    return genomes


def genome_files(genomes: Mapping[str, Array]) -> Files:
    for name, bases in genomes.items():
        yield f"{name}.fa", _fasta(name, bases)


def example_files(known: Mapping[str, Array]) -> Files:
    """What the manual's pages work on, besides the genomes that these are made from."""
    random = np.random.default_rng(1)
    genomes = dict(known)
    genomes["isolate"] = _mutated(genomes["alpha_99"], _GENOME_LENGTH // 200, random)
    genomes["gamma"] = _random_bases(_GENOME_LENGTH, random)
    yield "samples.csv", _SHEET.encode()
    yield "lineages.csv", _LINEAGES.encode()
    for name in ("isolate", "gamma"):
        yield f"new/{name}.fa", _fasta(name, genomes[name])
    yield from _bin_files(genomes, random)
    for name, (source, snps) in _CASES.items():
        genomes[name] = _mutated(genomes[source], snps, random)
        yield f"outbreak/{name}.fa", _fasta(name, genomes[name])
    for name, coverages in _READ_SETS.items():
        fragments = [_fragments(genomes[one], depth, random) for one, depth in coverages.items()]
        yield from _read_files(f"reads/{name}", np.concatenate(fragments), random)
    culture = _fragments(genomes["isolate"], _CULTURE_COVERAGE, random)
    yield from _read_files("culture/isolate", culture, random)
    novel = _mutated(genomes["alpha"], _GENOME_LENGTH * 24 // 100, random)
    yield "distant/novel.fa", _fasta("novel", novel)
    yield from _short_sequence_files(genomes, random)
    yield from _later_cases(genomes, random)


def _later_cases(genomes: Mapping[str, Array], random: Generator) -> Files:
    """The reads of two more cases. The second has also taken up a gene from another strain."""
    imported = _mutated(genomes["case4"], 3, random)
    imported[300_000:303_000] = _mutated(imported[300_000:303_000], 60, random)
    for name, genome in (("case6", _mutated(genomes["case3"], 7, random)), ("case7", imported)):
        fragments = _fragments(genome, _CULTURE_COVERAGE, random)
        yield from _read_files(f"cases/{name}", fragments, random)
    yield "cases.csv", _CASE_SHEET.encode()


def _short_sequence_files(genomes: Mapping[str, Array], random: Generator) -> Files:
    """Phages, plasmids and genes, with a record for each."""
    phage, plasmid = _random_bases(40_000, random), _random_bases(60_000, random)
    files = {
        "mobile/phages.fa": {
            "phage": phage,
            "phage_97": _mutated(phage, 1200, random),
            "phage_80": _mutated(phage, 8000, random),
            "mosaic": np.concatenate([phage[:20_000], _random_bases(20_000, random)]),
        },
        "mobile/plasmids.fa": {
            "large": plasmid,
            "large_99": _mutated(plasmid, 600, random),
            "small": plasmid[:6000],
        },
        "queries/genes.fa": {
            "geneA_1": genomes["alpha"][200_000:201_200],
            "geneA_2": genomes["alpha_95"][200_000:201_200],
            "geneB": 3 - genomes["beta"][500_000:500_800][::-1],
            "geneC": _random_bases(800, random),
        },
    }
    for locus, start in (("abc", 300_000), ("xyz", 400_000)):
        files[f"scheme/{locus}.fa"] = {
            f"{locus}_{number}": genomes[name][start : start + 480]
            for number, name in enumerate(["alpha", "alpha_95"], 1)
        }
    yield "scheme/profiles.txt", b"ST\tabc\txyz\n1\t1\t1\n7\t2\t2\n"
    for path, records in files.items():
        yield path, b"".join(_fasta(name, bases) for name, bases in records.items())


def _bin_files(genomes: Mapping[str, Array], random: Generator) -> Files:
    """Incomplete genomes in contigs, and a report on them with the columns of CheckM2's."""
    report = "Name\tCompleteness\tContamination\n"
    contigs_in_a_genome = _GENOME_LENGTH // _CONTIG_LENGTH
    for name, (source, completeness, contamination) in _BINS.items():
        own = random.permutation(genomes[source].reshape(contigs_in_a_genome, -1))
        own = own[: contigs_in_a_genome * completeness // 100]
        foreign = _random_bases(_GENOME_LENGTH * contamination // 100, random)
        contigs = [*own, *foreign.reshape(-1, _CONTIG_LENGTH)]
        records = [_fasta(f"contig{number}", one) for number, one in enumerate(contigs, 1)]
        yield f"bins/{name}.fa", b"".join(records)
        report += f"{name}\t{completeness}\t{contamination}\n"
    yield "quality_report.tsv", report.encode()


def _fragments(genome: Array, coverage: float, random: Generator) -> Array:
    """A row of bases for each pair of reads."""
    count = round(coverage * len(genome) / (2 * _READ_LENGTH))
    windows = np.lib.stride_tricks.sliding_window_view(genome, _FRAGMENT_LENGTH)
    return windows[random.integers(len(windows), size=count)]


def _read_files(stem: str, fragments: Array, random: Generator) -> Files:
    """Each fragment is read from both of its ends."""
    from isal import igzip

    fragments = fragments[random.permutation(len(fragments))]
    for mate, strand in (("R1", fragments), ("R2", 3 - fragments[:, ::-1])):
        bases = strand[:, :_READ_LENGTH].ravel()
        bases = _mutated(bases, round(_READ_ERROR_RATE * len(bases)), random)
        text = _fastq(bases.reshape(-1, _READ_LENGTH))
        yield f"{stem}_{mate}.fq.gz", igzip.compress(text, mtime=0)


def _random_bases(length: int, random: Generator) -> Array:
    return random.integers(0, 4, length, np.uint8)


def _mutated(bases: Array, substitutions: int, random: Generator) -> Array:
    changed = bases.copy()
    sites = random.choice(len(bases), substitutions, replace=False)
    changed[sites] ^= random.integers(1, 4, substitutions, np.uint8)
    return changed


def _fasta(title: str, bases: Array) -> bytes:
    """The bases must fill whole lines."""
    lines = _LETTERS[bases].reshape(-1, _LINE_LENGTH)
    return f">{title}\n".encode() + np.hstack([lines, _on_each_row(b"\n", lines)]).tobytes()


def _fastq(reads: Array) -> bytes:
    digits = np.arange(len(reads))[:, None] // 10 ** np.arange(6, -1, -1) % 10
    columns = [
        _on_each_row(b"@read", reads),
        (digits + ord("0")).astype(np.uint8),
        _on_each_row(b"\n", reads),
        _LETTERS[reads],
        _on_each_row(b"\n+\n" + _READ_QUALITY * _READ_LENGTH + b"\n", reads),
    ]
    return np.hstack(columns).tobytes()


def _on_each_row(text: bytes, rows: Array) -> Array:
    return np.broadcast_to(np.frombuffer(text, np.uint8), (len(rows), len(text)))


def write_files(files: Files, folder: pathlib.Path, force: bool) -> list[pathlib.Path]:
    """Without `force`, a file that is there already must have the same content."""
    paths = []
    try:
        for name, content in files:
            path = folder / name
            if not force and path.exists() and path.read_bytes() != content:
                raise StoreError(f"{path} already exists; use --force to replace it")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            paths.append(path)
    except OSError as error:
        raise StoreError(f"cannot write in {folder}: {reason(error)}") from error
    return paths
