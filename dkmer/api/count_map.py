"""Counts without their k-mers."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dkmer.api.counts import Counts
from dkmer.api.docstrings import documented
from dkmer.api.result import Preview, store_of
from dkmer.countmaps.compress import Compression, compress_table, errors_of
from dkmer.countmaps.stored_map import MAP, Map
from dkmer.counts.table import TABLE, Table
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store, make_store
from dkmer.errors import InputError, StoreError, warn
from dkmer.inputs.samples import Path
from dkmer.kernels.jit import Array
from dkmer.messages import plural, summarise
from dkmer.plots.request import FigureRequest
from dkmer.store.draft import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EPSILONS: list[dict[str, Any]] = [{"epsilon": epsilon} for epsilon in (0.1, 0.01, 0.001)]
_MAPS_IN_A_FIGURE: dict[str, list[dict[str, Any]]] = {
    "amb": [{"delta": delta} for delta in (0, 1, 4)],
    "bcsf": [{}],
    "setmin": _EPSILONS,
    "maxmin": _EPSILONS,
    "countmin": _EPSILONS,
}


class CountMap(Counts):
    """Answers with a k-mer's count, and keeps no k-mers.

    Unless it was made with `presence`, its answer for a k-mer that was not counted is arbitrary.
    `CountTable.compress`, `classify` and `open` make one.

    Example:
        >>> table = dkmer.count({"reads": ["GATTACA", "GATTAGG"]}, k=5)
        >>> table.compress(method="csf").query(["GATTA", "TTACA"]).tolist()
        [2, 1]
    """

    _figure_kinds = ("maps",)

    def __init__(self, store: Store[Map]) -> None:
        super().__init__(store)
        self._map = store.content

    @property
    def method(self) -> str:
        """The kind of map: one of those of `CountTable.compress`, or countbf."""
        return self._map.method

    @documented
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
        return self._evaluate(store_of(table, TABLE), run)

    def _evaluate(self, store: Store[Table], run: RunOptions) -> dict[str, Any]:
        table = store.content
        label = self._store.label
        for name in ("k", "forward"):
            own = getattr(self._counting, name)
            other = getattr(table.counting, name)
            if own != other:
                raise StoreError(
                    f"{label} has {name} {own}, and {store.label} has {other}; "
                    "give the table that the map was made from"
                )
        kmers = table.distinct
        if self._map.facts["distinct"] != kmers:
            warn(
                f"{label} was made from {self._map.facts['distinct']:,} k-mers, "
                f"and this table has {kmers:,}"
            )
        with running(run) as runner:
            total, wrong, worst = errors_of(self._map, table, runner)
        size = self._size()
        shares = table.spectrum[:, 1] / max(kmers, 1)
        return {
            "bytes": size,
            "bits_per_kmer": 8 * size / kmers if kmers else None,
            "entropy": float(shares @ np.log2(1 / shares)) if kmers else None,
            "total_error": total,
            "wrong_fraction": wrong / kmers if kmers else None,
            "max_error": worst,
            "distinct": kmers,
            "total": table.total,
        }

    def _size(self) -> int:
        return int(self.info().get("bytes") or self._map.nbytes)

    def _batch_size(self, runner: Runner) -> int:
        """A batch asks each shard for many k-mers, and yet is small enough to stay in the cache."""
        shards = max(layer["shards"] for layer in self._map.plan)
        return min(max(4096 * shards, 1 << 17), 1 << 19)

    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        return self._map.counts_of(kmers)

    def _caveat(self) -> str:
        facts = self._map.facts
        if "counter_bits" in facts:
            largest = 2 ** facts["counter_bits"] - 1
            return f"; a filter's counts can be too high, and stop at {largest:,}"
        if facts["presence"]:
            return f"; a k-mer that was not counted gets 0, but for a share of {facts['presence']}"
        return "; with no --presence, a k-mer that was not counted gets an arbitrary count"

    def _figure(self, request: FigureRequest, run: RunOptions) -> "Figure":
        assert request.table is not None
        return maps_figure(request.table, run, self)

    def _preview(self) -> Preview:
        kmers = self._map.facts["distinct"]
        bits = 8 * self._map.nbytes / kmers if kmers else float("nan")
        return Preview("", [("bits a k-mer", "answers"), (bits, self._caveat().removeprefix("; "))])

    def _facts(self) -> dict[str, Any]:
        return {**super()._facts(), "method": self.method, **self._map.facts}

    def _headline(self) -> str:
        return f"{plural(self._map.facts['distinct'], 'k-mer')}, k={self.k}, {self.method}"


def make_map(table: Table, wanted: Compression, target: Target | None, run: RunOptions) -> CountMap:
    """Compress a table."""
    wanted.check(table.counting.k)
    fingerprint = table.fingerprint()
    key = [fingerprint, wanted] if fingerprint else None
    count_map = CountMap(make_store(MAP, partial(compress_table, table, wanted), target, run, key))
    if target:
        size = count_map._size()
        each = f", {8 * size / table.distinct:.3g} bits a k-mer" if table.distinct else ""
        summarise(f"{size:,} bytes{each}, in {target.path}{count_map._caveat()}")
    return count_map


def maps_figure(table: Store[Table], run: RunOptions, own: CountMap | None = None) -> "Figure":
    """Build several maps of a table, and draw their errors against their size beside `own`."""
    from dkmer.plots.counts import errors_and_sizes

    check_has_kmers(table)
    own_errors = None if own is None else own._evaluate(table, run)
    series: dict[str, list[dict[str, Any]]] = {}
    for method, choices in _MAPS_IN_A_FIGURE.items():
        for choice in choices:
            wanted = Compression(
                method, choice.get("delta"), None, choice.get("epsilon"), None, None
            )
            errors = make_map(table.content, wanted, None, run)._evaluate(table, run)
            series.setdefault(method, []).append(errors)
    return errors_and_sizes(series, own_errors)


def check_has_kmers(table: Store[Table]) -> None:
    if not table.content.distinct:
        raise InputError(f"{table.label} has no k-mers to draw")
