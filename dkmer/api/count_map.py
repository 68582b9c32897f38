"""Counts without their k-mers."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dkmer.api.counts import Counts
from dkmer.countmaps.compress import errors_of
from dkmer.countmaps.stored_map import KIND, Map
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import StoreError, warn
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.sequences.samples import Path
from dkmer.store.manifest import Manifest

if TYPE_CHECKING:
    from dkmer.api.count_table import CountTable


class CountMap(Counts):
    """Answers with a k-mer's count, and keeps no k-mers.

    Unless it was made with `presence`, its answer for a k-mer that was not counted is arbitrary.
    `CountTable.compress`, `classify` and `open` make one.
    """

    _kind, _load, _noun, _maker = KIND, Map.load, "a count map", "compress"

    def __init__(self, map: Map, manifest: Manifest | None) -> None:
        super().__init__(map, manifest)
        self._map = map

    @property
    def method(self) -> str:
        return self._map.method

    def evaluate(self, table: "CountTable | Path", **run: Unpack[RunOptions]) -> dict[str, Any]:
        """The map's size, and its errors over the k-mers of a table.

        `bytes` is all of its files, or for a map in memory its arrays. `entropy` is that of the
        table's counts, in bits a k-mer. What an empty table leaves undefined is None.
        """
        from dkmer.api.count_table import CountTable  # which makes maps, and so imports this module
        from dkmer.api.opening import open_as

        exact = open_as(table, CountTable)
        for name in ("k", "forward"):
            if getattr(self, name) != getattr(exact, name):
                raise StoreError(
                    f"{self._label} has {name} {getattr(self, name)}, and {exact._label} has "
                    f"{getattr(exact, name)}; give the table that the map was made from"
                )
        if (own := self._map.facts["distinct"]) != len(exact):
            warn(f"{self._label} was made from {own:,} k-mers, and this table has {len(exact):,}")
        with running(run) as runner:
            total, wrong, worst = errors_of(self._map, exact._table, runner)
        kmers, size = len(exact), self.info().get("bytes")
        size = size or self._map.nbytes
        shares = exact._table.spectrum[:, 1] / max(kmers, 1)
        return {
            "bytes": size,
            "bits_per_kmer": 8 * size / kmers if kmers else None,
            "entropy": float(shares @ np.log2(1 / shares)) if kmers else None,
            "total_error": total,
            "wrong_fraction": wrong / kmers if kmers else None,
            "max_error": worst,
            "distinct": kmers,
            "total": exact.total,
        }

    def _batch(self, runner: Runner) -> int:
        """Enough that each shard is asked for many, and few enough to stay in the cache."""
        return min(max(4096 * max(layer["shards"] for layer in self._map.plan), 1 << 17), 1 << 19)

    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        return self._map.counts_of(kmers)

    def _caveat(self) -> str:
        facts = self._map.facts
        if self.method == "countbf":
            largest = 2 ** facts["counter_bits"] - 1
            return f"; a filter's counts can be too high, and stop at {largest:,}"
        if facts["presence"]:
            return f"; a k-mer that was not counted gets 0, but for a share of {facts['presence']}"
        return "; with no --presence, a k-mer that was not counted gets an arbitrary count"

    def _preview(self) -> tuple[str, list[Any]]:
        kmers = self._map.facts["distinct"]
        bits = 8 * self._map.nbytes / kmers if kmers else float("nan")
        return "", [("bits a k-mer", "answers"), (bits, self._caveat().removeprefix("; "))]

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), "method": self.method, **self._map.facts}

    def _headline(self) -> str:
        return f"{plural(self._map.facts['distinct'], 'k-mer')}, k={self.k}, {self.method}"
