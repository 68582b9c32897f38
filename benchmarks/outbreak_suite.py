"""Cohorts from assemblies and from reads, beside Parsnp, SKA, and minimap2 with bcftools."""

import itertools
import shutil
import subprocess
import warnings
from functools import reduce
from pathlib import Path

import numpy as np
from isal.igzip import compress

import dkmer
from benchmarks.measure import Command, Cost, in_turn, program, run
from benchmarks.report import GROWTH, Table, Timings
from benchmarks.suite import Suite
from benchmarks.workloads import BASES, SMALL, codes_of, fasta, substituted

OUTBREAKS = Timings("Outbreaks")
CALLS = Table(
    "The SNPs of an outbreak",
    ("Samples", "Reference", "Called", "SNPs found", "False sites", "Distance, worst error"),
)
_CASES = 8
_IMPORT = 20_000
_CONTEXT = 20
_LONG_ERRORS = (0.02, 0.06)


class Outbreaks(Suite):
    NAMES = ("outbreak_time", "outbreak_error", "imports_time", "isolates")

    def outbreak_time(self) -> None:
        folder = self._outbreak()
        reference = folder / "reference.fa"
        ours = self.dkmer("snps", "--reference", reference, "-o", self.out / "o.zarr", "--force")
        costs = self.time({"dkmer": [*ours, folder / "assemblies"]})
        if parsnp := program("parsnp"):
            options = "-c", "-p", self.threads, "-o", self.out / "parsnp"
            costs["Parsnp"] = run([parsnp, "-r", reference, "-d", folder / "assemblies", *options])
        OUTBREAKS.add_costs("`snps` the assemblies of *outbreak*", costs, by_cpu=True)

        costs = self.time({"dkmer": [*ours, folder / "reads"]})
        mates = [sorted(folder.glob(f"reads/case{number}_R*")) for number in range(_CASES)]
        for name, command in {"SKA": self._ska, "minimap2 and bcftools": self._mapper}.items():
            if command(reference):
                costs[name] = reduce(Cost.then, (run(command(reference, *one)) for one in mates))
        OUTBREAKS.add_costs("`snps` its reads", costs, by_cpu=True)

        long = sorted(folder.glob(f"long/case0-{_LONG_ERRORS[1]}*"))
        costs = self.time({"dkmer": [*ours, *long]})
        if command := self._mapper(reference, *long):
            costs["minimap2 and bcftools"] = run(command)
        OUTBREAKS.add_costs("`snps` the long reads of one case", costs, by_cpu=True)

    def _ska(self, _: Path, *mates: Path) -> Command | None:
        return program("ska") and ["ska", "fastq", "-o", self.out / "ska", *mates]

    def _mapper(self, reference: Path, *mates: Path) -> Command | None:
        preset, profile = ("sr", "illumina") if len(mates) > 1 else ("map-ont", "ont")
        script = (
            f'minimap2 -a -x {preset} "$@" | samtools sort -l 0 '
            f'| bcftools mpileup -X {profile} -Ou -f "$1" - | bcftools call -mv --ploidy 1'
        )
        has_all = all(map(program, ("minimap2", "samtools", "bcftools")))
        return ["bash", "-o", "pipefail", "-c", script, "-", reference, *mates] if has_all else None

    def outbreak_error(self) -> None:
        folder = self._outbreak()
        names = [f"case{number}" for number in range(_CASES)]
        assemblies = {name: folder / f"assemblies/{name}.fa" for name in names}
        reads = {name: sorted(folder.glob(f"reads/{name}_R*")) for name in names}
        sets = {
            "Assemblies": assemblies,
            "Reads at 40x": reads,
            "Both": assemblies | {f"{name} reads": files for name, files in reads.items()},
            "Reads at 10x": {name: folder / f"thin/{name}.fq.gz" for name in names},
            "With 5% of another strain": {
                name: [*files, folder / "other.fq.gz"] for name, files in reads.items()
            },
        }
        for errors in _LONG_ERRORS:
            files = {name: folder / f"long/{name}-{errors}.fq.gz" for name in names[:4]}
            sets[f"Long reads, {errors:.0%} errors"] = files
        references = {"The ancestor": "reference.fa", "1% away": "distant.fa"}
        for label, samples in sets.items():
            with warnings.catch_warnings(action="ignore"):
                for which, file in references.items():
                    cohort = dkmer.snps(samples, reference=folder / file, threads=self.threads)
                    CALLS.add(label, which, *_errors(cohort, folder, file))

    def isolates(self) -> None:
        folder = self.workloads.root / "isolates"
        if not folder.exists():
            _write_isolates(self.workloads.genome("MG1655-K12"), folder)
        files = sorted(folder.glob("i*"))
        store = self.out / "isolates.zarr"
        snps = self.dkmer("snps", "--reference", folder / "reference.fa", "-o", store)
        compare = self.dkmer("compare", store, "--threshold", 20)
        costs: list[Cost] = []
        for count in (1000, 1000, 10_000):  # The first run compiles.
            (self.out / "list").write_text("".join(f"{file}\n" for file in files[:count]))
            listed = "--from-file", self.out / "list", "--memory", "2GB"
            made = in_turn({"": [*snps, *listed, "--force"]}, 1, files[:count])[""]
            costs.append(made.then(run([*compare, "--memory", "2GB"])))
        job = "`snps`, then `compare --threshold 20`, of 10,000 *isolates*"
        GROWTH.add(job, costs[2], f"1,000: {costs[1]}")
        GROWTH.add("`snps --append` one more", run([*snps, files[-1], "--append"]), "")

    def imports_time(self) -> None:
        """500 genomes in 20 lineages, each 0.7% from the reference."""
        random = np.random.default_rng(0)
        ancestor = codes_of(self.workloads.genome("MG1655-K12"))[: 2 * SMALL]
        founders = [substituted(ancestor, 0.007, random) for _ in range(20)]
        genomes = [ancestor, *(substituted(one, 2e-5, random) for one in founders * 25)]
        samples = {f"g{number}": BASES[one].tobytes() for number, one in enumerate(genomes)}
        dkmer.snps(samples, self.out / "lineages.zarr", reference="g0", force=True)
        compare = self.dkmer("compare", self.out / "lineages.zarr")
        costs = self.time(
            {"dkmer": compare, "With `--keep-recombination`": [*compare, "--keep-recombination"]}
        )
        OUTBREAKS.add_costs("`compare` 500 genomes of 1 Mbp in 20 lineages", costs, by_cpu=True)

    def _outbreak(self) -> Path:
        folder = self.workloads.root / "outbreak"
        if not (folder / "truth.npz").exists():
            shutil.rmtree(folder, ignore_errors=True)
            _write_outbreak(*(self.workloads.genome(strain) for strain in ("COL", "N315")), folder)
        return folder


def _errors(cohort: dkmer.Cohort, folder: Path, reference: str) -> list[str]:
    """A site is true if a planted SNP has its pattern among the samples, and its neighbours."""
    truth = np.load(folder / "truth.npz")
    cases = [int(name[4]) for name in cohort.names]
    planted = truth["bases"][cases]
    pairs = np.array(list(itertools.combinations(range(len(cases)), 2)))
    differ = planted[pairs[:, 0]] != planted[pairs[:, 1]]
    found = cohort.compare(mask_recombination=False).pairs()["snps"]
    masked = cohort.compare().pairs()["snps"]
    outside = differ[:, ~truth["is_imported"]].sum(axis=1)
    outside += differ[:, truth["is_imported"]].sum(axis=1) > _CONTEXT

    dataset = cohort.dataset().compute()
    around = np.arange(-_CONTEXT, _CONTEXT + 1)
    contexts = codes_of(folder / "reference.fa")[truth["sites"][:, None] + around]
    own = codes_of(folder / reference)
    false = 0
    positions = dataset["variant_position"].values
    for position, row in zip(positions, dataset["call_genotype"].values, strict=True):
        first, second = row[pairs, 0].T
        is_called = (first >= 0) & (second >= 0)
        if (first != second)[is_called].any():
            fits = (differ[is_called] == (first != second)[is_called, None]).all(axis=0)
            here = own[position - 1 + around]
            unequal = np.minimum(*((contexts != one).sum(axis=1) for one in (here, 3 - here[::-1])))
            false += not (fits & (unequal <= _CONTEXT // 2)).any()
    called = cohort.samples()["called"].mean()
    share = found.sum() / differ.sum()
    return [f"{called:.1%}", f"{share:.1%}", str(false), f"{abs(masked - outside).max():.0f}"]


def _write_outbreak(ancestor_file: Path, distant_file: Path, folder: Path) -> None:
    """Each case has 5 deletions, and up to 20 SNPs from its parent. The third has an import."""
    random = np.random.default_rng(0)
    for name in ("assemblies", "reads", "thin", "long"):
        (folder / name).mkdir(parents=True)
    tree = [codes_of(ancestor_file)]
    (folder / "reference.fa").write_bytes(fasta("reference", tree[0]))
    (folder / "distant.fa").write_bytes(fasta("distant", codes_of(distant_file)))
    size = len(tree[0])
    start = random.integers(size - _IMPORT)
    for number in range(_CASES):
        name = f"case{number}"
        genome = substituted(tree[random.integers(len(tree))], random.uniform(2, 20) / size, random)
        if number == 2:
            genome[start : start + _IMPORT] = substituted(genome[start:][:_IMPORT], 0.01, random)
        tree.append(genome)
        genome = np.delete(genome, random.integers(size - 9, size=(5, 1)) + np.arange(4))
        (folder / f"assemblies/{name}.fa").write_bytes(_draft(genome, 200, random))
        _sequence(genome, folder / f"reads/{name}_R", number, "-p -m 400 -s 50 -f 40")
        _sequence(genome, folder / f"thin/{name}", number, "-f 10")
        for errors in _LONG_ERRORS * (number < 4):
            (folder / f"long/{name}-{errors}.fq.gz").write_bytes(
                _long_reads(genome, errors, random)
            )
    _sequence(codes_of(distant_file), folder / "other", 0, "-f 2")
    genomes = np.array(tree[1:])
    sites = np.flatnonzero((genomes != tree[0]).any(axis=0))
    is_imported = (start <= sites) & (sites < start + _IMPORT)
    np.savez(folder / "truth.npz", sites=sites, bases=genomes[:, sites], is_imported=is_imported)


def _draft(genome: np.ndarray, contigs: int, random: np.random.Generator) -> bytes:
    pieces = np.split(genome, np.sort(random.choice(len(genome) - 1, contigs - 1, False) + 1))
    return b"".join(
        fasta(f"c{number}", 3 - pieces[number][::-1] if random.random() < 0.5 else pieces[number])
        for number in random.permutation(contigs)
    )


def _sequence(genome: np.ndarray, prefix: Path, seed: int, options: str) -> None:
    source = prefix.parent / "source.fa"
    source.write_bytes(fasta("source", genome))
    options += f" -ss HS25 -l 150 -na -rs {seed + 1}"
    art = ["art_illumina", *options.split(), "-i", source, "-o", prefix]
    subprocess.run(art, check=True, capture_output=True)
    source.unlink()
    for path in prefix.parent.glob("*.fq"):
        path.with_suffix(".fq.gz").write_bytes(compress(path.read_bytes()))
        path.unlink()


def _long_reads(genome: np.ndarray, errors: float, random: np.random.Generator) -> bytes:
    """40x of reads of 5 kbp. A third each of their errors are substitutions, losses and gains."""
    records = []
    for start in random.integers(len(genome) - 5000, size=len(genome) // 125):
        read = substituted(genome[start : start + 5000], errors / 3, random)
        read = np.delete(read, random.integers(5000, size=int(5000 * errors / 3)))
        places = random.integers(len(read), size=int(5000 * errors / 3))
        read = np.insert(read, places, random.integers(4, size=len(places)))
        letters = BASES[3 - read[::-1] if random.random() < 0.5 else read].tobytes()
        records.append(b"@r\n%s\n+\n%s\n" % (letters, b"5" * len(letters)))
    return compress(b"".join(records))


def _write_isolates(source: Path, folder: Path) -> None:
    """10,001 drafts of 500 kbp. Each is 8 SNPs from an earlier one, and lacks 5 kbp."""
    random = np.random.default_rng(0)
    folder.mkdir()
    ancestor = codes_of(source)[:SMALL]
    (folder / "reference.fa").write_bytes(fasta("reference", substituted(ancestor, 0.002, random)))
    tree = [(np.empty(0, int), ancestor[:0])]
    for number in range(10_001):
        sites, bases = tree[random.integers(len(tree))]
        genome = ancestor.copy()
        genome[sites] = bases
        genome = substituted(genome, 8 / SMALL, random)
        sites = np.flatnonzero(genome != ancestor)
        tree.append((sites, genome[sites]))
        genome = np.delete(genome, random.integers(SMALL - 5000) + np.arange(5000))
        (folder / f"i{number:05}.fa.gz").write_bytes(compress(_draft(genome, 20, random), 1))
