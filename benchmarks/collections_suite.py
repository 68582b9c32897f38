"""Sketching, comparing and searching, beside Mash, kmer-db, sourmash and QuickTree."""

import itertools

import numpy as np

import dkmer
from benchmarks.measure import Command, bytes_in, program, run
from benchmarks.report import CHECKS, COMPARING, SIZES, Table
from benchmarks.suite import Suite
from dkmer.sketches.bucketed.segments import BucketReader

DECYCLING = Table(
    "Decycling",
    ("scaled", "Option", "Share kept, times scaled", "Super-k-mers a k-mer", "Bits a k-mer"),
)


class Collections(Suite):
    NAMES = ("sketch", "fracminhash", "clonal", "diverse", "small", "containment", "decycling")
    mash = program("mash")
    kmer_db = program("kmer-db")

    def dkmer_compare(self, name: str, *options: object) -> Command:
        return self.dkmer("compare", self.out / f"{name}.zarr", *options)

    def mash_sketch(self, name: str, *options: object) -> Command | None:
        files = "-o", self.out / name, "-l", self.listing(name)
        return self.mash and [self.mash, "sketch", "-k", 31, "-p", self.threads, *options, *files]

    def mash_triangle(self, name: str, *options: object) -> Command | None:
        if not self.mash:
            return None
        run(self.mash_sketch(name, "-s", 5000))  # That is as many hashes as dkmer keeps k-mers.
        return [self.mash, "triangle", "-p", self.threads, *options, self.out / f"{name}.msh"]

    def mash_dist(self, *files: object) -> Command | None:
        return self.mash and [self.mash, "dist", "-p", self.threads, *files]

    def kmer_db_build(self, name: str) -> Command | None:
        # At k=31 kmer-db needs more than 24 GB.
        options = "-k", 21, "-f", 0.01, "-t", self.threads, self.listing(name)
        return self.kmer_db and [self.kmer_db, "build", *options, self.out / f"{name}.db"]

    def kmer_db_compare(self, name: str, mode: str) -> Command | None:
        files = self.out / f"{name}.db", self.out / "table.csv"
        return self.kmer_db and [self.kmer_db, mode, "-t", self.threads, *files]

    def sketch(self) -> None:
        for name, job in (("genomes", "`sketch` *genomes*"), ("genomes_gz", "The same, gzipped")):
            commands = {"dkmer": self.dkmer_sketch(name), "Mash": self.mash_sketch(name)}
            COMPARING.add_costs(job, self.time(commands, warm=name))

    def fracminhash(self) -> None:
        sourmash = program("sourmash")
        files = "--from-file", self.listing("genomes"), "-o", self.out / "genomes.sig"
        commands = {
            "dkmer": self.dkmer_sketch("genomes", "--method", "fracminhash"),
            "sourmash": sourmash and [sourmash, "sketch", "dna", "-p", "k=31,scaled=1000", *files],
        }
        costs = self.time(commands, warm="genomes")
        COMPARING.add_costs("`sketch --method fracminhash` *genomes*", costs, by_cpu=True)

    def clonal(self) -> None:
        store = self.out / "clonal.zarr"
        commands = {"dkmer": self.dkmer_sketch("clonal"), "kmer-db": self.kmer_db_build("clonal")}
        building = self.time(commands, warm="clonal")
        commands = {
            "dkmer": self.dkmer_compare("clonal", "--format", "phylip", "--metric", "mash"),
            "Mash": self.mash_triangle("clonal"),
            "kmer-db": self.kmer_db_compare("clonal", "all2all"),
        }
        comparing = self.time(commands)
        COMPARING.add_costs("`compare` *clonal*, from sketches to Mash distances", comparing)
        both = {name: cost.then(comparing[name]) for name, cost in building.items()}
        COMPARING.add_costs("The same, with the sketching", both)
        of_ani = self.time({"dkmer": self.dkmer_compare("clonal", "--format", "phylip")})
        COMPARING.add_costs(
            "From sketches to a matrix of ANI",
            of_ani | {name: cost for name, cost in comparing.items() if name == "Mash"},
        )

        matrix = self.out / "clonal.phy"
        run(commands["dkmer"], keep=matrix)
        quicktree = program("quicktree")
        commands = {
            "dkmer": self.dkmer("tree", store),
            "QuickTree": quicktree and [quicktree, "-in", "m", matrix],
        }
        COMPARING.add_costs("`tree` of *clonal*", self.time(commands))

        peers = {"Mash": self.out / "clonal.msh", "kmer-db": self.out / "clonal.db"}
        sizes = [
            f"{name}: {bytes_in(path) / 1e6:.1f} MB"
            for name, path in peers.items()
            if path.exists()
        ]
        SIZES.add("Sketches of *clonal*", f"{bytes_in(store) / 1e6:.2f} MB", "; ".join(sizes))

    def diverse(self) -> None:
        store = self.out / "diverse.zarr"
        for command in filter(None, [self.dkmer_sketch("diverse"), self.kmer_db_build("diverse")]):
            run(command)
        commands = {
            "dkmer": self.dkmer_compare("diverse"),
            "Mash": self.mash_triangle("diverse", "-E", "-d", 0.99),
            "kmer-db": self.kmer_db_compare("diverse", "all2all-sp"),
        }
        COMPARING.add_costs("`compare` *diverse*, from sketches to pairs", self.time(commands))
        query = self.workloads.files("diverse")[0]
        commands = {
            "dkmer": self.dkmer("search", store, query),
            "Mash": self.mash_dist(self.out / "diverse.msh", query),
        }
        COMPARING.add_costs("`search` *diverse* for one genome", self.time(commands))
        bits = 8 * bytes_in(store) / dkmer.open(store).sizes.sum()
        SIZES.add("Sketches of *diverse*", f"{bits:.2f} bits a sampled k-mer", "")

    def small(self) -> None:
        pair = [self.workloads.genome(strain) for strain in ("MG1655-K12", "536")]
        commands = {"dkmer": self.dkmer("compare", *pair), "Mash": self.mash_dist(*pair)}
        COMPARING.add_costs("`compare` two files of *E. coli*", self.time(commands))
        pair = self.workloads.files("tiny")
        commands = {"dkmer": self.dkmer("compare", *pair), "Mash": self.mash_dist(*pair)}
        COMPARING.add_costs("`compare` two files of 1 kbp", self.time(commands))

    def containment(self) -> None:
        files = self.workloads.files("real")
        estimate = dkmer.compare(files, threads=self.threads).matrix("containment")
        exact = dkmer.compare(files, scaled=1, threads=self.threads).matrix("containment")
        species = np.array([name.split("_")[0] for name in exact.index])
        is_same = (species[:, None] == species) & ~np.eye(len(species), dtype=bool)
        error = np.sqrt(np.mean((estimate - exact).to_numpy()[is_same] ** 2))
        CHECKS.add(
            "Containment within the species of *real*, against its exact value",
            f"A root mean square error of {error:.4f}",
        )

    def decycling(self) -> None:
        genome = self.workloads.genome("536")
        store = self.out / "decycling.zarr"
        distinct = int(dkmer.sketch(genome, scaled=1).sizes[0])
        for scaled, decycling in itertools.product((2, 10, 100), (False, True)):
            made = dkmer.sketch(genome, store, scaled=scaled, decycling=decycling, force=True)
            kept = int(made.sizes[0])
            superkmers = BucketReader(made._sketches).extent()[:, 1].sum()
            DECYCLING.add(
                scaled,
                "`--decycling`" if decycling else "",
                f"{kept * scaled / distinct:.3f}",
                f"{superkmers / kept:.4f}",
                f"{8 * bytes_in(store) / kept:.2f}",
            )
