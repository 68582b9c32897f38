"""Counts without their k-mers."""

from typing import Any

from dkmer._counts import Counts
from dkmer.errors import counted
from dkmer.jobs.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.manifest import Manifest
from dkmer.store.maps import KIND, Map


class CountMap(Counts):
    """Answers with a k-mer's count, and keeps no k-mers. `classify` and `open` make one."""

    _kind = KIND

    def __init__(self, map: Map, manifest: Manifest | None) -> None:
        super().__init__(map.counting, manifest)
        self._map = map

    @property
    def method(self) -> str:
        return self._map.method

    def _batch(self, runner: Runner) -> int:
        return 1 << 18

    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        return self._map.layers[0].query(kmers, self.k)

    def _caveat(self) -> str:
        largest = 2 ** self._map.facts["counter_bits"] - 1
        return f"; a filter's counts can be too high, and stop at {largest:,}"

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), "method": self.method, **self._map.facts}

    def _headline(self) -> str:
        return f"{counted(self._map.facts['distinct'], 'k-mer')}, k={self.k}, {self.method}"
