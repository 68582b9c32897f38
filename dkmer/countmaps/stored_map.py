"""How a count map is laid out. docs/format.md describes it."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.checks import check_int
from dkmer.countmaps.layers import MOST_SHARDS, STRUCTURES, Layer, counts_in
from dkmer.countmaps.locom import MOST_M
from dkmer.counts.parameters import Counting
from dkmer.engine.stores import Kind
from dkmer.errors import DamageError, StoreError
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import MALFORMED, Manifest
from dkmer.store.scratch import ArrayWriter, Stored


@dataclass(frozen=True, eq=False)
class Map:
    """The shards of every layer, one after another."""

    counting: Counting
    method: str
    facts: dict[str, Any]
    """How it was made, for `info`."""
    plan: list[dict[str, Any]]
    """For each layer its `structure`, its number of `shards`, and any further fields of `Layer`."""
    headers: Array
    """For each shard: the lengths of its header and of its words, then the header."""
    parts: Sequence[Stored]
    """The shards' words."""
    writer: ArrayWriter | None = None
    """The writer of the parts. If it is scratch space, this reference keeps them alive."""

    @classmethod
    def load(cls, manifest: Manifest) -> "Map":
        fields = manifest.fields
        if any(layer["structure"] not in STRUCTURES for layer in fields["layers"]):
            raise StoreError(f"{manifest.store} is a {fields['method']} map; upgrade dkmer")
        count_map = cls(
            counting=manifest.parameters(Counting),
            method=fields["method"],
            facts=fields["facts"],
            plan=fields["layers"],
            headers=manifest.array(fields["headers"]).read(),
            parts=[manifest.array(record) for record in fields["parts"]],
        )
        count_map._check_plan([record["dtype"] for record in fields["parts"]])
        return count_map

    def _check_plan(self, part_types: list[str]) -> None:
        """Raise ValueError unless the plan, the headers and the parts fit together."""
        shards = 0
        for fields in self.plan:
            layer = Layer(**fields)
            shards += check_int("shards", layer.shards, 1, MOST_SHARDS)
            if layer.m is not None:
                check_int("m", layer.m, 1, min(self.counting.k, MOST_M))
        structures = [fields["structure"] for fields in self.plan]
        is_sound = (
            set(part_types) == {"uint64"}
            and all(len(part.shape) == 1 for part in self.parts)
            and (self.headers.dtype, self.headers.ndim) == (np.int64, 1)
            and len(sizes := [size for _, size in self._shard_headers()]) == shards
            and sum(sizes) == sum(part.shape[0] for part in self.parts)
            and structures
            and "bloom" not in (structures[:-1] or structures)
            and ("countbf" not in structures or [one.get("m") for one in self.plan] == [None])
        )
        if not is_sound:
            raise ValueError("its layers do not fit its arrays")

    def commit(self, draft: Draft) -> None:
        """Finish the store to which the parts were written."""
        fields = {
            **dataclasses.asdict(self.counting),
            "method": self.method,
            "facts": self.facts,
            "layers": self.plan,
            "headers": draft.put("headers", self.headers).record(),
            "parts": records_of(self.parts),
        }
        draft.commit(fields)

    @property
    def nbytes(self) -> int:
        """The size of the map's arrays, in bytes."""
        return self.headers.nbytes + 8 * sum(size for _, size in self._shard_headers())

    @property
    def caveat(self) -> str:
        """What someone who reads the answers should know, as the end of a summary."""
        facts = self.facts
        if "counter_bits" in facts:
            largest = 2 ** facts["counter_bits"] - 1
            return f"; a filter's counts can be too high, and stop at {largest:,}"
        if facts["presence"]:
            return f"; a k-mer that was not counted gets 0, but for a share of {facts['presence']}"
        return "; with no --presence, a k-mer that was not counted gets an arbitrary count"

    def counts_of(self, kmers: Array) -> Array:
        """The counts of k-mers' numbers. An absent k-mer's is arbitrary, but never negative."""
        return np.maximum(counts_in(self.layers, self.method, kmers, self.counting), 0)

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads the layers for itself, so they are not pickled."""
        return {name: value for name, value in vars(self).items() if name != "layers"}

    @functools.cached_property
    def layers(self) -> list[Layer]:
        """The whole map, read into memory when it is first asked."""
        try:
            return self._read_layers()
        except MALFORMED as error:
            store = getattr(self.parts[0], "store", "scratch data")
            raise DamageError(f"{store} is damaged: its layers do not decode ({error})") from error

    def _read_layers(self) -> list[Layer]:
        stored_shards = self._shard_arrays()
        layers = []
        for fields in self.plan:
            kind = STRUCTURES[fields["structure"]]
            shards = [kind._from_arrays(*next(stored_shards)) for _ in range(fields["shards"])]
            layers.append(Layer(**fields)._replace(shards=shards))
        return layers

    def _shard_headers(self) -> Iterator[tuple[Array, int]]:
        """Each shard's header, and the number of its words."""
        at = 0
        while at < len(self.headers):
            length, size = self.headers[at : at + 2].tolist()
            if min(length, size) < 0:
                raise ValueError("a shard has a negative size")
            at += 2
            yield self.headers[at : at + length], size
            at += length

    def _shard_arrays(self) -> Iterator[tuple[Array, Array]]:
        """Each shard's header and words."""
        parts = list(self.parts)
        words = np.empty(0, np.uint64)
        for header, size in self._shard_headers():
            while len(words) < size:  # No shard is split between two parts.
                words = as_kernel_array(parts.pop(0).read())
            yield header, words[:size]
            words = words[size:]


MAP = Kind("map", "a count map", "compress", Map.load)
