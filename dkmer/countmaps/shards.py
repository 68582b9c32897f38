"""What every job that builds a count map shares: shards in scratch space, and then in parts."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dkmer.countmaps.layers import Structure, hashes_of
from dkmer.countmaps.stored_map import Map
from dkmer.counts.table import Table
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

_Structure = TypeVar("_Structure", bound=Structure)

SHARD_KMERS = 1 << 18  # A shard holds about this many k-mers at the most.
_PART_WORDS = 1 << 20  # Shards are joined into parts of about this size.


class Shard(NamedTuple):
    """A finished structure, in scratch space."""

    header: Array
    words: Stored
    size: int
    """The number of its words."""

    @classmethod
    def of(cls, structure: Structure, scratch: Scratch) -> "Shard":
        header, words = structure._arrays()
        return cls(header.astype(np.int64), scratch.put("shard", words), len(words))

    def load(self, kind: type[_Structure]) -> _Structure:
        return kind._from_arrays(as_kernel_array(self.header), as_kernel_array(self.words.read()))


class BuiltLayer(NamedTuple):
    """A layer whose shards are in scratch space."""

    fields: dict[str, Any]
    """The fields of its `Layer`, other than the shards."""
    shards: list[Shard]


def build_by_key(
    table: Table,
    count: int,
    build: Callable[[Iterator[Array]], Structure],
    scratch: Scratch,
    runner: Runner,
) -> list[Shard]:
    """Build `count` shards, each from the table's rows in its range, a piece at a time."""
    return runner.map("Building", partial(_build, table, count, build, scratch), range(count))


def _build(
    table: Table,
    count: int,
    build: Callable[[Iterator[Array]], Structure],
    scratch: Scratch,
    shard: int,
) -> Shard:
    return Shard.of(build(pieces_of(table, shard, count)), scratch)


def pieces_of(table: Table, shard: int, count: int) -> Iterator[Array]:
    """The table's rows for one of `count` shards, a piece at a time."""
    low, high = hashes_of(shard, count)
    # Keys are spread evenly, so this many hashes hold about twice SHARD_KMERS.
    step = max(HASHES * 2 * SHARD_KMERS // max(table.distinct, 1), 1)
    for start in range(low, high, step):
        stop_if_abandoned()
        yield table.rows(start, min(start + step, high))


def assemble(
    table: Table,
    method: str,
    facts: dict[str, Any],
    layers: Sequence[BuiltLayer],
    writer: ArrayWriter,
    runner: Runner,
) -> Map:
    """Join the shards' words into parts on `writer`."""
    shards = [shard for layer in layers for shard in layer.shards]
    sizes = np.array([shard.size for shard in shards])
    ranges = split_by_cost(sizes, _PART_WORDS, 1, _PART_WORDS)
    part_words = [[shard.words for shard in shards[first:stop]] for first, stop in ranges]
    parts = runner.map("Writing", partial(_write_part, writer), list(enumerate(part_words)))
    headers = np.concatenate(
        [np.append([len(shard.header), shard.size], shard.header) for shard in shards]
    )
    plan = [layer.fields | {"shards": len(layer.shards)} for layer in layers]
    facts = {"distinct": table.distinct, **facts}
    return Map(table.counting, method, facts, plan, headers, parts, writer)


def _write_part(writer: ArrayWriter, numbered_part: tuple[int, list[Stored]]) -> Stored:
    number, shard_words = numbered_part
    return writer.put(f"part-{number}", np.concatenate([words.read() for words in shard_words]))
