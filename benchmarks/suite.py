"""The benchmarks. Each prints rows of: job, dkmer, peer, result, goal."""

import importlib.util
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import Command, Cost, bytes_in, in_turn, program, row, run, verdict
from benchmarks.workloads import Workloads, sequence_of

NAMES = ("startup", "scan", "sketch", "clonal", "diverse", "accuracy")


class Suite:
    def __init__(self, workloads: Workloads, out: Path, threads: int, repeats: int) -> None:
        self.workloads, self.out, self.threads, self.repeats = workloads, out, threads, repeats
        self.mash, self.kmer_db = program("mash"), program("kmer-db")
        for name in ("mash", "kmer-db"):
            if not program(name):
                print(f"{name} is not installed, and is left out", file=sys.stderr)
        run(self.dkmer("demo"))  # compiles
        run(self.tiny_sketch)

    def dkmer(self, *arguments: object) -> Command:
        return [program("dkmer"), *arguments, "--threads", self.threads]

    @property
    def tiny_sketch(self) -> Command:
        return self.dkmer_sketch("tiny", "--scaled", 1)

    def dkmer_sketch(self, name: str, *options: object) -> Command:
        store = self.out / f"{name}.zarr"
        return self.dkmer(
            "sketch", "--from-file", self.listing(name), "-o", store, "--force", *options
        )

    def dkmer_compare(self, name: str, *options: object) -> Command:
        return self.dkmer("compare", self.out / f"{name}.zarr", *options)

    def mash_sketch(self, name: str, *options: object) -> Command | None:
        files = "-o", self.out / name, "-l", self.listing(name)
        return self.mash and [self.mash, "sketch", "-k", 31, "-p", self.threads, *options, *files]

    def mash_triangle(self, name: str, *options: object) -> Command | None:
        if not self.mash:
            return None
        run(self.mash_sketch(name, "-s", 5000))  # as many hashes as dkmer keeps k-mers
        return [self.mash, "triangle", "-p", self.threads, *options, self.out / f"{name}.msh"]

    def kmer_db_build(self, name: str) -> Command | None:
        # At k=31 kmer-db needs more than 24 GB.
        options = "-k", 21, "-f", 0.01, "-t", self.threads, self.listing(name)
        return self.kmer_db and [self.kmer_db, "build", *options, self.out / f"{name}.db"]

    def kmer_db_compare(self, name: str, mode: str) -> Command | None:
        files = self.out / f"{name}.db", self.out / "table.csv"
        return self.kmer_db and [self.kmer_db, mode, "-t", self.threads, *files]

    def listing(self, name: str) -> Path:
        path = self.out / f"{name}.list"
        path.write_text("".join(f"{file}\n" for file in self.workloads.files(name)))
        return path

    def time(self, commands: dict[str, Command | None], warm: str = "tiny") -> dict[str, Cost]:
        return in_turn(commands, self.repeats, self.workloads.files(warm))

    def startup(self) -> None:
        commands = {
            "`--help`": ([program("dkmer"), "--help"], 0.2),
            "`sketch` tiny": (self.tiny_sketch, 1.5),
            "`compare` its store": (self.dkmer_compare("tiny"), 1.5),
            "`compare` tiny": (self.dkmer("compare", *self.workloads.files("tiny")), 1.5),
        }
        costs = self.time({job: command for job, (command, _) in commands.items()})
        for job, (_, most) in commands.items():
            row(job, costs[job], "", *verdict("", f"≤ {most} s", costs[job].seconds <= most))
        with tempfile.TemporaryDirectory() as empty:
            cost = run(["env", f"DKMER_CACHE_DIR={empty}", *self.dkmer("demo")])
        row("the first `demo`, compiling", cost, "", *verdict("", "≤ 20 s", cost.seconds <= 20))

    def scan(self) -> None:
        """From letters in memory to the sorted sketch, on one core."""
        from dkmer.sequences.chunks import Chunk
        from dkmer.sequences.reader import Reader
        from dkmer.sequences.sources import Source
        from dkmer.structures.superkmer.normalise import normalise
        from dkmer.structures.superkmer.scan import Scanner
        from dkmer.structures.superkmer.scheme import Scheme

        genome, scheme = sequence_of(self.workloads.files("real")[0]), Scheme(31, 15, 100)
        reader, scanner = Reader(scheme.k, per_record=False), Scanner(scheme)

        def ours() -> None:
            pieces = reader.read(Chunk(Source.in_memory("", [genome])), 0)
            normalise(np.concatenate([rows for p in pieces for rows in scanner.scan(p)]), scheme)

        scans = {"dkmer": ours}
        if importlib.util.find_spec("pysylph"):
            import pysylph

            sketcher = pysylph.Sketcher()
            scans["sylph"] = lambda: sketcher.sketch_genome("", [genome], profiling=False)
        times: dict[str, list[float]] = {name: [] for name in scans}
        for _ in range(20 * self.repeats):
            for name, scan in scans.items():
                start = time.perf_counter()
                scan()
                times[name].append((time.perf_counter() - start) / len(genome) * 1e9)
        own, *peer = (statistics.median(one) for one in times.values())
        cells = ["", "", ""]
        if peer:
            goal = verdict(f"{peer[0] / own:.1f}x", "≥ 2x", peer[0] >= 2 * own)
            cells = [f"sylph {peer[0]:.2f} ns a base", *goal]
        row("scan a genome in memory, one core", f"{own:.2f} ns a base", *cells)

    def sketch(self) -> None:
        for name, least in (("genomes", 6), ("genomes_gz", 5)):
            run(self.dkmer_sketch(name))
            commands = {"dkmer": self.dkmer_sketch(name), "tiny": self.tiny_sketch}
            costs = self.time(commands | {"Mash": self.mash_sketch(name)}, warm=name)
            speedup(f"`sketch` {name}", costs, "Mash", least)
            if name == "genomes":
                speedup(f"`sketch` {name}, net", costs, "Mash", 15, net=True)
                peak = costs["dkmer"].megabytes
                row("its memory", f"{peak:.0f} MB", "", *verdict("", "≤ 500 MB", peak <= 500))

    def clonal(self) -> None:
        commands = {"dkmer": self.dkmer_sketch("clonal"), "kmer-db": self.kmer_db_build("clonal")}
        building = self.time(commands, warm="clonal")
        comparing = self.time(
            {
                "dkmer": self.dkmer_compare("clonal", "--format", "phylip"),
                "tiny": self.dkmer_compare("tiny", "--format", "phylip"),
                "kmer-db": self.kmer_db_compare("clonal", "all2all"),
                "Mash": self.mash_triangle("clonal"),
            }
        )
        speedup("`compare` clonal, to PHYLIP", comparing, "Mash", 20)
        speedup("`compare` clonal, to PHYLIP, net", comparing, "kmer-db", 1, net=True)
        both = {
            name: Cost(cost.seconds + comparing[name].seconds, max(cost[1], comparing[name][1]))
            for name, cost in building.items()
        }
        speedup("`sketch`, then `compare`, clonal", both, "kmer-db", 2.5)
        size = bytes_in(self.out / "clonal.zarr") / 1e6
        peer = f"kmer-db {bytes_in(self.out / 'clonal.db') / 1e6:.2f} MB" if self.kmer_db else ""
        row("store of clonal", f"{size:.2f} MB", peer, *verdict("", "≤ 1.5 MB", size <= 1.5))

    def diverse(self) -> None:
        for command in filter(None, [self.dkmer_sketch("diverse"), self.kmer_db_build("diverse")]):
            run(command)
        costs = self.time(
            {
                "dkmer": self.dkmer_compare("diverse"),
                "tiny": self.dkmer_compare("tiny"),
                "kmer-db": self.kmer_db_compare("diverse", "all2all-sp"),
                "Mash": self.mash_triangle("diverse", "-E", "-d", 0.99),
            }
        )
        speedup("`compare` diverse, to pairs", costs, "Mash", 30)
        speedup("`compare` diverse, to pairs, net", costs, "kmer-db", None, net=True)
        store = self.out / "diverse.zarr"
        bits = 8 * bytes_in(store) / dkmer.open(store).sizes.sum()
        row("store of diverse", f"{bits:.2f} bits a k-mer", "", *verdict("", "≤ 6", bits <= 6))

    def accuracy(self) -> None:
        files = self.workloads.files("real")
        estimate, exact = (
            dkmer.compare(files, scaled=scaled, threads=self.threads).matrix("containment")
            for scaled in (None, 1)
        )
        species = np.array([name.split("_")[0] for name in exact.index])
        same = (species[:, None] == species) & ~np.eye(len(species), dtype=bool)
        error = np.sqrt(np.mean((estimate - exact).to_numpy()[same] ** 2))
        goal = verdict("", "≤ 0.010", error <= 0.010)
        row("containment on real, same species", f"RMS error {error:.4f}", "", *goal)


def speedup(
    job: str, costs: dict[str, Cost], peer: str, least: float | None, net: bool = False
) -> None:
    """Print how many times as fast as a peer dkmer is; net, without its time on the tiny input."""
    own = costs["dkmer"].seconds - (costs["tiny"].seconds if net else 0)
    shown = f"{own:.2f} s" if net else costs["dkmer"]
    if peer not in costs or own <= 0:
        row(job, shown, "", "", "")
        return
    ratio = costs[peer].seconds / own
    goal = (
        verdict(f"{ratio:.1f}x", f"≥ {least}x", ratio >= least) if least else (f"{ratio:.1f}x", "")
    )
    row(job, shown, f"{peer} {costs[peer]}", *goal)
