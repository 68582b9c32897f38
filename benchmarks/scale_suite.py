"""A recombining species, a diverse one, a million genomes, and many queries."""

import sys
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import Command, Cost, bytes_in, program, run
from benchmarks.report import COMPARING, GROWTH, SIZES
from benchmarks.suite import Suite
from benchmarks.workloads import BASES, substituted

_SPECIES = "--per-record", "-k", 21, "--scaled", 10
_MILLION = "--per-record", "--scaled", 4
_AT_95 = "cluster", "--threshold", 0.95


class Scale(Suite):
    NAMES = (
        "species",
        "copies",
        "million",
        "queries",
        "lasting",
        "one_cluster",
        "pictures",
        "reduce",
        "sparse_matrix",
    )

    def _sketch(self, name: str, files: int, *options: object) -> tuple[Path, Cost]:
        """Sketch a workload's first files. Those of *species* and *million* have 1,000 genomes."""
        store = self.out / f"{name}-{files}.zarr"
        inputs = self.workloads.files(name)[:files]
        return store, run(self.dkmer("sketch", *inputs, *options, "-o", store, "--force"))

    def species(self) -> None:
        small, _ = self._sketch("species", 6, *_SPECIES)
        large, _ = self._sketch("species", 20, *_SPECIES)
        memory = "--memory", "2GB"
        commands = {
            "dkmer": self.dkmer("compare", small, "--top", 5, *memory),
            "kmer-db": self._kmer_db(self.workloads.files("species")[:6]),
        }
        COMPARING.add_costs("`compare --top 5` 6,000 of *species*", self.time(commands))
        jobs = {
            "`compare --top 5` all 20,000 of *species*": ("compare", "--top", 5),
            "`cluster` them at 0.95": ("cluster", "--threshold", 0.95),
            "`cluster` them at 0.995": ("cluster", "--threshold", 0.995),
            "`tree` of them": ("tree",),
        }
        for job, arguments in jobs.items():
            self._growth(job, [*arguments, *memory], large, small, "6,000")

    def _kmer_db(self, files: list[Path]) -> Command | None:
        if not (kmer_db := program("kmer-db")):
            return None
        listing = self.out / "species.list"
        database = self.out / "species.db"
        listing.write_text("".join(f"{file}\n" for file in files))
        options = "-k", 21, "-f", 0.1, "-multisample-fasta", "-t", self.threads
        run([kmer_db, "build", *options, listing, database])
        return [kmer_db, "all2all", "-t", self.threads, database, self.out / "table.csv"]

    def copies(self) -> None:
        """Fewer genomes must never take longer, and nor should another choice of as many."""
        files = self.workloads.files("copies")
        store = self.out / "copies.zarr"
        command = self.dkmer("compare", store, "--format", "matrix", "--metric", "jaccard")
        for count in (100, 300, 500, 1000):
            costs = []
            for first in range(0, len(files) - count + 1, count)[:3]:
                run(self.dkmer("sketch", *files[first : first + count], "-o", store, "--force"))
                costs.append(self.time({"dkmer": command})["dkmer"])
            others = "; ".join(f"As many others: {cost}" for cost in costs[1:])
            GROWTH.add(f"`compare` {count:,} of *copies*, to a matrix of Jaccard", costs[0], others)

    def million(self) -> None:
        memory = "--memory", "4GB"
        small, smaller = self._sketch("million", 100, *_MILLION, *memory)
        large, larger = self._sketch("million", 1000, *_MILLION, *memory)
        GROWTH.add("`sketch` *million*", larger, f"100,000: {smaller}")
        SIZES.add("Sketches of *million*", f"{bytes_in(large) / 1e6:,.0f} MB", "")
        jobs = {
            "`compare` it, to pairs": ("compare",),
            "`cluster` it at 0.95": _AT_95,
            "The same, with single linkage": (*_AT_95, "--linkage", "single"),
        }
        for job, arguments in jobs.items():
            self._growth(job, [*arguments, *memory], large, small, "100,000")
        query = self.out / "query.fa"
        query.write_bytes(b">" + self.workloads.files("million")[0].read_bytes().split(b">")[1])
        costs = self.time({"dkmer": self.dkmer("search", large, query)})
        GROWTH.add("`search` it for one genome", costs["dkmer"], "")

    def lasting(self) -> None:
        store, _ = self._sketch("million", 100, *_MILLION)
        genomes = dkmer.open(store)
        new = set(genomes.names[::1000])
        table = self.out / "earlier.tsv"
        earlier = genomes.select([name for name in genomes.names if name not in new])
        earlier.cluster(table, threshold=0.95, force=True)
        anew = self.dkmer(*_AT_95, store)
        costs = self.time({"dkmer": [*anew, "--previous", table], "anew": anew})
        job = "`cluster --previous`, with 100 new among 100,000 of it"
        GROWTH.add(job, costs["dkmer"], f"Anew: {costs['anew']}")

    def one_cluster(self) -> None:
        large, small = (self._near_identical(count) for count in (20_000, 2_000))
        for linkage in ("greedy", "single"):
            job = f"`cluster --align` 20,000 near-identical genomes of 5 kbp, {linkage}"
            self._growth(job, [*_AT_95, "--align", "--linkage", linkage], large, small, "2,000")

    def _near_identical(self, count: int) -> Path:
        rng = np.random.default_rng(0)
        ancestor = rng.integers(4, size=5000, dtype=np.uint8)
        path = self.out / f"near-identical-{count}.fa"
        with path.open("wb") as file:
            for number in range(count):
                letters = BASES[substituted(ancestor, 0.001, rng)].tobytes()
                file.write(b">genome%d\n%s\n" % (number, letters))
        store = path.with_suffix(".zarr")
        run(self.dkmer("sketch", path, *_SPECIES, "--sequences", "-o", store, "--force"))
        return store

    def pictures(self) -> None:
        related = self._near_identical(10_000)
        many, _ = self._sketch("million", 100, *_MILLION)
        jobs = {
            "A heat map of 10,000 near-identical genomes": (related, "heat.png"),
            "A page of 100,000 of *million*": (many, "page.html"),
        }
        for job, (store, name) in jobs.items():
            command = self.dkmer("plot", store, "-o", self.out / name, "--force", "--memory", "1GB")
            cost = self.time({"dkmer": command})["dkmer"]
            GROWTH.add(job, cost, f"The file has {(self.out / name).stat().st_size / 1e6:.1f} MB")

    def reduce(self) -> None:
        script = (
            "import sys, dkmer; "
            "dkmer.reduce(sys.argv[2:], len, int.__add__, threads=int(sys.argv[1]))"
        )
        files = self.workloads.files("genomes")
        commands = {one: [sys.executable, "-c", script, one, *files] for one in "12"}
        costs = self.time(commands, warm="genomes")
        GROWTH.add(
            "`reduce` *genomes*, only counting, on one thread", costs["1"], f"Two: {costs['2']}"
        )

    def sparse_matrix(self) -> None:
        """Ten times the samples have ten times the values, in a hundred times the cells."""
        options = "--per-record", "--scaled", 100
        large, small = (self._sketch("million", files, *options)[0] for files in (20, 2))
        arguments = ["matrix", "-o", self.out / "matrix.zarr", "--force"]
        self._growth(
            "`matrix` of 20,000 of *million*, at scaled 100", arguments, large, small, "2,000"
        )

    def _growth(self, job: str, arguments: list, large: Path, small: Path, count: str) -> None:
        """Time one command on two stores, of which the smaller has `count` genomes."""
        commands = {"dkmer": self.dkmer(*arguments, small), "large": self.dkmer(*arguments, large)}
        costs = self.time(commands)
        GROWTH.add(job, costs["large"], f"{count}: {costs['dkmer']}")

    def queries(self) -> None:
        """The queries are of the store's own species, and so are related to it and each other."""
        store, _ = self._sketch("species", 1, *_SPECIES)
        files = self.workloads.files("species")
        for command, *options in (("search", "--top", 5), ("gather",)):
            asking = self.dkmer(command, store, "--per-record", *options)
            costs = self.time({"dkmer": [*asking, files[1]], "more": [*asking, *files[1:11]]})
            job = f"`{command}` 1,000 of *species* for 10,000 others"
            GROWTH.add(job, costs["more"], f"For 1,000: {costs['dkmer']}")
