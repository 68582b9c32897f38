"""Turn a count table into a count map, and measure a map against a table."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dkmer.checks import check_int, check_probability
from dkmer.countmaps.layers import STRUCTURES, shard_count
from dkmer.countmaps.locom import MOST_M
from dkmer.countmaps.locom_layers import build_layers
from dkmer.countmaps.shards import SHARD_KMERS, BuiltLayer, Shard, assemble, build_by_key, pieces_of
from dkmer.countmaps.stored_map import Map
from dkmer.countmaps.structures.bloom import BloomFilter
from dkmer.countmaps.structures.setmin import SetMin
from dkmer.countmaps.structures.spectrum import Spectrum
from dkmer.counts.counting import table_ranges
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.store.scratch import ArrayWriter, Scratch

_EXACT, _SKETCHES = ("amb", "fil", "bcsf", "csf"), ("setmin", "maxmin", "countmin")
_TAKEN_BY = {
    "delta": ("amb",),
    "layers": ("amb", "fil"),
    "epsilon": _SKETCHES,
    "collapse": _SKETCHES,
}
_DEFAULT_EPSILON = 0.01
_FEWEST_COLUMNS = 256  # in a shard, so that it errs as a share of the whole sketch would


@dataclass(frozen=True)
class Compression:
    """What kind of map is wanted. None is an option that was not given."""

    method: str
    delta: int | None
    layers: Sequence[int] | None
    epsilon: float | None
    collapse: int | None
    presence: float | None

    def check(self, k: int) -> None:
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
        lengths = [
            check_int("a layer", m, 1, max(min(k - 1, MOST_M), 1)) for m in self.layers or []
        ]
        if any(first >= second for first, second in itertools.pairwise(lengths)):
            raise OptionError(f"layers must go from short minimizers to long, not {lengths}")


def compress_table(table: Table, wanted: Compression, writer: ArrayWriter, runner: Runner) -> Map:
    with runner.scratch() as scratch:
        if wanted.method in _SKETCHES:
            layers, facts = _sketch(table, wanted, scratch, runner)
        else:
            lengths = None if wanted.layers is None else [int(m) for m in wanted.layers]
            lengths = lengths if wanted.method in _TAKEN_BY["layers"] else []
            delta = int(wanted.delta or 0)
            layers = build_layers(table, wanted.method, delta, lengths, scratch, runner)
            facts = {"delta": delta, "layers": [layer.fields["m"] for layer in layers[:-1]]}
        facts["presence"] = presence = wanted.presence and float(wanted.presence)
        if presence:
            count = shard_count(table.distinct, SHARD_KMERS)
            shards = build_by_key(table, count, partial(_filter, presence), scratch, runner)
            layers.append(BuiltLayer({"structure": "bloom"}, shards))
        return assemble(table, wanted.method, facts, layers, writer, runner)


def _filter(fpr: float, pieces: Iterator[Array]) -> BloomFilter:
    keys = np.concatenate([rows[:, :-1] for rows in pieces])
    filter = BloomFilter(len(keys), fpr)
    filter.add(keys)
    return filter


def _sketch(
    table: Table, wanted: Compression, scratch: Scratch, runner: Runner
) -> tuple[list[BuiltLayer], dict[str, Any]]:
    """The sketch's columns are shared out among the shards, as its k-mers are.

    Algorithm 1 bounds only Set-Min's expected error. So the error is measured, and a sketch that
    is above the bound is built again with another seed, and from the third on with more columns.
    """
    least, supports = int(wanted.collapse or 1), Counter[int]()
    for count, kmers in table.spectrum.tolist():
        supports[max(count, least)] += kmers
    epsilon = _DEFAULT_EPSILON if wanted.epsilon is None else float(wanted.epsilon)
    spectrum = Spectrum(supports)
    rows, columns = spectrum.dimensions(epsilon)
    count = min(shard_count(table.distinct, SHARD_KMERS), max(columns // _FEWEST_COLUMNS, 1))
    facts: dict[str, Any] = {"epsilon": epsilon, "collapse": least, "rows": rows}
    for seed in itertools.count():
        share = math.ceil(columns * 1.02 ** max(seed - 1, 0) / count)
        new = partial(STRUCTURES[wanted.method], spectrum, rows=rows, columns=share, seed=seed)
        shards = build_by_key(table, count, partial(_fill, new, least), scratch, runner)
        facts["columns"] = share * count
        if wanted.method != "setmin":
            break
        facts["expected_error"] = round(spectrum.expected_error(rows, share * count))
        errors = runner.map("Checking", partial(_set_min_error, table, shards, least), range(count))
        if sum(errors) <= epsilon * spectrum.total:
            break
    return [BuiltLayer({"structure": wanted.method}, shards)], facts


def _set_min_error(table: Table, shards: list[Shard], least: int, shard: int) -> float:
    sketch = shards[shard].as_a(SetMin)
    return sum(
        np.abs(sketch.query(rows[:, :-1]) - _labels(rows, least)).sum(dtype=float)
        for rows in pieces_of(table, shard, len(shards))
    )


def _labels(rows: Array, least: int) -> Array:
    return np.maximum(rows[:, -1].view(np.int64), least)


def _fill(new: Any, least: int, pieces: Iterator[Array]) -> Any:
    sketch = new()
    for rows in pieces:
        sketch.add(rows[:, :-1], _labels(rows, least))
    return sketch


def errors_of(map: Map, table: Table, runner: Runner) -> tuple[int, int, int]:
    """The sum of a map's errors over a table's k-mers, how many it gets wrong, and the worst."""
    if not runner.is_remote:
        map.layers  # noqa: B018 - read once, not by each thread
    ranges = table_ranges([table], runner, 256)
    parts = runner.map("Checking", partial(_errors, map, table), ranges)
    totals, wrong, worst = zip((0, 0, 0), *parts, strict=True)
    return sum(totals), sum(wrong), max(worst)


def _errors(map: Map, table: Table, hashes: tuple[int, int]) -> tuple[int, int, int]:
    rows = table.numbers(*hashes)
    errors = np.abs(map.counts_of(rows[:, :-1].copy()) - rows[:, -1].view(np.int64))
    total = (int((errors >> 32).sum()) << 32) + int((errors & 0xFFFFFFFF).sum())
    return total, int(np.count_nonzero(errors)), int(errors.max(initial=0))
