"""Counts without their k-mers."""

from typing import Any, Unpack

from dkmer.api.jobs import job
from dkmer.api.result import Counts
from dkmer.api.stores import store_of
from dkmer.countmaps.compress import evaluate_map
from dkmer.countmaps.stored_map import Map
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.options import Path, RunOptions


class CountMap(Counts):
    """Answers with a k-mer's count, and keeps no k-mers.

    Unless it was made with `presence`, its answer for a k-mer that was not counted is arbitrary.
    `CountTable.compress`, `classify` and `open` make one.

    Example:
        >>> table = dkmer.count({"reads": ["GATTACA", "GATTAGG"]}, k=5)
        >>> table.compress(method="csf").query(["GATTA", "TTACA"]).tolist()
        [2, 1]
    """

    def __init__(self, store: Store[Map]) -> None:
        super().__init__(store)
        self._map = store.content

    @property
    def method(self) -> str:
        """The kind of map: one of those of `CountTable.compress`, or countbf."""
        return self._map.method

    @job
    def evaluate(self, table: Counts | Path, **run: Unpack[RunOptions]) -> dict[str, Any]:
        """Measure the map's size, and its errors over the k-mers of a table.

        Args:
            table: The count table that the map was made from, or its store.

        Returns:
            `bytes`, of all its files or, in memory, of its arrays; `bits_per_kmer`; the `entropy`
            of the counts in bits a k-mer; `total_error`, `wrong_fraction` and `max_error`; and the
            table's `distinct` and `total`. What an empty table leaves undefined is None.

        Raises:
            StoreError: The table has another k, or counts the strands otherwise.
        """
        return evaluate_map(self._store, store_of(table, "table"), run)

    def _batch_size(self, runner: Runner) -> int:
        """A batch asks each shard for many k-mers, and yet is small enough to stay in the cache."""
        shards = max(layer["shards"] for layer in self._map.plan)
        return min(max(4096 * shards, 1 << 17), 1 << 19)

    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        return self._map.counts_of(kmers)

    def _caveat(self) -> str:
        return self._map.caveat

    def _preview(self) -> tuple[str, list[Any]]:
        kmers = self._map.facts["distinct"]
        bits = 8 * self._map.nbytes / kmers if kmers else float("nan")
        return "", [("bits a k-mer", "answers"), (bits, self._caveat().removeprefix("; "))]

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), "method": self.method, **self._map.facts}

    def _headline(self) -> str:
        return f"{plural(self._map.facts['distinct'], 'k-mer')}, k={self.k}, {self.method}"
