"""The table of samples that every collection and every comparison has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.limits import check_samples
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest


@dataclass(frozen=True, eq=False)
class SampleTable:
    """A row for each sample. A sample's id is the number of its row."""

    names: list[str]
    totals: Array
    """Three columns: the distinct sampled k-mers, the sum of their abundances, and the sum of the
    abundances' squares. Without abundances, the three are equal."""

    def __post_init__(self) -> None:
        check_samples(len(self.names))

    @classmethod
    def of_sizes(cls, names: list[str], sizes: Array) -> "SampleTable":
        """A table of samples without abundances."""
        return cls(names, np.repeat(sizes[:, None], 3, axis=1))

    @classmethod
    def concatenate(cls, tables: Sequence["SampleTable"]) -> "SampleTable":
        names = [name for table in tables for name in table.names]
        return cls(names, np.concatenate([table.totals for table in tables]))

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "SampleTable":
        """Read the table whose arrays `write` described in `record`."""
        text = manifest.array(record["names"]).read().tobytes().decode()
        table = cls.of_sizes(text.split("\n")[:-1], manifest.array(record["kmers"]).read())
        if manifest.fields.get("abundance"):
            table.totals[:, 1:] = manifest.array(record["sums"]).read()
        if len(table.names) != len(table.totals):
            raise ValueError("its names and sizes do not match")
        return table

    def write(self, draft: Draft, with_abundances: bool) -> dict[str, Any]:
        """Put the table's arrays in a draft, and return the manifest's fields for them."""
        text = "".join(f"{name}\n" for name in self.names)
        arrays = {"names": np.frombuffer(text.encode(), np.uint8), "kmers": self.sizes}
        if with_abundances:
            arrays["sums"] = self.totals[:, 1:]
        return {name: draft.put(name, array).record() for name, array in arrays.items()}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self.totals[:, 0]

    def select(self, ids: Array) -> "SampleTable":
        return SampleTable([self.names[sample] for sample in ids.tolist()], self.totals[ids])

    def name_ranks(self) -> Array:
        """Each name's place in alphabetical order. Ties go by it, whatever the order of inputs."""
        ranks = np.empty(len(self), np.int64)
        ranks[sorted(range(len(self)), key=self.names.__getitem__)] = np.arange(len(self))
        return ranks
