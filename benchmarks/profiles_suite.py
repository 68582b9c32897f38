"""Profiles of simulated mixtures of real genomes, beside sylph and sourmash."""

import importlib.util
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dkmer
from benchmarks.measure import program, run
from benchmarks.report import METAGENOMES, Table
from benchmarks.suite import Suite
from benchmarks.workloads import MIXTURE

ERRORS = Table(
    "The error of profiles",
    (
        "Reads", "Method", "Found, of 50", "Others", "ANI error up to 0.2x", "ANI error from 1x",
        "Coverage below 0.2x", "Coverage from 0.2x",
    ),
)  # fmt: skip
_READS = {
    "mixtures": "Illumina",
    "duplicated": "20% duplicates",
    "uneven": "Uneven, with mates",
    "long": "5 kbp, 1% errors",
}
_HAS_SYLPH = importlib.util.find_spec("pysylph") is not None

Found = dict[str, tuple[float, float]]
"""The ANI and the coverage of each genome."""


class Profiles(Suite):
    NAMES = ("profile_error", "profile_time", "gather")

    @property
    def _genomes(self) -> list[Path]:
        """A relative of each source of the reads, and genomes that are not in them."""
        relatives = [self.workloads.genome(member.relative) for member in MIXTURE]
        return relatives + self.workloads.files("diverse")[: 8 * 20 : 8]

    def profile_error(self) -> None:
        hashes = dkmer.sketch(self._genomes, method="fracminhash", scaled=200)
        methods: dict[str, Callable[[Path], Found]] = {
            "dkmer": partial(_profile, dkmer.sketch(self._genomes)),
            "dkmer, FracMinHash at 200": partial(_profile, hashes),
        }
        if _HAS_SYLPH:
            from benchmarks import sylph_peer

            methods["sylph"] = partial(sylph_peer.profile, sylph_peer.database_of(self._genomes))
        for workload, reads in _READS.items():
            for method, profile in methods.items():
                results = [profile(path) for path in self.workloads.files(workload)]
                ERRORS.add(reads, method, *self._errors(results))

    def _errors(self, results: list[Found]) -> list[object]:
        names = [self.workloads.genome(member.relative).stem for member in MIXTURE]
        values = np.array([[one.get(name, (np.nan,) * 2) for name in names] for one in results])
        coverages = np.array([member.coverage for member in MIXTURE])
        errors = 100 * np.abs(values[..., 0] - [member.anim for member in MIXTURE])
        ratios = values[..., 1] / coverages
        spans = [ratios[:, coverages < 0.2], ratios[:, coverages >= 0.2]]
        return [
            np.isfinite(errors).sum(),
            sum(len(one.keys() - set(names)) for one in results),
            f"{np.nanmean(errors[:, coverages <= 0.2]):.2f}",
            f"{np.nanmean(errors[:, coverages > 0.2]):.2f}",
            *map(_range_of, spans),
        ]

    def profile_time(self) -> None:
        (reads,) = self.workloads.files("gigabase")
        database = self.out / "genomes.syldb"
        peer = None
        if _HAS_SYLPH:
            from benchmarks import sylph_peer

            sylph_peer.database_of(self._genomes).dump(str(database))
            peer = [sys.executable, "-m", "benchmarks.sylph_peer", database, reads]
        store = self.out / "relatives.zarr"
        run(self.dkmer("sketch", *self._genomes, "-o", store, "--force"))
        commands = {"dkmer": self.dkmer("profile", store, reads), "sylph": peer}
        costs = self.time(commands, warm="gigabase")
        METAGENOMES.add_costs("`profile` 1 Gbp of gzipped reads", costs, by_cpu=True)

    def gather(self) -> None:
        reads = self.workloads.files("mixtures")[0]
        store = self.out / "genomes.zarr"
        run(self.dkmer_sketch("genomes", "--method", "fracminhash"))
        commands = {"dkmer": self.dkmer("gather", store, reads)}
        if sourmash := program("sourmash"):
            database = self.out / "genomes.sig.zip"
            run(self.dkmer("export", store, "-o", database, "--force"))
            script = (
                '"$0" sketch dna -p k=31,scaled=1000,abund "$1" -o "$2" && "$0" gather "$2" "$3"'
            )
            query = self.out / "mixture.sig"
            commands["sourmash"] = ["sh", "-c", script, sourmash, reads, query, database]
        job = "`gather` the reads of *mixture* in *genomes*"
        METAGENOMES.add_costs(job, self.time(commands), by_cpu=True)


def _range_of(ratios: np.ndarray) -> str:
    found = ratios[np.isfinite(ratios)]
    return f"{found.min():.2f} to {found.max():.2f}" if len(found) else ""


def _profile(genomes: dkmer.Collection, reads: Path) -> Found:
    return {one.name: (one.ani, one.coverage) for one in genomes.profile(reads).itertuples()}
