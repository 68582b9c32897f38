"""IBLTs on near-identical genomes, beside Mash and dkmer's own super-k-mers."""

import itertools
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import bytes_in, program, run
from benchmarks.report import CHECKS, Table
from benchmarks.suite import Suite

ERRORS = Table(
    "Near-identical genomes",
    ("Genomes", "Bytes each", "Sketch", "Pairs decoded", "Mean Jaccard error"),
)
_OF_VIRUSES = {"k": 15, "per_record": True}


class Iblts(Suite):
    NAMES = ("decoding", "iblt_error")
    mash = program("mash")

    def decoding(self) -> None:
        if not self.workloads.viruses:
            print("the decoding benchmark needs --viruses", file=sys.stderr)
            return
        with warnings.catch_warnings(action="ignore"):
            self._share_decoded()
        self._differences()

    def _iblts(self, **options: object) -> dkmer.Collection:
        return dkmer.sketch(self.workloads.viruses, method="iblt", z=4, **_OF_VIRUSES, **options)

    def _share_decoded(self) -> None:
        truth = self._iblts(max_diff=20_000).compare().pairs()  # These give up all their keys.
        shared = self._iblts(max_diff=100).compare().pairs()["shared"]
        is_within = truth["query_kmers"] + truth["match_kmers"] - 2 * truth["shared"] <= 100
        wrong = (shared.notna() & (shared != truth["shared"])).sum()
        CHECKS.add(
            f"The {is_within.sum():,} pairs of *viruses* within `--max-diff 100`",
            f"{shared[is_within].notna().mean():.2%} decode, and {wrong} are wrong",
        )

    def _differences(self) -> None:
        iblts = self._iblts(keys="kmers")
        exact = dkmer.sketch(self.workloads.viruses, scaled=1, **_OF_VIRUSES)
        names = np.random.default_rng(0).choice(exact.names, 60, replace=False).tolist()
        kmers = {name: set(exact.dump(name).tolist()) for name in names}
        true = missed = added = 0
        for first, second in itertools.combinations(names, 2):
            found = set(iblts.diff(first, second)["kmer"])
            wanted = kmers[first] ^ kmers[second]
            true += len(wanted)
            missed += len(wanted - found)
            added += len(found - wanted)
        CHECKS.add(
            "`diff` with `--keys kmers`, on 1,770 pairs of *viruses*",
            f"{missed} k-mers are missed, and {added / true:.2%} are added",
        )

    def iblt_error(self) -> None:
        if self.workloads.viruses:
            self._errors("viruses", [self.workloads.viruses], _OF_VIRUSES, (250, 1000))
        self._errors("close", self.workloads.files("close"), {"k": 31}, (2000, 4000))

    def _errors(self, name: str, files: list[Path], options: dict, sizes: tuple[int, ...]) -> None:
        """For each size of IBLT, the others with about as many bytes, on the pairs it decodes."""

        def sketched(**more: object) -> tuple[float, np.ndarray]:
            with warnings.catch_warnings(action="ignore"):
                made = dkmer.sketch(files, self.out / "s.zarr", force=True, **options, **more)
                upper = made.compare().matrix().to_numpy()[np.triu_indices(len(made), 1)]
            return bytes_in(self.out / "s.zarr") / len(made), upper

        def show(
            label: str, size: float, values: np.ndarray, among: np.ndarray, decoded: str = ""
        ) -> None:
            error = np.abs(values - exact)[among].mean()
            ERRORS.add(f"*{name}*", f"{size:,.0f}", label, decoded, f"{error:.2g}")

        exact_size, exact = sketched(scaled=1)
        for max_diff in sizes:
            size, values = sketched(method="iblt", max_diff=max_diff)
            among = ~np.isnan(values)
            show(f"IBLT, `--max-diff {max_diff}`", size, values, among, f"{among.mean():.1%}")
            if self.mash:
                hashes = round(size / (4 if options["k"] <= 16 else 8))
                show(f"Mash, {hashes:,} hashes", *self._mash_jaccard(files, options, hashes), among)
            if exact_size > size:
                scaled = round(exact_size / size)
                scaled = max(round(scaled * sketched(scaled=scaled)[0] / size), 2)
                show(f"superkmer, `--scaled {scaled}`", *sketched(scaled=scaled), among)
        show("superkmer, `--scaled 1`", exact_size, exact, ~np.isnan(exact))

    def _mash_jaccard(
        self, files: list[Path], options: dict, hashes: int
    ) -> tuple[float, np.ndarray]:
        """The bytes of a sketch's hashes, and the upper triangle."""
        sketch = self.out / "s.msh"
        each = ["-i"] if options.get("per_record") else []
        # Mash's threads would change the order of a file's records.
        run([self.mash, "sketch", "-k", options["k"], "-s", hashes, *each, "-o", sketch, *files])
        lines = subprocess.check_output([self.mash, "dist", sketch, sketch], text=True).splitlines()
        fractions = [line.rsplit("\t", 1)[1].split("/") for line in lines]
        count = round(len(lines) ** 0.5)
        matrix = np.reshape([int(shared) / int(union) for shared, union in fractions], (count, -1))
        return bytes_in(sketch) / count, matrix[np.triu_indices(count, 1)]
