"""The table of samples that every collection and every comparison has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmer.errors import InputError
from dkmer.inputs.names import safe_text
from dkmer.kernels.jit import Array
from dkmer.limits import check_samples
from dkmer.messages import abbreviate, plural
from dkmer.store.details import Details, PackedDetails
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest

AreSame = Callable[[Array, Array], Array]
"""For pairs of sample ids, whether the two have the same content."""


@dataclass(frozen=True, eq=False)
class SampleTable:
    """A row for each sample. A sample's id is the number of its row."""

    names: list[str]
    totals: Array
    """Three columns: the distinct sampled k-mers, the sum of their abundances, and the sum of the
    abundances' squares. Without abundances, the three are equal."""
    packed_details: PackedDetails | None = None
    bases: Array | None = None
    """Of samples that were read as whole genomes, how many A, C, G and T each has."""

    def __post_init__(self) -> None:
        check_samples(len(self.names))

    @classmethod
    def of_sizes(cls, names: list[str], sizes: Array) -> "SampleTable":
        """A table of samples without abundances."""
        return cls(names, np.repeat(sizes[:, None], 3, axis=1))

    @classmethod
    def concatenate(cls, tables: Sequence["SampleTable"]) -> "SampleTable":
        names = [name for table in tables for name in table.names]
        totals = np.concatenate([table.totals for table in tables])
        details = PackedDetails.concatenate([table._packed for table in tables])
        bases = [table.bases for table in tables if table.bases is not None]
        return cls(
            names, totals, details, np.concatenate(bases) if len(bases) == len(tables) else None
        )

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "SampleTable":
        """Read the table whose arrays `write` described in `record`."""
        text = manifest.array(record["names"]).read().tobytes().decode()
        table = cls.of_sizes(text.split("\n")[:-1], manifest.array(record["kmers"]).read())
        if manifest.fields.get("abundance"):
            table.totals[:, 1:] = manifest.array(record["sums"]).read()
        if "details" in record:
            packed = PackedDetails([(len(table), manifest.array(record["details"]))])
            table = replace(table, packed_details=packed)
        if "bases" in record:
            table = replace(table, bases=manifest.array(record["bases"]).read())
        if len(table.totals) != len(table) or (
            table.bases is not None and table.bases.shape != (len(table),)
        ):
            raise ValueError("its names and sizes do not match")
        return table

    def write(self, draft: Draft, with_abundances: bool) -> dict[str, Any]:
        """Put the table's arrays in a draft, and return the manifest's fields for them."""
        text = "".join(f"{name}\n" for name in self.names)
        arrays = {"names": np.frombuffer(text.encode(), np.uint8), "kmers": self.sizes}
        if with_abundances:
            arrays["sums"] = self.totals[:, 1:]
        if (details := self._packed.encoded()) is not None:
            arrays["details"] = details
        if self.bases is not None:
            arrays["bases"] = self.bases
        return {name: draft.put(name, array).record() for name, array in arrays.items()}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self.totals[:, 0]

    def sizes_in_pairs(self, query: Array, match: Array, weighting: int = 0) -> tuple[Array, Array]:
        """The totals that the two samples of some pairs have, as those pairs are compared."""
        totals = self.totals[:, weighting]
        return totals[query], totals[match]

    def select(self, ids: Array) -> "SampleTable":
        names = [self.names[sample] for sample in ids.tolist()]
        bases = None if self.bases is None else self.bases[ids]
        return SampleTable(names, self.totals[ids], self._packed.select(ids), bases)

    def first_of_each_name(self, are_same: AreSame, advice: str) -> Array:
        """The ids of the samples whose name has not come before.

        A later sample of the same name must be the same. If not, the error ends in `advice`.
        """
        first_by_name: dict[str, int] = {}
        firsts = np.array(
            [first_by_name.setdefault(name, at) for at, name in enumerate(self.names)]
        )
        is_first = firsts == np.arange(len(self))
        repeats = np.flatnonzero(~is_first)
        if clashes := [self.names[one] for one in repeats[~are_same(repeats, firsts[repeats])]]:
            raise InputError(
                f"other content under {plural(len(clashes), 'name')} already in use: "
                f"{abbreviate(clashes)}; {advice}"
            )
        return np.flatnonzero(is_first)

    def details(self) -> Details:
        """Read the samples' files, lengths and metadata."""
        return self._packed.read()

    def first_files(self) -> list[str]:
        """Each sample's first file, or its name if it has none."""
        samples = zip(self.names, self.details().files, strict=True)
        return [safe_text(files[0].given) if files else name for name, files in samples]

    def with_details(self, details: Details) -> "SampleTable":
        return replace(self, packed_details=PackedDetails.of(details))

    @property
    def _packed(self) -> PackedDetails:
        return self.packed_details or PackedDetails([(len(self), None)])

    @cached_property
    def name_ranks(self) -> Array:
        """Each name's place in alphabetical order. Ties go by it, whatever the order of inputs."""
        ranks = np.empty(len(self), np.int64)
        ranks[sorted(range(len(self)), key=self.names.__getitem__)] = np.arange(len(self))
        return ranks
