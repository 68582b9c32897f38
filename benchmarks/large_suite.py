"""Large collections, FracMinHash beside sourmash, and the questions on real genomes."""

import itertools

import numpy as np

import dkmer
from benchmarks.measure import bytes_in, in_turn, program, row, run, verdict
from benchmarks.suite import Suite, limit, speedup
from benchmarks.workloads import sequence_of
from dkmer.sketches.bucketed.segments import BucketReader


class Large(Suite):
    NAMES = ("fracminhash", "growth", "many", "decycling", "questions")

    def fracminhash(self) -> None:
        ours, sourmash = (
            self.dkmer_sketch("genomes", "--method", "fracminhash"),
            program("sourmash"),
        )
        run(ours)
        files = "--from-file", self.listing("genomes"), "-o", self.out / "genomes.sig"
        theirs = sourmash and [sourmash, "sketch", "dna", "-p", "k=31,scaled=1000", *files]
        costs = self.time({"dkmer": ours, "sourmash": theirs}, warm="genomes")
        speedup("`sketch --method fracminhash` genomes", costs, "sourmash", 6)

    def growth(self) -> None:
        """The smaller net time is a small difference, so it takes many runs."""
        names = "tiny", "diverse", "diverse_20480"
        for name in names[1:]:
            run(self.dkmer_sketch(name))
        commands = {name: self.dkmer("compare", self.out / f"{name}.zarr") for name in names}
        run(commands["diverse"])
        tiny, small, large = (cost.seconds for cost in in_turn(commands, 7 * self.repeats).values())
        ratio = (large - tiny) / (small - tiny)
        goal = verdict(f"{ratio:.1f} of its time", "≤ 12", ratio <= 12)
        peer = f"2,048 of them {small - tiny:.2f} s"
        row("`compare` diverse_20480, net", f"{large - tiny:.2f} s", peer, *goal)

    def many(self) -> None:
        store, query = self.out / "many.zarr", self.out / "query.fa"
        sketching = self.dkmer_sketch("many", "--per-record", "--scaled", 10)
        row("`sketch` many", self.time({"dkmer": sketching}, warm="many")["dkmer"], "", "", "")
        row("its store", f"{bytes_in(store) / 1e6:.0f} MB", "", "", "")
        cost = run(self.dkmer("compare", store))
        met = cost.seconds <= 300 and cost.megabytes <= 4000
        row("`compare` many, to pairs", cost, "", *verdict("", "≤ 5 min, 4 GB", met))
        record = self.workloads.files("many")[0].read_bytes().split(b">")[1]
        query.write_bytes(b">" + record)
        appending = self.dkmer("sketch", query, "-o", store, "--append")
        row("`sketch --append` one genome to it", run(appending), "", "", "")
        row("`merge` it", run(self.dkmer("merge", store, "-o", store, "--force")), "", "", "")
        tiny = self.out / "tiny.zarr", self.workloads.files("tiny")[0]
        commands = {
            "dkmer": self.dkmer("search", store, query),
            "tiny": self.dkmer("search", *tiny),
        }
        run(commands["dkmer"])
        costs = in_turn(commands, 3 * self.repeats)
        net = costs["dkmer"].seconds - costs["tiny"].seconds
        limit("`search` one genome in it, net", f"{net:.2f} s", net, 1, "s")
        row("`cluster` it", run(self.dkmer("cluster", store, "--threshold", 0.9)), "", "", "")

    def decycling(self) -> None:
        header = (
            "scaled",
            "Option",
            "Share kept, times scaled",
            "Super-k-mers a k-mer",
            "Bits a k-mer",
        )
        genome = self.workloads.genome("536")
        distinct = int(dkmer.sketch(genome, scaled=1).sizes[0])
        for scaled, decycling in itertools.product((2, 10, 100), (False, True)):
            store = self.out / "decycling.zarr"
            made = dkmer.sketch(genome, store, scaled=scaled, decycling=decycling, force=True)
            kept, superkmers = int(made.sizes[0]), BucketReader(made._sketches).extent()[:, 1].sum()
            shares = f"{kept * scaled / distinct:.3f}", f"{superkmers / kept:.4f}"
            bits = f"{8 * bytes_in(store) / kept:.2f}"
            row(scaled, "`--decycling`" * decycling, *shares, bits, header=header)

    def questions(self) -> None:
        files = self.workloads.files("real")
        store = dkmer.sketch(files, threads=self.threads)
        found = store.cluster(threshold=0.9)
        kinds = set(zip(found["cluster"], found["name"].str.split("_").str[0], strict=True))
        clusters = found["cluster"].max()
        goal = verdict("", "the five species", len(kinds) == clusters == 5)
        row("`cluster` real at 0.9", f"{clusters} clusters", "", *goal)
        self._mixture(store)
        tables = {path.stem: dkmer.count(path, k=21) for path in files}
        maps = {name: one.compress(method="setmin", presence=1e-4) for name, one in tables.items()}
        exact = dkmer.compare(tables).matrix("weighted-jaccard")
        rough = dkmer.compare(maps, kmers=dkmer.count(files, k=21)).matrix("weighted-jaccard")
        error = np.abs(rough - exact).to_numpy().max()
        limit("weighted Jaccard of real from Set-Min maps", f"at most {error:.4f} off", error, 0.03)

    def _mixture(self, store: dkmer.Collection) -> None:
        """Reads of 150 bases without errors, from one strain of each of four species."""
        random, shares = (
            np.random.default_rng(0),
            {"536": 0.5, "N315": 0.3, "G27": 0.15, "H1": 0.05},
        )
        reads = []
        for strain, share in shares.items():
            genome = np.frombuffer(sequence_of(self.workloads.genome(strain)), np.uint8)
            starts = random.integers(0, len(genome) - 150, int(10**6 * share))
            some = np.lib.stride_tricks.sliding_window_view(genome, 151)[starts]
            some[:, -1] = ord("N")
            reads.append(some.tobytes())
        found = store.gather({"mixture": reads}, threads=self.threads)
        theirs = dict(
            zip(found["name"].str.split("_", n=1).str[1], found["f_unique_weighted"], strict=True)
        )
        error = max(abs(theirs.get(strain, 0) - share) for strain, share in shares.items())
        result = f"{len(found)} genomes; shares at most {error:.3f} off"
        goal = verdict("", "those four", theirs.keys() == shares.keys())
        row("`gather` a mixture of four in real", result, "", *goal)
