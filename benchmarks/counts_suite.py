"""Counting and classifying, beside KMC and Jellyfish."""

import shutil
import subprocess
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import Command, bytes_in, program, run
from benchmarks.report import CHECKS, COUNTING, SIZES
from benchmarks.suite import Suite


class Counts(Suite):
    NAMES = ("count", "sets", "matrix", "classify")
    kmc = program("kmc")
    jellyfish = program("jellyfish")

    def dkmer_count(self, path: Path, k: int = 31, name: str = "table") -> Command:
        output = "-o", self.out / f"{name}.zarr", "--force"
        return self.dkmer("count", path, "-k", k, "--memory", "1GB", *output)

    def kmc_count(self, path: Path, k: int = 31, name: str = "table") -> Command | None:
        options = f"-k{k}", "-m2", "-ci1", "-cs65535", f"-t{self.threads}"
        return self.kmc and [self.kmc, *options, path, self.out / name, self.out]

    def count(self) -> None:
        plain, gzipped = self.workloads.files("reads")
        jobs = {
            "`count` *reads*, k=55": (plain, 55),
            "`count` *reads*, k=31": (plain, 31),
            "The same, gzipped": (gzipped, 31),
        }
        for job, (path, k) in jobs.items():
            commands = {"dkmer": self.dkmer_count(path, k), "KMC": self.kmc_count(path, k)}
            COUNTING.add_costs(job, self.time(commands, warm="reads"))
        table = self.out / "table.zarr"
        peer = ""
        if self.kmc:
            peer = f"KMC: {sum(map(bytes_in, self.out.glob('table.kmc_*'))) / 1e6:.0f} MB"
            self._check_against_kmc(table)
        SIZES.add("The 31-mers of *reads*, with counts", f"{bytes_in(table) / 1e6:.0f} MB", peer)

    def _check_against_kmc(self, table: Path) -> None:
        theirs = self.out / "kmc.txt"
        run(["kmc_tools", "transform", self.out / "table", "dump", "-s", theirs])
        script = '"$0" dump -q "$1" | LC_ALL=C sort | cmp -s - "$2"'
        differs = subprocess.run(["sh", "-c", script, program("dkmer"), table, theirs]).returncode
        CHECKS.add(
            f"The {len(dkmer.open(table)):,} k-mers of *reads* and their counts, against KMC's",
            "**Different**" if differs else "The same",
        )

    def sets(self) -> None:
        """Two read sets of one genome share its k-mers, and not their errors."""
        names = "reads", "more_reads"
        for name in names:
            reads = self.workloads.files(name)[0]
            run(self.dkmer_count(reads, name=name))
            if self.kmc:
                run(self.kmc_count(reads, name=name))
        tables = [self.out / f"{name}.zarr" for name in names]
        output = "-o", self.out / "result.zarr", "--force", "--memory", "1GB"
        simple = "kmc_tools", f"-t{self.threads}", "simple", *(self.out / name for name in names)
        for ours, theirs in (("intersect", "intersect"), ("subtract", "kmers_subtract")):
            commands = {
                "dkmer": self.dkmer(ours, *tables, *output),
                "KMC": self.kmc and [*simple, theirs, self.out / "result"],
            }
            COUNTING.add_costs(f"`{ours}` two tables of *reads*", self.time(commands))

    def matrix(self) -> None:
        tables = []
        for path in self.workloads.files("genomes"):
            tables.append(self.out / f"{path.stem}.zarr")
            dkmer.count(path, tables[-1])
        run(self.dkmer_sketch("genomes"))
        output = "-o", self.out / "matrix.zarr", "--force", "--memory", "2GB"
        jobs = {
            "`matrix --min-samples 2` of the 300 tables of *genomes*": [
                *tables,
                "--min-samples",
                2,
            ],
            "`matrix` of their sketches": [self.out / "genomes.zarr"],
        }
        for job, inputs in jobs.items():
            run(self.dkmer("matrix", inputs[0], *output))
            COUNTING.add_costs(job, {"dkmer": run(self.dkmer("matrix", *inputs, *output))})
        for table in tables:
            shutil.rmtree(table)

    def classify(self) -> None:
        reads = self.workloads.files("reads")[0]
        folder = self.out / "classified"
        options = "-m", 31, "-C", "-s", "32M", "-t", self.threads, "-o", self.out / "counts.jf"
        commands = {
            "dkmer": self.dkmer("classify", reads, "-o", folder, "--force"),
            "Jellyfish": self.jellyfish and [self.jellyfish, "count", *options, reads],
        }
        COUNTING.add_costs("`classify` *reads*", self.time(commands, warm="reads"))
        facts = dkmer.open(folder / "filter.zarr").info()
        table = dkmer.count(reads)
        bits = 8 * facts["bytes"] / table.total
        SIZES.add("The filter of `classify`", f"{bits:.2f} bits a k-mer of the input", "")
        missed = np.count_nonzero(table.query(from_file=folder / "erroneous.txt") > 5)
        wrong = (facts["trustworthy"] - table.histo().loc[6:].sum()) / facts["trustworthy"]
        CHECKS.add(
            "The trustworthy k-mers that `classify` lists for *reads*",
            f"{missed} are missed, and {wrong:.2%} of the list are wrong",
        )
