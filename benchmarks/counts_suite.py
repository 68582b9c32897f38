"""Counting and classifying, beside KMC and Jellyfish; and count maps."""

import statistics
import subprocess
import time
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import Command, bytes_in, in_turn, program, row, run, verdict
from benchmarks.suite import Suite, limit, speedup

# For each method, the most bits a k-mer of the genome and the most nanoseconds a query.
GOALS = {
    "amb": (0.055, 200), "fil": (0.095, 200), "bcsf": (0.15, 100), "csf": (1.2, 100),
    "setmin": (0.6, 100), "maxmin": None, "countmin": None,
}  # fmt: skip
MAP_HEADER = "Counts", "Map", "Bits a k-mer", "Wrong", "Error", "Worst", "ns a query"


class Counts(Suite):
    NAMES = ("count", "deep", "sets", "matrix", "classify", "compress", "maps")
    kmc, jellyfish = program("kmc"), program("jellyfish")

    def dkmer_count(self, path: Path, k: int = 31) -> Command:
        output = "-o", self.out / "table.zarr", "--force"
        return self.dkmer("count", path, "-k", k, "--memory", "1GB", *output)

    def kmc_count(self, path: Path, k: int = 31) -> Command | None:
        options = f"-k{k}", "-m2", "-ci1", "-cs65535", f"-t{self.threads}"
        return self.kmc and [self.kmc, *options, path, self.out / "kmc", self.out]

    def count(self) -> None:
        plain, packed = self.workloads.files("reads")
        for path, k, least in ((plain, 31, 2), (plain, 55, 2), (packed, 31, None)):
            run(self.dkmer_count(path, k))
            commands = {"dkmer": self.dkmer_count(path, k), "KMC": self.kmc_count(path, k)}
            speedup(
                f"`count` {path.name}, k={k}", in_turn(commands, self.repeats, [path]), "KMC", least
            )
        size, peer = bytes_in(self.out / "table.zarr") / 1e6, ""
        if self.kmc:
            peer = f"KMC {sum(map(bytes_in, self.out.glob('kmc.kmc_*'))) / 1e6:.0f} MB"
        limit("its table, k=31", f"{size:.0f} MB", size, 110, "MB", peer)
        if self.kmc:
            run(["kmc_tools", "transform", self.out / "kmc", "dump", "-s", self.out / "kmc.txt"])
            script = '"$0" dump -q "$1" | LC_ALL=C sort | cmp -s - "$2"'
            files = program("dkmer"), self.out / "table.zarr", self.out / "kmc.txt"
            same = not subprocess.run(["sh", "-c", script, *files]).returncode
            kmers = f"{len(dkmer.open(self.out / 'table.zarr')):,} k-mers"
            row("its k-mers and counts", kmers, "KMC", *verdict("", "the same", same))

    def deep(self) -> None:
        (path,) = self.workloads.files("reads_500x")
        costs = in_turn({"dkmer": self.dkmer_count(path), "KMC": self.kmc_count(path)}, 1, [path])
        speedup("`count` reads_500x, k=31", costs, "KMC", 2)
        limit(
            "its memory", f"{costs['dkmer'].megabytes:.0f} MB", costs["dkmer"].megabytes, 1000, "MB"
        )

    def sets(self) -> None:
        """Two read sets of one genome share its k-mers, and not their errors."""
        ours, theirs = [], []
        for number, path in enumerate(
            [self.workloads.files(one)[0] for one in ("reads", "more_reads")]
        ):
            ours.append(self.out / f"{number}.zarr")
            theirs.append(self.out / f"kmc{number}")
            run(self.dkmer("count", path, "-o", ours[-1], "--force"))
            if counting := self.kmc_count(path):
                run([*counting[:-2], theirs[-1], self.out])
        for command, operation in (("intersect", "intersect"), ("subtract", "kmers_subtract")):
            output = "-o", self.out / "table.zarr", "--force", "--memory", "1GB"
            peer = [
                "kmc_tools",
                f"-t{self.threads}",
                "simple",
                *theirs,
                operation,
                self.out / "kmc",
            ]
            commands = {"dkmer": self.dkmer(command, *ours, *output), "KMC": self.kmc and peer}
            run(commands["dkmer"])
            speedup(f"`{command}` two tables of reads", in_turn(commands, self.repeats), "KMC", 1)

    def matrix(self) -> None:
        genomes = self.workloads.files("genomes")
        tables = [
            dkmer.count(path, self.out / f"{path.stem}.zarr").info()["path"] for path in genomes
        ]
        run(self.dkmer_sketch("genomes"))
        output = self.out / "matrix.zarr"
        jobs = {
            "`matrix --min-samples 2` of 300 tables of genomes": [*tables, "--min-samples", 2],
            "`matrix` of their sketches": [self.out / "genomes.zarr"],
        }
        for job, inputs in jobs.items():
            run(self.dkmer("matrix", inputs[0], "-o", output, "--force"))
            cost = run(self.dkmer("matrix", *inputs, "-o", output, "--force", "--memory", "2GB"))
            size = f"{cost}; {bytes_in(output) / 1e6:,.0f} MB on disk"
            limit(f"{job}, to Zarr", size, cost.megabytes, 2000, "MB")

    def classify(self) -> None:
        reads, folder = self.workloads.files("reads")[0], self.out / "classified"
        ours = self.dkmer("classify", reads, "-o", folder, "--force")
        options = "-m", 31, "-C", "-s", "32M", "-t", self.threads, "-o", self.out / "counts.jf"
        run(ours)
        peer = self.jellyfish and [self.jellyfish, "count", *options, reads]
        costs = in_turn({"dkmer": ours, "Jellyfish": peer}, self.repeats, [reads])
        speedup("`classify` reads", costs, "Jellyfish", 3)
        facts, table = dkmer.open(folder / "filter.zarr").info(), dkmer.count(reads)
        bits, stored = facts["filter_bits"] / table.total, 8 * facts["bytes"] / table.total
        limit("its filter", f"{bits:.2f} bits an input k-mer; {stored:.2f} on disk", bits, 8)
        missed = np.count_nonzero(table.query(from_file=folder / "erroneous.txt") > 5)
        rate = (facts["trustworthy"] - table.histo().loc[6:].sum()) / table.total
        goal = verdict("", "none missed, 0 to 0.001", not missed and 0 <= rate <= 0.001)
        row("its trustworthy rate", f"{rate:+.5f}; {missed} missed", "", *goal)

    def compress(self) -> None:
        counting = self.dkmer_count(self.workloads.genome("536"), 21)
        commands = {"count": counting}
        for method in GOALS:
            output = "-o", self.out / "map.zarr", "--force", "--method", method
            commands[method] = self.dkmer("compress", self.out / "table.zarr", *output)
        in_turn(commands, 1)
        costs = in_turn(commands, self.repeats)
        for method in GOALS:
            ratio = costs[method].seconds / costs["count"].seconds
            goal = verdict(f"{ratio:.1f} of its time", "≤ 2", ratio <= 2)
            row(
                f"`compress` EColi_536, {method}", costs[method], f"`count` {costs['count']}", *goal
            )

    def maps(self) -> None:
        tables = {
            "genome": dkmer.count(self.workloads.genome("536"), k=21),
            "reads": dkmer.count(self.workloads.files("reads")[0], k=21),
            "documents": dkmer.count(self.workloads.files("real"), k=21, document_frequency=True),
        }
        variants = [{"method": method} for method in GOALS]
        variants[1:1] = [{"method": "amb", "delta": 2}, {"method": "amb", "presence": 0.01}]
        variants.insert(-2, {"method": "setmin", "epsilon": 0.001})
        for name, table in tables.items():
            kmers = np.random.default_rng(0).choice(table.to_dask()[0].compute(), 2_000_000)
            measured = {}
            for options in variants:
                map = table.compress(self.out / "map.zarr", force=True, **options)
                facts = map.evaluate(table) | map.info() | {"ns": self.query_time(map, kmers)}
                label = " ".join(f"--{o} {v}" for o, v in options.items()).removeprefix("--method ")
                measured[label], error = facts, facts["total_error"] / table.total
                errors = f"{facts['wrong_fraction']:.2%}", f"{error:.4f}", facts["max_error"]
                cells = f"{facts['bits_per_kmer']:.3f}", *(errors if error else [""] * 3)
                row(name, f"`{label}`", *cells, f"{facts['ns']:.0f}", header=MAP_HEADER)
            entropy = f"*entropy of {len(table):,} counts*", f"{facts['entropy']:.3f}"
            row(name, *entropy, *[""] * 4, header=MAP_HEADER)
            if name == "genome":
                self.map_goals(measured)

    def map_goals(self, measured: dict[str, dict]) -> None:
        for method, goal in GOALS.items():
            if goal:
                bits, ns = measured[method]["bits_per_kmer"], measured[method]["ns"]
                limit(f"`{method}` of EColi_536", f"{bits:.3f} bits a k-mer", bits, goal[0])
                limit("a batch `query` of it, one core", f"{ns:.0f} ns a k-mer", ns, goal[1])
        own = measured["setmin"]
        errors = [measured[name]["total_error"] for name in ("setmin", "maxmin", "countmin")]
        met = errors[0] <= 0.01 * own["total"] and errors[0] < errors[1] < errors[2]
        shown = f"{errors[0]:,}, with R={own['rows']} and B={own['columns']:,}"
        peers = f"Max-Min {errors[1]:,}; Count-Min {errors[2]:,}"
        goal = f"≤ {own['total'] // 100:,}, and in that order"
        row("Set-Min's total error", shown, peers, *verdict("", goal, met))

    def query_time(self, map: dkmer.CountMap, kmers: np.ndarray) -> float:
        """From letters to counts, in random order, on one core."""
        times = []
        for _ in range(self.repeats + 1):
            start = time.perf_counter()
            map.query(kmers, threads=1)
            times.append((time.perf_counter() - start) / len(kmers) * 1e9)
        return statistics.median(times[1:])
