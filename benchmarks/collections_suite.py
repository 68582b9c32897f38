"""Sketching and comparing, beside Mash, kmer-db and sylph."""

import importlib.util
import statistics
import tempfile
import time

import numpy as np

import dkmer
from benchmarks.measure import Command, Cost, bytes_in, program, row, run, verdict
from benchmarks.suite import Suite, limit, speedup
from benchmarks.workloads import sequence_of


class Collections(Suite):
    NAMES = ("startup", "scan", "sketch", "clonal", "diverse", "accuracy")
    mash, kmer_db = program("mash"), program("kmer-db")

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

    def startup(self) -> None:
        commands = {
            "`--help`": ([program("dkmer"), "--help"], 0.2),
            "`sketch` tiny": (self.tiny_sketch, 1.5),
            "`compare` its store": (self.dkmer_compare("tiny"), 1.5),
            "`compare` tiny": (self.dkmer("compare", *self.workloads.files("tiny")), 1.5),
        }
        costs = self.time({job: command for job, (command, _) in commands.items()})
        for job, (_, most) in commands.items():
            limit(job, costs[job], costs[job].seconds, most, "s")
        with tempfile.TemporaryDirectory() as empty:
            cost = run(["env", f"DKMER_CACHE_DIR={empty}", *self.dkmer("demo")])
        limit("the first `demo`, compiling", cost, cost.seconds, 20, "s")

    def scan(self) -> None:
        """From letters in memory to the sorted sketch, on one core."""
        from dkmer.sequences.chunks import Chunk
        from dkmer.sequences.reader import Reader
        from dkmer.sequences.sources import Source
        from dkmer.sketches.bucketed.normalise import normalise
        from dkmer.sketches.superkmer.scan import Scanner
        from dkmer.sketches.superkmer.scheme import SuperkmerScheme

        genome, scheme = sequence_of(self.workloads.files("real")[0]), SuperkmerScheme(31, 15, 100)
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
            commands = {"dkmer": self.dkmer_sketch(name)}
            costs = self.time(commands | {"Mash": self.mash_sketch(name)}, warm=name)
            speedup(f"`sketch` {name}", costs, "Mash", least)
            if name == "genomes":
                peak = costs["dkmer"].megabytes
                limit("its memory", f"{peak:.0f} MB", peak, 500, "MB")

    def clonal(self) -> None:
        commands = {"dkmer": self.dkmer_sketch("clonal"), "kmer-db": self.kmer_db_build("clonal")}
        building = self.time(commands, warm="clonal")
        comparing = self.time(
            {
                "dkmer": self.dkmer_compare("clonal", "--format", "phylip"),
                "kmer-db": self.kmer_db_compare("clonal", "all2all"),
                "Mash": self.mash_triangle("clonal"),
            }
        )
        speedup("`compare` clonal, to PHYLIP", comparing, "Mash", 20)
        speedup("`compare` clonal, to PHYLIP", comparing, "kmer-db", 1)
        both = {
            name: Cost(cost.seconds + comparing[name].seconds, max(cost[1], comparing[name][1]))
            for name, cost in building.items()
        }
        speedup("`sketch`, then `compare`, clonal", both, "kmer-db", 2.5)
        size = bytes_in(self.out / "clonal.zarr") / 1e6
        peer = f"kmer-db {bytes_in(self.out / 'clonal.db') / 1e6:.2f} MB" if self.kmer_db else ""
        limit("store of clonal", f"{size:.2f} MB", size, 1.5, "MB", peer)

    def diverse(self) -> None:
        for command in filter(None, [self.dkmer_sketch("diverse"), self.kmer_db_build("diverse")]):
            run(command)
        costs = self.time(
            {
                "dkmer": self.dkmer_compare("diverse"),
                "kmer-db": self.kmer_db_compare("diverse", "all2all-sp"),
                "Mash": self.mash_triangle("diverse", "-E", "-d", 0.99),
            }
        )
        speedup("`compare` diverse, to pairs", costs, "Mash", 30)
        speedup("`compare` diverse, to pairs", costs, "kmer-db", None)
        store = self.out / "diverse.zarr"
        bits = 8 * bytes_in(store) / dkmer.open(store).sizes.sum()
        limit("store of diverse", f"{bits:.2f} bits a k-mer", bits, 6)

    def accuracy(self) -> None:
        files = self.workloads.files("real")
        estimate, exact = (
            dkmer.compare(files, scaled=scaled, threads=self.threads).matrix("containment")
            for scaled in (None, 1)
        )
        species = np.array([name.split("_")[0] for name in exact.index])
        same = (species[:, None] == species) & ~np.eye(len(species), dtype=bool)
        error = np.sqrt(np.mean((estimate - exact).to_numpy()[same] ** 2))
        limit("containment on real, same species", f"RMS error {error:.4f}", error, 0.01)
