"""Turn a count table into a count map, and measure a map against a table."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dkmer.checks import check_int, check_probability
from dkmer.countmaps.layers import STRUCTURES, shard_count
from dkmer.countmaps.locom import MOST_M
from dkmer.countmaps.locom_layers import build_layers
from dkmer.countmaps.shards import SHARD_KMERS, BuiltLayer, Shard, assemble, build_by_key, pieces_of
from dkmer.countmaps.stored_map import MAP, Map
from dkmer.countmaps.structures.bloom import BloomFilter
from dkmer.countmaps.structures.minima import CountMin, MaxMin
from dkmer.countmaps.structures.setmin import SetMin
from dkmer.countmaps.structures.spectrum import Spectrum
from dkmer.counts.building import table_ranges
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.kernels.jit import Array
from dkmer.messages import summarise
from dkmer.options import RunOptions
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter, Scratch

_EXACT = ("amb", "fil", "bcsf", "csf")
_SKETCHES = ("setmin", "maxmin", "countmin")
# The methods that take each option.
_TAKEN_BY = {
    "delta": ("amb",),
    "layers": ("amb", "fil"),
    "epsilon": _SKETCHES,
    "collapse": _SKETCHES,
}
_DEFAULT_EPSILON = 0.01
_FEWEST_COLUMNS = 256  # A shard needs this many to err as its share of the whole sketch would.
_WIDENING = 1.02  # The factor by which a Set-Min's columns grow when it keeps missing its bound.

_Sketch = SetMin | MaxMin | CountMin


@dataclass(frozen=True)
class Compression:
    """What kind of map is wanted. An option that was not given is None."""

    method: str
    delta: int | None = None
    layers: Sequence[int] | None = None
    epsilon: float | None = None
    collapse: int | None = None
    presence: float | None = None

    def check(self, k: int) -> None:
        """Raise OptionError unless the options suit each other and a table of this k."""
        if self.method not in _EXACT + _SKETCHES:
            choices = ", ".join(_EXACT + _SKETCHES)
            raise OptionError(f"unknown method {self.method!r}; choose from {choices}")
        for name, methods in _TAKEN_BY.items():
            if getattr(self, name) not in (None, 0) and self.method not in methods:
                raise OptionError(f"{name} is for {' and '.join(methods)}, not for {self.method}")
        check_int("delta", self.delta or 0, 0, 2**62)
        check_int("collapse", self.collapse or 0, 0)
        if self.presence is not None:
            check_probability("presence", self.presence)
        longest = max(min(k - 1, MOST_M), 1)
        lengths = [check_int("a layer", m, 1, longest) for m in self.layers or []]
        if any(first >= second for first, second in itertools.pairwise(lengths)):
            raise OptionError(f"layers must go from short minimizers to long, not {lengths}")


def make_map(
    table: Table, wanted: Compression, target: Target | None, run: RunOptions
) -> Store[Map]:
    """Compress a table."""
    wanted.check(table.counting.k)
    fingerprint = table.fingerprint()
    key = [fingerprint, wanted] if fingerprint else None
    store = make_store(MAP, partial(compress_table, table, wanted), target, run, key)
    if target:
        size = _size_of(store)
        each = f", {8 * size / table.distinct:.3g} bits a k-mer" if table.distinct else ""
        summarise(f"{size:,} bytes{each}, in {target.path}{store.content.caveat}")
    return store


def compress_table(table: Table, wanted: Compression, writer: ArrayWriter, runner: Runner) -> Map:
    """Build the map, into parts on `writer`."""
    with runner.scratch() as scratch:
        build = _build_sketch if wanted.method in _SKETCHES else _build_exact
        layers, facts = build(table, wanted, scratch, runner)
        presence = None if wanted.presence is None else float(wanted.presence)
        facts["presence"] = presence
        if presence:
            count = shard_count(table.distinct, SHARD_KMERS)
            shards = build_by_key(table, count, partial(_fill_bloom, presence), scratch, runner)
            layers.append(BuiltLayer({"structure": "bloom"}, shards))
        return assemble(table, wanted.method, facts, layers, writer, runner)


def _fill_bloom(fpr: float, pieces: Iterator[Array]) -> BloomFilter:
    keys = np.concatenate([rows[:, :-1] for rows in pieces])
    bloom = BloomFilter(len(keys), fpr)
    bloom.add(keys)
    return bloom


def _build_exact(
    table: Table, wanted: Compression, scratch: Scratch, runner: Runner
) -> tuple[list[BuiltLayer], dict[str, Any]]:
    """The layers of static functions, and the facts to record about them."""
    lengths: list[int] | None
    if wanted.method not in _TAKEN_BY["layers"]:
        lengths = []
    elif wanted.layers is None:
        lengths = None  # `build_layers` chooses them.
    else:
        lengths = [int(m) for m in wanted.layers]
    delta = int(wanted.delta or 0)
    layers = build_layers(table, wanted.method, delta, lengths, scratch, runner)
    return layers, {"delta": delta, "layers": [layer.fields["m"] for layer in layers[:-1]]}


def _build_sketch(
    table: Table, wanted: Compression, scratch: Scratch, runner: Runner
) -> tuple[list[BuiltLayer], dict[str, Any]]:
    """A sketch's one layer, and the facts to record. Its shards share out its columns.

    Algorithm 1 bounds only Set-Min's expected error. So the error is measured, and a sketch that
    is above the bound is built again with another seed, and from the third on with more columns.
    """
    collapse = int(wanted.collapse or 1)
    epsilon = _DEFAULT_EPSILON if wanted.epsilon is None else float(wanted.epsilon)
    spectrum = _collapsed_spectrum(table, collapse)
    rows, columns = spectrum.dimensions(epsilon)
    count = min(shard_count(table.distinct, SHARD_KMERS), max(columns // _FEWEST_COLUMNS, 1))
    facts: dict[str, Any] = {"epsilon": epsilon, "collapse": collapse, "rows": rows}
    kind = STRUCTURES[wanted.method]
    for seed in itertools.count():
        shard_columns = math.ceil(columns * _WIDENING ** max(seed - 1, 0) / count)
        new_sketch = partial(kind, spectrum, rows=rows, columns=shard_columns, seed=seed)
        fill = partial(_fill_sketch, new_sketch, collapse)
        shards = build_by_key(table, count, fill, scratch, runner)
        facts["columns"] = shard_columns * count
        if wanted.method != "setmin":
            break
        facts["expected_error"] = round(spectrum.expected_error(rows, shard_columns * count))
        measure = partial(_set_min_error, table, shards, collapse)
        if sum(runner.map("Checking", measure, range(count))) <= epsilon * spectrum.total:
            break
    return [BuiltLayer({"structure": wanted.method}, shards)], facts


def _collapsed_spectrum(table: Table, collapse: int) -> Spectrum:
    """The table's spectrum, with every count below `collapse` raised to it."""
    supports: Counter[int] = Counter()
    for count, kmers in table.spectrum.tolist():
        supports[max(count, collapse)] += kmers
    return Spectrum(supports)


def _collapsed_counts(rows: Array, collapse: int) -> Array:
    return np.maximum(rows[:, -1].view(np.int64), collapse)


def _fill_sketch(
    new_sketch: Callable[[], _Sketch], collapse: int, pieces: Iterator[Array]
) -> _Sketch:
    sketch = new_sketch()
    for rows in pieces:
        sketch.add(rows[:, :-1], _collapsed_counts(rows, collapse))
    return sketch


def _set_min_error(table: Table, shards: list[Shard], collapse: int, shard: int) -> float:
    sketch = shards[shard].load(SetMin)
    return sum(
        np.abs(sketch.query(rows[:, :-1]) - _collapsed_counts(rows, collapse)).sum(dtype=float)
        for rows in pieces_of(table, shard, len(shards))
    )


def evaluate_map(store: Store[Map], exact: Store[Table], run: RunOptions) -> dict[str, Any]:
    """A map's size, and its errors over the k-mers of a table."""
    count_map = store.content
    table = exact.content
    for name in ("k", "forward"):
        own = getattr(count_map.counting, name)
        other = getattr(table.counting, name)
        if own != other:
            raise StoreError(
                f"{store.label} has {name} {own}, and {exact.label} has {other}; "
                "give the table that the map was made from"
            )
    kmers = table.distinct
    if count_map.facts["distinct"] != kmers:
        warn(
            f"{store.label} was made from {count_map.facts['distinct']:,} k-mers, "
            f"and this table has {kmers:,}"
        )
    with running(run) as runner:
        if not runner.is_remote:
            count_map.layers  # noqa: B018 - Read the layers once here, and not in each thread.
        ranges = table_ranges([table], runner, row_bytes=256)
        by_range = runner.map("Checking", partial(_errors_in_range, count_map, table), ranges)
    totals, wrongs, worsts = zip((0, 0, 0), *by_range, strict=True)
    size = _size_of(store)
    shares = table.spectrum[:, 1] / max(kmers, 1)
    return {
        "bytes": size,
        "bits_per_kmer": 8 * size / kmers if kmers else None,
        "entropy": math.fsum(one * math.log2(1 / one) for one in shares) if kmers else None,
        "total_error": sum(totals),
        "wrong_fraction": sum(wrongs) / kmers if kmers else None,
        "max_error": max(worsts),
        "distinct": kmers,
        "total": table.total,
    }


def _size_of(store: Store[Map]) -> int:
    """The bytes of all its files or, in memory, of its arrays."""
    stored = store.manifest.summary() if store.manifest else {}
    return int(stored.get("bytes") or store.content.nbytes)


def _errors_in_range(map: Map, table: Table, hashes: tuple[int, int]) -> tuple[int, int, int]:
    """The sum of the absolute errors, the number of k-mers with any, and the largest."""
    low, high = hashes
    rows = table.numbers(low, high)
    errors = np.abs(map.counts_of(rows[:, :-1].copy()) - rows[:, -1].view(np.int64))
    # The sum can pass 64 bits, so the high and the low halves are added apart.
    total = (int((errors >> 32).sum()) << 32) + int((errors & 0xFFFFFFFF).sum())
    return total, int(np.count_nonzero(errors)), int(errors.max(initial=0))
