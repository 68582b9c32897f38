"""How a count map is laid out. docs/format.md describes it."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.countmaps.layers import STRUCTURES, Layer, counts_in
from dkmer.counts.parameters import Counting
from dkmer.errors import StoreError
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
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
        return cls(
            counting=manifest.parameters(Counting),
            method=fields["method"],
            facts=fields["facts"],
            plan=fields["layers"],
            headers=manifest.array(fields["headers"]).read(),
            parts=[manifest.array(record) for record in fields["parts"]],
        )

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

    def counts_of(self, kmers: Array) -> Array:
        """The counts of k-mers' numbers. An absent k-mer's is arbitrary, but never negative."""
        return np.maximum(counts_in(self.layers, self.method, kmers, self.counting), 0)

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads the layers for itself, so they are not pickled."""
        return {name: value for name, value in vars(self).items() if name != "layers"}

    @functools.cached_property
    def layers(self) -> list[Layer]:
        """The whole map, read into memory when it is first asked."""
        stored_shards = self._shard_arrays()
        layers = []
        for fields in self.plan:
            kind = STRUCTURES[fields["structure"]]
            shards = []
            for _ in range(fields["shards"]):
                header, words = next(stored_shards)
                shards.append(kind._from_arrays(header, words))
            layers.append(Layer(**fields)._replace(shards=shards))
        return layers

    def _shard_headers(self) -> Iterator[tuple[Array, int]]:
        """Each shard's header, and the number of its words."""
        at = 0
        while at < len(self.headers):
            length, size = self.headers[at : at + 2].tolist()
            at += 2
            yield self.headers[at : at + length], size
            at += length

    def _shard_arrays(self) -> Iterator[tuple[Array, Array]]:
        """Each shard's header and words."""
        parts = iter(self.parts)
        words = np.empty(0, np.uint64)
        for header, size in self._shard_headers():
            while len(words) < size:  # No shard is split between two parts.
                words = as_kernel_array(next(parts).read())
            yield header, words[:size]
            words = words[size:]
