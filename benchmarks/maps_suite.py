"""Count maps, for their size, their error and their speed."""

import statistics
import time

import numpy as np

import dkmer
from benchmarks.measure import run
from benchmarks.report import CHECKS, COUNTING, Table
from benchmarks.suite import Suite

MAPS = Table("Count maps", ("Counts", "Map", "Bits a k-mer", "Wrong", "Error", "ns a query"))
_VARIANTS = {
    "amb": {"method": "amb"},
    "amb --delta 2": {"method": "amb", "delta": 2},
    "amb --presence 0.01": {"method": "amb", "presence": 0.01},
    **{one: {"method": one} for one in ("fil", "bcsf", "csf", "setmin", "maxmin", "countmin")},
}


class Maps(Suite):
    NAMES = ("compress", "maps", "weighted")

    def compress(self) -> None:
        table = self.out / "genome.zarr"
        run(self.dkmer("count", self.workloads.genome("536"), "-k", 21, "-o", table, "--force"))
        ours = self.dkmer("compress", table, "-o", self.out / "map.zarr", "--force")
        COUNTING.add_costs("`compress` a table of *E. coli*", self.time({"dkmer": ours}))

    def maps(self) -> None:
        inputs = {"genome": self.workloads.genome("536"), "reads": self.workloads.files("reads")[0]}
        for name, path in inputs.items():
            table = dkmer.count(path, k=21)
            kmers = np.random.default_rng(0).choice(table.to_dask()[0].compute(), 2_000_000)
            for label, options in _VARIANTS.items():
                map = table.compress(self.out / "map.zarr", force=True, **options)
                facts = map.evaluate(table)
                error = facts["total_error"] / table.total
                MAPS.add(
                    name,
                    f"`{label}`",
                    f"{facts['bits_per_kmer']:.3f}",
                    f"{facts['wrong_fraction']:.2%}" if error else "",
                    f"{error:.4f}" if error else "",
                    f"{self._query_time(map, kmers):.0f}",
                )
            MAPS.add(name, "The entropy of the counts", f"{facts['entropy']:.3f}", "", "", "")

    def _query_time(self, map: dkmer.CountMap, kmers: np.ndarray) -> float:
        """From letters to counts, in random order, on one core."""
        times = []
        for _ in range(self.repeats + 1):
            start = time.perf_counter()
            map.query(kmers, threads=1)
            times.append((time.perf_counter() - start) / len(kmers) * 1e9)
        return statistics.median(times[1:])

    def weighted(self) -> None:
        files = self.workloads.files("real")
        tables = {path.stem: dkmer.count(path, k=21) for path in files}
        maps = {name: one.compress(method="setmin", presence=1e-4) for name, one in tables.items()}
        exact = dkmer.compare(tables).matrix("weighted-jaccard")
        rough = dkmer.compare(maps, kmers=dkmer.count(files, k=21)).matrix("weighted-jaccard")
        error = np.abs(rough - exact).to_numpy().max()
        CHECKS.add("Weighted Jaccard of *real* from Set-Min maps", f"At most {error:.4f} off")
