"""How a count map is laid out. docs/format.md describes it."""

import dataclasses
import functools
from collections.abc import Sequence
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

KIND = "map"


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
    """Scratch space lasts for as long as it is referred to."""

    @classmethod
    def load(cls, manifest: Manifest) -> "Map":
        fields = manifest.fields
        if any(layer["structure"] not in STRUCTURES for layer in fields["layers"]):
            raise StoreError(f"{manifest.store} is a {fields['method']} map; upgrade dkmer")
        return cls(
            manifest.parameters(Counting), fields["method"], fields["facts"], fields["layers"],
            manifest.array(fields["headers"]).read(), [*map(manifest.array, fields["parts"])],
        )  # fmt: skip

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
        """Of its arrays."""
        at = words = 0
        while at < len(self.headers):
            at, words = at + 2 + int(self.headers[at]), words + int(self.headers[at + 1])
        return self.headers.nbytes + 8 * words

    def counts_of(self, kmers: Array) -> Array:
        """The counts of k-mers' numbers. An absent k-mer's is arbitrary, but never negative."""
        return np.maximum(counts_in(self.layers, self.method, kmers, self.counting), 0)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "layers"}

    @functools.cached_property
    def layers(self) -> list[Layer]:
        """The whole map, read into memory when it is first asked."""
        parts, words, at, layers = iter(self.parts), np.empty(0, np.uint64), 0, []
        for layer in self.plan:
            shards = []
            for _ in range(layer["shards"]):
                length, size = self.headers[at : at + 2]
                header, at = self.headers[at + 2 : at + 2 + length], at + 2 + length
                while len(words) < size:  # no shard is in two parts
                    words = as_kernel_array(next(parts).read())
                shards.append(STRUCTURES[layer["structure"]]._from_arrays(header, words[:size]))
                words = words[size:]
            layers.append(Layer(**layer)._replace(shards=shards))
        return layers
