"""ANI and alignment beside skani, FastANI, Mash, dnadiff and dRep, for error and for time."""

import importlib.util
import itertools
import math
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas

import dkmer
from benchmarks.anim import Anim, anim
from benchmarks.measure import Command, bytes_in, in_turn, program, run
from benchmarks.report import ALIGNING, CHECKS, COMPARING, GROWTH, SIZES, Table
from benchmarks.suite import Suite

COLUMNS = ["first", "second", *Anim._fields]
ERRORS = Table(
    "The error of ANI",
    ("Genomes", "Method", "Pairs", "ANI, mean", "ANI, worst", "Aligned fraction, mean"),
)


class Aligned(Suite):
    NAMES = (
        "aligned_error",
        "estimate_time",
        "aligned_time",
        "snps",
        "paf",
        "fragments",
        "dereplicate",
    )

    def skani(self, name: str) -> Command | None:
        if not importlib.util.find_spec("pyskani"):
            return None
        return [sys.executable, "-m", "benchmarks.skani_peer", self.listing(name)]

    def fastani(self, name: str) -> Command | None:
        fastani = program("fastANI")
        lists = "--ql", self.listing(name), "--rl", self.listing(name)
        return fastani and [fastani, *lists, "-t", self.threads, "-o", self.out / "fastani.tsv"]

    def aligned_error(self) -> None:
        if not program("nucmer"):
            return
        for name in ("real", "mags"):
            truth = self._truth(name)
            for method, found in self.estimates(name).items():
                add_errors(name, method, truth, found)

    def estimate_time(self) -> None:
        ours = self.dkmer("compare", "--from-file", self.listing("genomes_150"))
        costs = self.time({"dkmer": ours, "skani": self.skani("genomes_150")}, "genomes_150")
        COMPARING.add_costs("`compare` 150 of *genomes*", costs, by_cpu=True)

        # skani would take hours on all the copies, so each program's time is for a pair.
        run(self.dkmer_sketch("copies"))
        files = self.workloads.files("copies")
        few = self.out / "few.list"
        few.write_text("".join(f"{file}\n" for file in files[:40]))
        skani = self.skani("copies")
        commands = {
            "dkmer": self.dkmer("compare", self.out / "copies.zarr"),
            "skani": skani and [*skani[:-1], few],
        }
        pairs = {"dkmer": math.comb(len(files), 2), "skani": math.comb(40, 2)}
        times = [
            f"{name}: {1e6 * cost.cpu_seconds / pairs[name]:,.1f} µs"
            for name, cost in self.time(commands).items()
        ]
        CHECKS.add("The CPU time of a pair of *copies*, of which skani gets 40", "; ".join(times))

    def aligned_time(self) -> None:
        ours = self.dkmer("compare", "--from-file", self.listing("real"), "--align")
        commands = {"dkmer": ours, "skani": self.skani("real"), "FastANI": self.fastani("real")}
        ALIGNING.add_costs("`compare --align` *real*", self.time(commands, "real"), by_cpu=True)

        # FastANI would take half an hour on these.
        run(self.dkmer_sketch("genomes_150", "--sequences"))
        commands = {
            "dkmer": self.dkmer("compare", "--from-file", self.listing("genomes_150"), "--align"),
            "store": self.dkmer("compare", self.out / "genomes_150.zarr", "--align"),
            "skani": self.skani("genomes_150"),
        }
        costs = self.time(commands, warm="genomes_150")
        from_store = costs.pop("store")
        ALIGNING.add_costs("`compare --align` 150 of *genomes*", costs, by_cpu=True)
        ALIGNING.add_costs("The same, from a store", {"dkmer": from_store}, by_cpu=True)

        run(self.dkmer_sketch("real", "--sequences"))
        store = self.out / "real.zarr"
        bits = 8 * bytes_in(store) / dkmer.open(store).samples()["length"].sum()
        SIZES.add("*real* with `--sequences`", f"{bits:.2f} bits a base", "")

    def snps(self) -> None:
        pair = [self.workloads.genome(strain) for strain in ("MG1655-K12", "DH1")]
        dnadiff = program("dnadiff")
        commands = {
            "dkmer": self.dkmer("compare", *pair, "--metric", "snps"),
            "dnadiff": dnadiff and [dnadiff, "-p", self.out / "pair", *pair],
        }
        ALIGNING.add_costs("The SNPs of two *E. coli*", self.time(commands))
        result = f"{dkmer.compare(pair, align=True).pairs()['snps'][0]}"
        if dnadiff:
            theirs = re.search(r"TotalSNPs +(\d+)", (self.out / "pair.report").read_text())[1]
            result += f", where dnadiff finds {theirs}"
        CHECKS.add("SNPs between *E. coli* MG1655 and DH1", result)

    def paf(self) -> None:
        pair = [self.workloads.genome(strain) for strain in ("536", "DH1")]
        minimap2 = program("minimap2")
        commands = {
            "dkmer": self.dkmer("compare", *pair, "--format", "paf"),
            "minimap2": minimap2 and [minimap2, "-c", "-x", "asm20", "-t", self.threads, *pair],
        }
        ALIGNING.add_costs("`--format paf` of two *E. coli*", self.time(commands), by_cpu=True)

    def fragments(self) -> None:
        """The time must be linear in the contigs, and in the Ns."""
        jobs = {
            "two genomes in 200,000 contigs": ("contigs_200000", "contigs_50000", "In 50,000"),
            "30 *E. coli* with 0.5% of N": ("ecoli_with_n", "ecoli", "Without N"),
        }
        for job, (hard, easy, beside) in jobs.items():
            commands = {
                label: self.dkmer("compare", "--from-file", self.listing(name), "--align")
                for label, name in (("dkmer", hard), ("easy", easy))
            }
            costs = self.time(commands, hard)
            GROWTH.add(f"`compare --align` {job}", costs["dkmer"], f"{beside}: {costs['easy']}")

    def dereplicate(self) -> None:
        files = self.workloads.files("mags")
        ours = self.dkmer("cluster", *files, "--align", "--threshold", 0.95)
        run(ours)
        costs = in_turn({"dkmer": ours}, self.repeats, files)
        if drep := program("dRep"):  # It runs once, since it would use its earlier results.
            options = "--ignoreGenomeQuality", "--skip_plots", "-sa", 0.95, "-p", self.threads
            programs = "--primary_algorithm", "MASH", "--S_algorithm", "fastANI"
            command = drep, "dereplicate", self.out / "drep", *options, *programs
            costs["dRep"] = run([*command, "-g", *files])
        ALIGNING.add_costs("`cluster --align` *mags* at 0.95", costs)

        run(self.dkmer_sketch("clonal", "--sequences"))
        store = self.out / "clonal.zarr"
        plain = self.dkmer("cluster", store, "--threshold", 0.99, "--memory", "1GB")
        costs = self.time({"dkmer": plain, "plain": [*plain, "--no-align"]})
        job = "`cluster --align` *clonal* at 0.99, from a store"
        GROWTH.add(job, costs["dkmer"], f"Without `--align`: {costs['plain']}")

    def _truth(self, name: str) -> pandas.DataFrame:
        """ANIm for each pair of one species. It is kept beside the workloads."""
        path = self.workloads.root / f"{name}.anim.tsv"
        if not path.exists():
            pairs = [
                (first, second)
                for first, second in itertools.combinations(self.workloads.files(name), 2)
                if first.stem.split("_")[0] == second.stem.split("_")[0]
            ]
            with ThreadPoolExecutor(self.threads) as pool:
                rows = pool.map(lambda pair: (pair[0].stem, pair[1].stem, *anim(*pair)), pairs)
            pandas.DataFrame(rows, columns=COLUMNS).to_csv(path, sep="\t", index=False)
        return pandas.read_csv(path, sep="\t")

    def estimates(self, name: str, sensitive: bool = False) -> dict[str, pandas.DataFrame]:
        """What each method gives, in the columns of the truth."""
        files = self.workloads.files(name)
        pairs = dkmer.compare(files, align=True, sensitive=sensitive, threads=self.threads).pairs()
        aligned = pairs[["query", "match", "aligned_ani", "query_aligned", "match_aligned"]]
        sketched = dkmer.compare(files, threads=self.threads).pairs()
        sketched = sketched[["query", "match", "ani", "query_aligned", "match_aligned"]]
        estimates = {
            "dkmer": sketched.set_axis(COLUMNS, axis=1),
            "dkmer, aligned": aligned.set_axis(COLUMNS, axis=1),
        }
        if mash := program("mash"):
            run([mash, "sketch", "-o", self.out / name, *files])
            run([mash, "dist", *[self.out / f"{name}.msh"] * 2], keep=self.out / "mash.tsv")
            table = _peer_table(self.out / "mash.tsv")[COLUMNS[:3]]
            estimates["Mash"] = table.assign(identity=1 - table["identity"])
        if skani := self.skani(name):
            run(skani, keep=self.out / "skani.tsv")
            estimates["skani"] = _peer_table(self.out / "skani.tsv")
        if fastani := self.fastani(name):
            run(fastani)
            # It gives a percentage, and then the query's fragments: those mapped, and all of them.
            table = _peer_table(self.out / "fastani.tsv")
            table["identity"] /= 100
            table["first_aligned"] /= table["second_aligned"]
            estimates["FastANI"] = table.assign(second_aligned=float("nan"))
        return estimates


def _peer_table(path: Path) -> pandas.DataFrame:
    names = dict.fromkeys([0, 1], lambda file: Path(file).stem)
    return pandas.read_csv(path, sep="\t", names=COLUMNS, converters=names)


def add_errors(name: str, method: str, truth: pandas.DataFrame, found: pandas.DataFrame) -> None:
    """Print absolute errors in points. A pair that a method gives both ways takes their mean."""
    exchanged = {"first": "second", "first_aligned": "second_aligned"}
    exchanged |= {new: old for old, new in exchanged.items()}
    both_ways = pandas.concat([found, found.rename(columns=exchanged)])
    estimates = both_ways.groupby(["first", "second"]).mean()
    truth = truth.set_index(["first", "second"])
    errors = 100 * (estimates.reindex(truth.index) - truth).abs()
    identity = errors["identity"]
    fraction = errors[["first_aligned", "second_aligned"]].mean().mean()
    ERRORS.add(
        f"*{name}*",
        method,
        f"{identity.count()} of {len(truth)}",
        f"{identity.mean():.2f}",
        f"{identity.max():.2f}",
        "" if pandas.isna(fraction) else f"{fraction:.2f}",
    )
