"""The benchmarks' inputs, made on first use from seeds and from genomes that Debian packages."""

import gzip
import lzma
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from isal.igzip import compress as quickly_gzipped

PACKAGES = "ragout-examples kleborate-examples bowtie-examples"
DOCS = Path("/usr/share/doc")
BASES = np.frombuffer(b"ACGT", np.uint8)
SMALL = 500_000
PHAGE_GROUPS = (4, 20)
"""So many phages in a row are of one species, and of one genus."""

Files = Iterator[tuple[str, bytes]]


class Member(NamedTuple):
    """A genome of a mixture, and another strain of its species."""

    source: str
    relative: str
    coverage: float
    anim: float
    """Between the two, by MUMmer 3.23."""


MIXTURE = [
    Member("536", "MG1655-K12", 0.05, 0.9716),
    Member("O395", "H1", 0.1, 0.9936),
    Member("N315", "COL", 0.2, 0.9895),
    Member("G27", "ELS37", 1, 0.9500),
    Member("MGH78578", "NTUH-K2044", 10, 0.9921),
]


class Workloads:
    """A folder with a subfolder for each workload."""

    def __init__(self, root: Path, viruses: Path | None) -> None:
        self.root = root
        self.viruses = viruses

    def files(self, name: str) -> list[Path]:
        folder = self.root / name
        if not folder.exists():
            unfinished = self.root / f"{name}.unfinished"
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir(parents=True)
            for file, content in getattr(self, f"_{name}")(np.random.default_rng(0)):
                with open(unfinished / file, "ab") as opened:
                    opened.write(content)
            unfinished.rename(folder)
        return sorted(folder.iterdir())

    def genome(self, strain: str) -> Path:
        return next(path for path in self.files("real") if f"_{path.stem}".endswith(f"_{strain}"))

    def _tiny(self, random: np.random.Generator) -> Files:
        """Two genomes of 1 kbp, which show the cost of starting."""
        genome = random.integers(0, 4, 1000, np.uint8)
        yield "a.fa", fasta("a", genome)
        yield "b.fa", fasta("b", substituted(genome, 0.01, random))

    def _real(self, random: np.random.Generator) -> Files:
        """25 bacterial assemblies of five species, 89 Mbp."""
        examples = DOCS / "ragout/examples"
        sources = [
            (path.relative_to(examples).parts[0].replace(".", ""), path.name.split(".")[0], path)
            for path in examples.rglob("*.fasta.gz")
        ]
        for path in DOCS.glob("kleborate/examples/data/*.fna.xz"):
            sources.append(("KPneumoniae", path.name.split(".")[0], path))
        sources += [("EColi", "536", path) for path in DOCS.glob("bowtie/*/*/NC_008253.fna.gz")]
        if len(sources) != 25:
            raise SystemExit(f"the real genomes come from Debian: apt-get install {PACKAGES}")
        for species, strain, path in sources:
            unpack = lzma.decompress if path.suffix == ".xz" else gzip.decompress
            yield f"{species}_{strain}.fa", unpack(path.read_bytes())

    def _mags(self, random: np.random.Generator) -> Files:
        """The real ones, broken and incomplete as MAGs are."""
        for path in self.files("real"):
            yield path.name, shredded(path, random)

    def _genera(self, random: np.random.Generator) -> Files:
        """The four E. coli and the four Klebsiella."""
        for path in self.files("real"):
            if path.name.startswith(("EColi", "KPneumoniae")):
                yield path.name, path.read_bytes()

    def _genes(self, random: np.random.Generator) -> Files:
        """3,000 stretches of the real genomes, of 100 to 3,000 bases."""
        real = [max(contigs_of(path), key=len) for path in self.files("real")]
        for n in range(3000):
            contig = real[n % len(real)]
            start = random.integers(len(contig) - 3000)
            length = int(100 * 30 ** random.random())
            yield "genes.fa", b">q%d\n%s\n" % (n, contig[start : start + length])

    def _phages(self, random: np.random.Generator, count: int = 2000) -> Files:
        """Genomes of 30 to 50 kbp. A species is 8% from its genus, and a genome 1% from that."""
        for n in range(count):
            if n % PHAGE_GROUPS[1] == 0:
                genus = random.integers(0, 4, random.integers(30_000, 50_000), np.uint8)
            if n % PHAGE_GROUPS[0] == 0:
                species, _ = evolved(genus, 0.08, 0.03, random)
            yield "phages.fa", fasta(f"p{n}", evolved(species, 0.01, 0, random)[0])

    def _phages_20000(self, random: np.random.Generator) -> Files:
        return self._phages(random, 20_000)

    def _contigs_50000(self, random: np.random.Generator, count: int = 50_000) -> Files:
        """Two near-identical genomes, each cut at other places into contigs of 500 bases."""
        genome = random.integers(0, 4, 500 * count, np.uint8)
        for name in "ab":
            letters = BASES[substituted(genome, 0.0001, random)]
            contigs = np.split(letters, np.sort(random.integers(len(genome), size=count - 1)))
            records = (b">c%d\n%s\n" % (n, contigs[n].tobytes()) for n in random.permutation(count))
            yield f"{name}.fa", b"".join(records)

    def _contigs_200000(self, random: np.random.Generator) -> Files:
        return self._contigs_50000(random, 200_000)

    def _ecoli(self, random: np.random.Generator, unknown: float = 0) -> Files:
        genome = codes_of(self.genome("MG1655-K12"))
        for n in range(30):
            letters = BASES[substituted(genome, 0.0001, random)]
            letters[random.random(len(letters)) < unknown] = ord("N")
            yield f"e{n:02}.fa", b">e\n%s\n" % letters.tobytes()

    def _ecoli_with_n(self, random: np.random.Generator) -> Files:
        return self._ecoli(random, 0.005)

    def _genomes_150(self, random: np.random.Generator) -> Files:
        for path in self.files("genomes")[:150]:
            yield path.name, path.read_bytes()

    def _genomes(self, random: np.random.Generator) -> Files:
        """300 copies of the real ones with 0.1 to 3% of their bases changed, 1.1 Gbp."""
        real = [codes_of(path) for path in self.files("real")]
        for n in range(300):
            copy = substituted(real[n % len(real)], random.uniform(0.001, 0.03), random)
            yield f"g{n:05}.fa", fasta(f"g{n:05}", copy)

    def _genomes_gz(self, random: np.random.Generator) -> Files:
        for path in self.files("genomes"):
            yield f"{path.name}.gz", gzip.compress(path.read_bytes(), 4)

    def _genbank(self, random: np.random.Generator) -> Files:
        for path in self.files("genomes_150"):
            yield f"{path.stem}.gbff", genbank(path.stem, sequence_of(path))

    def _gff(self, random: np.random.Generator) -> Files:
        """With a gene for every kilobase, as an annotator writes them."""
        for path in self.files("genomes_150"):
            fasta = path.read_bytes()
            gene = f"{path.stem}\tannotator\tCDS\t1\t900\t.\t+\t0\tID=g;product={'x' * 150}\n"
            genes = gene * (len(fasta) // 1000)
            yield f"{path.stem}.gff", f"##gff-version 3\n{genes}##FASTA\n".encode() + fasta

    def _gfa(self, random: np.random.Generator) -> Files:
        for path in self.files("genomes_150"):
            yield f"{path.stem}.gfa", b"H\tVN:Z:1.0\nS\t1\t%s\n" % sequence_of(path)

    def _clonal(self, random: np.random.Generator) -> Files:
        """2,048 genomes of 500 kbp, each 0.03% from an earlier one: most k-mers are shared."""
        lineage = [codes_of(self.genome("MG1655-K12"))[:SMALL]]
        for n in range(2048):
            lineage.append(substituted(lineage[random.integers(n + 1)], 0.0003, random))
            yield f"c{n:05}.fa", fasta(f"c{n:05}", lineage[-1])

    def _copies(self, random: np.random.Generator) -> Files:
        """1,000 copies of E. coli, each with 0.3 to 2% of its bases changed on its own: 4.6 Gbp."""
        genome = codes_of(self.genome("MG1655-K12"))
        for n in range(1000):
            copy = substituted(genome, random.uniform(0.003, 0.02), random)
            yield f"e{n:05}.fa", fasta(f"e{n:05}", copy)

    def _diverse(self, random: np.random.Generator, count: int = 2048) -> Files:
        """2,048 genomes of 500 kbp in unrelated families of 8: most pairs share nothing."""
        for n, genome in enumerate(families(count, SMALL, random)):
            yield f"d{n:05}.fa", fasta(f"d{n:05}", genome)

    def _diverse_10008(self, random: np.random.Generator) -> Files:
        return self._diverse(random, 10_008)

    def _many(self, random: np.random.Generator) -> Files:
        """100,000 genomes of 50 kbp in families of 8, a thousand to a file: 5 Gbp."""
        return thousand_to_a_file(families(100_000, SMALL // 10, random))

    def _many_tar(self, random: np.random.Generator) -> Files:
        """The same genomes, each a gzipped file, in one gzipped tar as GTDB's are."""
        for path in self.files("many"):
            members = []
            for record in path.read_bytes().split(b">")[1:]:
                name = record[: record.index(b"\n")].decode()
                members.append(tar_member(f"genomes/{name}.fna.gz", quickly_gzipped(b">" + record)))
            yield "genomes.tar.gz", quickly_gzipped(b"".join(members))
        yield "genomes.tar.gz", quickly_gzipped(bytes(2 * tarfile.BLOCKSIZE))

    def _million(self, random: np.random.Generator) -> Files:
        """A million genomes of 20 kbp in families of 8: 20 Gbp."""
        return thousand_to_a_file(families(1_000_000, 20_000, random))

    def _species(self, random: np.random.Generator) -> Files:
        """20,000 genomes of 50 kbp, of one species that recombines."""
        return thousand_to_a_file(recombining(20_000, SMALL // 10, random))

    def _close(self, random: np.random.Generator) -> Files:
        """12 copies of a real S. aureus with up to 0.01% of their bases changed."""
        ancestor = codes_of(self.genome("N315"))
        for n in range(12):
            yield (
                f"s{n:02}.fa",
                fasta(f"s{n:02}", substituted(ancestor, random.uniform(0, 1e-4), random)),
            )

    def _reads(self, random: np.random.Generator) -> Files:
        """50x Illumina reads of E. coli K-12, 232 Mbp, plain and gzipped."""
        reads = self._simulated(random)
        yield "reads.fq", reads
        yield "reads.fq.gz", gzip.compress(reads, 4)

    def _more_reads(self, random: np.random.Generator) -> Files:
        yield "reads.fq", self._simulated(random.spawn(1)[0])

    def _mixtures(self, random: np.random.Generator) -> Files:
        """Ten sets of Illumina reads of the MIXTURE."""
        for number in range(10):
            for member in MIXTURE:
                yield f"mixture{number}.fq", self._simulated(random, member.source, member.coverage)

    def _duplicated(self, random: np.random.Generator) -> Files:
        """The same, with so many reads repeated at the end that a fifth are duplicates."""
        for path in self.files("mixtures"):
            lines = path.read_bytes().splitlines(keepends=True)
            starts = 4 * random.integers(len(lines) // 4, size=len(lines) // 16)
            copies = [line for start in starts for line in lines[start : start + 4]]
            yield path.name, b"".join(lines + copies)

    def _uneven(self, random: np.random.Generator) -> Files:
        """Ten sets as real libraries are, with a depth whose spread rises from 0.1 to 1.

        Mates overlap, a tenth of the fragments are read twice, and the reads come in any order.
        """
        genomes = [codes_of(self.genome(member.source)) for member in MIXTURE]
        for number in range(10):
            fragments = [
                fragment
                for member, codes in zip(MIXTURE, genomes, strict=True)
                for fragment in _fragments(codes, member.coverage, (number + 1) / 10, random)
            ]
            reads = [
                b"@%d/%d\n%s\n+\n%s\n"
                % (name, mate, BASES[substituted(bases[:150], 0.001, random)].tobytes(), b"?" * 150)
                for name, one in enumerate(fragments + fragments[::10])
                for mate, bases in ((1, one), (2, 3 - one[::-1]))
            ]
            yield (
                f"uneven{number}.fq",
                b"".join(reads[one] for one in random.permutation(len(reads))),
            )

    def _long(self, random: np.random.Generator) -> Files:
        """Ten sets of 5 kbp reads of the MIXTURE, with 1% of substitutions."""
        for member in MIXTURE:
            codes = codes_of(self.genome(member.source))
            count = round(member.coverage * len(codes) / 5000)
            for number in range(10):
                for start in random.integers(len(codes) - 5000, size=count):
                    read = substituted(codes[start : start + 5000], 0.01, random)
                    letters = BASES[read if random.integers(2) else 3 - read[::-1]].tobytes()
                    yield f"long{number}.fq", b"@%d\n%s\n+\n%s\n" % (start, letters, b"5" * 5000)

    def _gigabase(self, random: np.random.Generator) -> Files:
        """1 Gbp of gzipped reads: the mixtures, and all the real genomes at 4.5x."""
        for path in self.files("mixtures"):
            yield "reads.fq.gz", quickly_gzipped(path.read_bytes())
        for path in self.files("real"):
            yield "reads.fq.gz", quickly_gzipped(self._simulated(random, path.stem, 4.5))

    def _simulated(
        self, random: np.random.Generator, strain: str = "MG1655-K12", coverage: float = 50
    ) -> bytes:
        if not shutil.which("art_illumina"):
            raise SystemExit("the reads need: apt-get install art-nextgen-simulation-tools")
        options = f"-ss HS25 -l 150 -f {coverage} -na -rs {random.integers(1 << 30)}".split()
        with tempfile.TemporaryDirectory(dir=self.root) as folder:
            files = "-i", self.genome(strain), "-o", f"{folder}/reads"
            subprocess.run(["art_illumina", *options, *files], check=True, capture_output=True)
            return Path(folder, "reads.fq").read_bytes()


def _fragments(
    codes: np.ndarray, coverage: float, spread: float, random: np.random.Generator
) -> list[np.ndarray]:
    """Fragments of 200 to 300 bases, at a log-normal depth that changes every 5 kbp."""
    weights = random.lognormal(0, spread, len(codes) // 5000 - 1)
    count = round(coverage * len(codes) / 250)
    windows = random.choice(len(weights), count, p=weights / weights.sum())
    starts = 5000 * windows + random.integers(5000, size=count)
    stops = starts + random.integers(200, 301, count)
    return [codes[start:stop] for start, stop in zip(starts, stops, strict=True)]


def families(count: int, length: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    for _ in range(count // 8):
        ancestor = random.integers(0, 4, length, np.uint8)
        for _ in range(8):
            yield substituted(ancestor, random.uniform(0.001, 0.03), random)


def recombining(count: int, length: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Each genome is 0.2% from an earlier one, and takes 2 kbp from each of three others."""
    genomes = [random.integers(0, 4, length, np.uint8)]
    for _ in range(count):
        parent, *donors = random.integers(len(genomes), size=4)
        child = substituted(genomes[parent], 0.002, random)
        for donor in donors:
            start = random.integers(length - 2000)
            child[start : start + 2000] = genomes[donor][start : start + 2000]
        genomes.append(child)
        yield child


def evolved(
    genome: np.ndarray, rate: float, replaced: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A copy whose genes each change at their own rate, or are replaced; and the kept bases."""
    genes = []
    kept = []
    for gene in np.array_split(genome, 50):
        is_replaced = random.random() < replaced
        copy = substituted(gene, 0.75 if is_replaced else rate * random.uniform(0.3, 1.7), random)
        is_left = np.ones(len(gene), bool)
        for place in random.integers(len(gene), size=random.poisson(10 * rate)):
            is_left[place : place + random.integers(1, 10)] = False
        genes.append(copy[is_left])
        kept.append(((copy == gene) & (not is_replaced))[is_left])
    return np.concatenate(genes), np.concatenate(kept)


def changed_phages(count: int, random: np.random.Generator) -> tuple[bytes, dict[str, float]]:
    """Pairs of phages, of which the second also has an inversion and a duplication.

    Each pair's true total ANI is given by the name of its first.
    """
    records = []
    truth = {}
    for n in range(count):
        genome = random.integers(0, 4, 40_000, np.uint8)
        copy, kept = evolved(genome, random.uniform(0.005, 0.17), 0.04, random)
        inverted, doubled = (slice(at, at + random.integers(500, 4000)) for at in (5000, 20_000))
        copy[inverted] = 3 - copy[inverted][::-1]
        copy = np.concatenate([copy, copy[doubled]])
        truth[f"a{n}"] = (2 * kept.sum() + kept[doubled].sum()) / (len(genome) + len(copy))
        records += [fasta(f"a{n}", genome), fasta(f"b{n}", copy)]
    return b"".join(records), truth


def thousand_to_a_file(genomes: Iterator[np.ndarray]) -> Files:
    for n, genome in enumerate(genomes):
        yield f"m{n // 1000 * 1000:06}.fa", fasta(f"m{n:06}", genome)


def sequence_of(path: Path) -> bytes:
    """All of a FASTA file's records, run together."""
    return b"".join(line for line in path.read_bytes().splitlines() if line[:1] != b">")


def contigs_of(path: Path) -> list[bytes]:
    data = path.read_bytes()
    text = gzip.decompress(data) if path.suffix == ".gz" else data
    return [record.partition(b"\n")[2].replace(b"\n", b"") for record in text.split(b">")[1:]]


def shredded(path: Path, random: np.random.Generator) -> bytes:
    """A genome as a MAG has it: 70% of it, in shuffled contigs of 1.5 kbp and more."""
    pieces = []
    for contig in contigs_of(path):
        ends = np.cumsum(1500 + random.exponential(5000, len(contig) // 1500 + 1).astype(int))
        pieces += [contig[start:stop] for start, stop in zip([0, *ends], ends, strict=False)]
    pieces = [piece for piece in pieces if len(piece) >= 1500]
    kept = random.permutation(len(pieces))[: int(0.7 * len(pieces))]
    return b"".join(b">%d\n%s\n" % (number, pieces[number]) for number in kept)


def codes_of(path: Path) -> np.ndarray:
    letters = np.frombuffer(sequence_of(path), np.uint8)
    return BASES.searchsorted(letters).clip(max=3).astype(np.uint8)


def substituted(codes: np.ndarray, rate: float, random: np.random.Generator) -> np.ndarray:
    sites = random.choice(len(codes), random.binomial(len(codes), rate), replace=False)
    copy = codes.copy()
    copy[sites] ^= random.integers(1, 4, len(sites), np.uint8)
    return copy


def fasta(name: str, codes: np.ndarray) -> bytes:
    wrapped = np.insert(BASES[codes], np.arange(80, len(codes), 80), ord("\n"))
    return b">%s\n%s\n" % (name.encode(), wrapped.tobytes())


def genbank(name: str, letters: bytes) -> bytes:
    """A record with a gene and its translation for every kilobase, as NCBI's have."""
    indent = " " * 21
    gene = f'     CDS             1..900\n{indent}/translation="M\n'
    gene += f"{indent}{'L' * 58}\n" * 12 + f'{indent}K"\n'
    head = f"LOCUS       {name} {len(letters)} bp    DNA     linear   BCT 01-JAN-2020\n"
    head += f"FEATURES             Location/Qualifiers\n{gene * (len(letters) // 1000)}ORIGIN\n"
    lower = letters.lower()
    tens = [lower[start : start + 10] for start in range(0, len(lower), 10)]
    lines = [
        b"%9d %s\n" % (10 * first + 1, b" ".join(tens[first : first + 6]))
        for first in range(0, len(tens), 6)
    ]
    return head.encode() + b"".join(lines) + b"//\n"


def tar_member(name: str, content: bytes) -> bytes:
    header = tarfile.TarInfo(name)
    header.size = len(content)
    return header.tobuf() + content + bytes(-len(content) % tarfile.BLOCKSIZE)
