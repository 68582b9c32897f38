"""IBLTs on near-identical genomes, beside Mash and dkmer's own super-k-mers."""

import itertools
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import bytes_in, program, row, run, verdict
from benchmarks.suite import Suite, limit

HEADER = "Genomes", "Bytes each", "Sketch", "Pairs decoded", "Mean Jaccard error"


class Iblts(Suite):
    NAMES = ("outbreak", "error")
    mash = program("mash")

    def outbreak(self) -> None:
        viruses = self.workloads.viruses
        if not viruses:
            print("the outbreak benchmark needs --viruses", file=sys.stderr)
            return
        store, options = self.out / "viruses.zarr", {"per_record": True, "k": 15}
        sketched = dkmer.sketch(viruses, store, method="iblt", z=4, force=True, **options)
        run(self.dkmer_sketch("tiny", "--method", "iblt", "-k", 15))
        commands = {"all": store, "tiny": self.out / "tiny.zarr"}
        commands = {
            name: [program("dkmer"), "compare", path, "--threads", 1]
            for name, path in commands.items()
        }
        run(commands["all"])
        costs, pairs = self.time(commands), len(sketched) * (len(sketched) - 1) // 2
        each = (costs["all"].seconds - costs["tiny"].seconds) / pairs * 1e6
        limit(
            f"`compare` {len(sketched)} viruses' IBLTs, net",
            f"{each:.0f} µs a pair a core",
            each,
            50,
            "µs",
        )

        # Every syncmer of each genome, from tables so large that they give up all their keys.
        with warnings.catch_warnings(action="ignore"):
            roomy = dkmer.sketch(viruses, method="iblt", z=4, max_diff=20_000, **options)
            truth = roomy.compare().pairs()
            small = (
                dkmer.sketch(viruses, method="iblt", z=4, max_diff=100, **options).compare().pairs()
            )
        within = truth["query_kmers"] + truth["match_kmers"] - 2 * truth["shared"] <= 100
        share, wrong = (
            small["shared"][within].notna().mean(),
            (small["shared"].notna() & (small["shared"] != truth["shared"])).sum(),
        )
        goal = verdict("", "≥ 99%, none wrong", share >= 0.99 and not wrong)
        row(
            f"its {within.sum():,} pairs within `--max-diff 100`",
            f"{share:.2%} decode; {wrong} wrong",
            "",
            *goal,
        )

        extended_syncmers = dkmer.sketch(viruses, method="iblt", z=4, keys="kmers", **options)
        exact = dkmer.sketch(viruses, scaled=1, **options)
        names = np.random.default_rng(0).choice(exact.names, 60, replace=False).tolist()
        sets = {name: set(exact.dump(name).tolist()) for name in names}
        true = missed = added = 0
        for a, b in itertools.combinations(names, 2):
            found, wanted = set(extended_syncmers.diff(a, b)["kmer"]), sets[a] ^ sets[b]
            true, missed, added = (
                true + len(wanted),
                missed + len(wanted - found),
                added + len(found - wanted),
            )
        goal = verdict("", "none missed, ≤ 1% added", not missed and added <= true / 100)
        row("`--keys kmers`, 1,770 pairs", f"{missed} missed; {added / true:.2%} added", "", *goal)

    def error(self) -> None:
        """For each size of IBLT, the others with about as many bytes, on the pairs it decodes."""
        if self.workloads.viruses:
            self.errors(
                "viruses",
                [self.workloads.viruses],
                {"k": 15, "per_record": True},
                (250, 1000, 2000),
            )
        self.errors("close", self.workloads.files("close"), {"k": 31}, (2000, 4000))

    def errors(self, name: str, files: list[Path], options: dict, sizes: tuple[int, ...]) -> None:
        def sketched(**more: object) -> tuple[float, np.ndarray]:
            with warnings.catch_warnings(action="ignore"):
                made = dkmer.sketch(files, self.out / "s.zarr", force=True, **options, **more)
                upper = made.compare().matrix().to_numpy()[np.triu_indices(len(made), 1)]
            return bytes_in(self.out / "s.zarr") / len(made), upper

        def show(
            label: str, size: float, values: np.ndarray, among: np.ndarray, decoded: str = ""
        ) -> None:
            row(
                name,
                f"{size:,.0f}",
                label,
                decoded,
                f"{np.abs(values - exact)[among].mean():.2g}",
                header=HEADER,
            )

        exact_size, exact = sketched(scaled=1)
        for max_diff in sizes:
            size, values = sketched(method="iblt", max_diff=max_diff)
            among = ~np.isnan(values)
            show(f"`--max-diff {max_diff}`", size, values, among, f"{among.mean():.1%}")
            if self.mash:
                hashes = round(size / (4 if options["k"] <= 16 else 8))
                mash_size, theirs = self.mash_jaccard(files, options, hashes)
                show(f"Mash, {hashes:,} hashes", mash_size, theirs, among)
                if name == "viruses" and max_diff == sizes[-1]:
                    own, other = (np.abs(one - exact)[among].mean() for one in (values, theirs))
                    goal = verdict("", "below Mash's", own < other)
                    row(
                        "their Jaccard error, at equal bytes",
                        f"{own:.2g}",
                        f"Mash {other:.2g}",
                        *goal,
                    )
            if exact_size > size:
                scaled = round(exact_size / size)
                scaled = max(round(scaled * sketched(scaled=scaled)[0] / size), 2)
                show(f"superkmer, `--scaled {scaled}`", *sketched(scaled=scaled), among)
        show("superkmer, `--scaled 1`", exact_size, exact, ~np.isnan(exact))

    def mash_jaccard(
        self, files: list[Path], options: dict, hashes: int
    ) -> tuple[float, np.ndarray]:
        """The bytes of a sketch's hashes, and the upper triangle."""
        sketch, each = self.out / "s.msh", ["-i"] * options.get("per_record", False)
        # Mash's threads would change the order of a file's records.
        run([self.mash, "sketch", "-k", options["k"], "-s", hashes, *each, "-o", sketch, *files])
        lines = subprocess.check_output([self.mash, "dist", sketch, sketch], text=True).splitlines()
        shares = [
            int(a) / int(b) for a, b in (line.rsplit("\t", 1)[1].split("/") for line in lines)
        ]
        count = round(len(shares) ** 0.5)
        return bytes_in(sketch) / count, np.reshape(shares, (count, count))[
            np.triu_indices(count, 1)
        ]
