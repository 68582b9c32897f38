"""A recombining species, a million genomes, many queries, and the earlier release as a peer."""

import tempfile
from pathlib import Path

from benchmarks.measure import Command, Cost, bytes_in, in_turn, program, row, run, verdict
from benchmarks.suite import RELEASE, Suite, speedup

_SPECIES = "--per-record", "-k", 21, "--scaled", 10
_MILLION = "--per-record", "--scaled", 4


class Scale(Suite):
    NAMES = ("species", "million", "queries", "earlier")

    def _sketch(self, name: str, files: int, *options: object) -> tuple[Path, Cost]:
        """Sketch a workload's first files, which have a thousand genomes each."""
        store = self.out / f"{name}-{files}.zarr"
        inputs = self.workloads.files(name)[:files]
        return store, run(self.dkmer("sketch", *inputs, *options, "-o", store, "--force"))

    def species(self) -> None:
        small, _ = self._sketch("species", 6, *_SPECIES)
        large, _ = self._sketch("species", 20, *_SPECIES)
        top = "--top", 5, "--memory", "2GB"
        run(self.dkmer("compare", small, *top))
        commands = {
            "dkmer": self.dkmer("compare", small, *top),
            "kmer-db": self._kmer_db(self.workloads.files("species")[:6]),
            RELEASE: self._release_on_own_store(self.workloads.files("species")[:6], *top),
        }
        costs = self.time(commands)
        speedup("`compare --top 5` 6,000 of species", costs, "kmer-db", 3)
        speedup("the same", costs, RELEASE, None)
        self._growth("`compare --top 5` all 20,000", "compare", small, large, top, 12)
        for threshold in (0.95, 0.995):
            job = f"`cluster` all 20,000 at {threshold}"
            options = "--threshold", threshold, "--memory", "2GB"
            self._growth(job, "cluster", small, large, options, 12)

    def _kmer_db(self, files: list[Path]) -> Command | None:
        if not (kmer_db := program("kmer-db")):
            return None
        listing, database = self.out / "species.list", self.out / "species.db"
        listing.write_text("".join(f"{file}\n" for file in files))
        options = "-k", 21, "-f", 0.1, "-multisample-fasta", "-t", self.threads
        run([kmer_db, "build", *options, listing, database])
        return [kmer_db, "all2all", "-t", self.threads, database, self.out / "table.csv"]

    def _release_on_own_store(self, files: list[Path], *options: object) -> Command | None:
        store = self.out / "release.zarr"
        if sketching := self.release("sketch", *files, *_SPECIES, "-o", store, "--force"):
            run(sketching)
            run(self.release("compare", *self.workloads.files("tiny")))
        return self.release("compare", store, *options)

    def million(self) -> None:
        small, _ = self._sketch("million", 100, *_MILLION)
        large, cost = self._sketch("million", 1000, *_MILLION, "--memory", "4GB")
        row("`sketch` million", cost, "", "", "")
        row("its store", f"{bytes_in(large) / 1e6:,.0f} MB", "", "", "")
        memory = "--memory", "4GB"
        self._growth("`compare` million, to pairs", "compare", small, large, memory, 13)
        options = "--threshold", 0.95, *memory
        self._growth("`cluster` million at 0.95", "cluster", small, large, options, 13)

    def _growth(
        self, job: str, command: str, small: Path, large: Path, options: tuple, most: int
    ) -> None:
        """Print how a job's time grows from one store to a larger one."""
        commands = {store: self.dkmer(command, store, *options) for store in (small, large)}
        run(commands[small])
        smaller, larger = in_turn(commands, self.repeats).values()
        count = int(small.stem.split("-")[1])
        _growth_row(job, larger, f"{count},000 of them", smaller, most)

    def queries(self) -> None:
        """The queries are of the store's own species, and so are related to it and each other."""
        store, _ = self._sketch("species", 1, *_SPECIES)
        files = self.workloads.files("species")
        for command, options in (("search", ("--top", 5)), ("gather", ())):
            commands = {
                count: self.dkmer(command, store, *files[1 : 1 + count], "--per-record", *options)
                for count in (1, 10)
            }
            run(commands[1])
            fewer, more = in_turn(commands, self.repeats).values()
            job = f"`{command}` 10,000 of species in 1,000 others"
            _growth_row(job, more, "1,000 queries", fewer, 12)

    def earlier(self) -> None:
        """Each release reads its own store, since the earlier cannot read the later's."""
        reads = self.workloads.files("reads")[0]

        def sketching(name: str, *options: object) -> list[object]:
            return ["sketch", "--from-file", self.listing(name), *options]

        jobs = [
            ("`sketch` tiny", sketching("tiny", "--scaled", 1), "tiny", 1),
            ("`sketch` genomes", sketching("genomes"), "genomes", 1),
            ("`sketch` genomes_gz", sketching("genomes_gz"), "genomes_gz", 1.3),
            (
                "`sketch --method fracminhash` genomes",
                sketching("genomes", "--method", "fracminhash"),
                "genomes",
                2,
            ),
            ("`count` reads.fq, k=31", ["count", reads, "-k", 31], "reads", 1.2),
            ("`count` reads.fq, k=55", ["count", reads, "-k", 55], "reads", 1.5),
            ("`sketch` clonal", sketching("clonal"), "clonal", 1),
            ("`compare` its store, to PHYLIP", ["compare", "--format", "phylip"], "tiny", 1),
            ("`sketch` diverse", sketching("diverse"), "diverse", 1),
            ("`compare` its store, to pairs", ["compare"], "tiny", 1),
        ]
        for job, arguments, workload, least in jobs:
            commands = {}
            for name, make in {"dkmer": self.dkmer, RELEASE: self.release}.items():
                store = self.out / f"{name} {'table' if 'count' in arguments else 'sketches'}.zarr"
                where = [store] if arguments[0] == "compare" else ["-o", store, "--force"]
                commands[name] = make(*arguments, *where)
            in_turn(commands, 1)
            speedup(job, self.time(commands, warm=workload), RELEASE, least)
        self._first_demo()

    def _first_demo(self) -> None:
        costs = {}
        for name, command in {"dkmer": self.dkmer("demo"), RELEASE: self.release("demo")}.items():
            with tempfile.TemporaryDirectory() as empty:
                if command:
                    costs[name] = run(["env", f"DKMER_CACHE_DIR={empty}", *command])
        speedup("the first `demo`, compiling", costs, RELEASE, 1)


def _growth_row(job: str, larger: Cost, peer: str, smaller: Cost, most: int) -> None:
    ratio = larger.seconds / smaller.seconds
    goal = verdict(f"{ratio:.1f} of its time", f"≤ {most}", ratio <= most)
    row(job, larger, f"{peer} {smaller}", *goal)
