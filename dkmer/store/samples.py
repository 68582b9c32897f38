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

DENSITIES = (100, 30, 10, 3, 1)
"""The values of `scaled` that samples can have side by side. A *level* is a place in this list."""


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
    levels: Array | None = None
    """Each sample's level, or None if all have their scheme's `scaled`."""
    nested: Array | None = None
    """With levels, ``nested[sample, level]`` are the totals that a sample has in a pair with one of
    that level. From its own level on, they are its own."""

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
        table = cls(
            names, totals, details, np.concatenate(bases) if len(bases) == len(tables) else None
        )
        if all(one.levels is None for one in tables):
            return table
        levels, nested = zip(*(one._densities() for one in tables), strict=True)
        return replace(table, levels=np.concatenate(levels), nested=np.concatenate(nested))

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
        if "levels" in record:
            levels = manifest.array(record["levels"]).read()
            if levels.shape != (len(table),) or not np.isin(levels, range(len(DENSITIES))).all():
                raise ValueError("its samples have unknown densities")
            nested = np.empty((len(table), len(DENSITIES), 3), np.int64)
            nested[:] = manifest.array(record["nested"]).read().reshape(*nested.shape[:2], -1)
            table = replace(table, levels=levels.astype(np.uint8), nested=nested)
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
        if self.levels is not None and self.nested is not None:
            nested = self.nested if with_abundances else self.nested[:, :, :1].copy()
            arrays |= {"levels": self.levels, "nested": nested.reshape(len(self), -1)}
        return {name: draft.put(name, array).record() for name, array in arrays.items()}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self.totals[:, 0]

    def scaled(self, usual: int) -> Array:
        """Each sample's `scaled`, which is `usual` if the table has no levels."""
        return np.full(len(self), usual) if self.levels is None else np.take(DENSITIES, self.levels)

    def scaled_in_pairs(self, query: Array, match: Array, usual: int) -> Array:
        """The `scaled` at which each of some pairs is compared."""
        if self.levels is None:
            return np.full(len(query), usual)
        return np.take(DENSITIES, np.minimum(self.levels[query], self.levels[match]))

    def scaled_range(self, usual: int) -> str:
        """The same for a message, such as `100` or `3 to 100`."""
        scaled = self.scaled(usual)
        return " to ".join(map(str, sorted({scaled.min(), scaled.max()})))

    def sizes_in_pairs(self, query: Array, match: Array, weighting: int = 0) -> tuple[Array, Array]:
        """The totals that the two samples of some pairs have, at the coarser density of each pair.

        A sample that has no k-mer at that density is given its own totals. The pair then counts
        as sharing nothing, and not as having an empty sample.
        """
        totals = self.totals[:, weighting]
        if self.levels is None or self.nested is None:
            return totals[query], totals[match]
        of_query = self.nested[query, self.levels[match], weighting]
        of_match = self.nested[match, self.levels[query], weighting]
        of_query = np.where(of_query > 0, of_query, totals[query])
        return of_query, np.where(of_match > 0, of_match, totals[match])

    def coarsened(self, scaled: int) -> "SampleTable":
        """The table with no sample denser than `scaled`, which is one of DENSITIES."""
        if self.levels is None or self.nested is None:
            return self
        level = DENSITIES.index(scaled)
        nested = self.nested[:, np.minimum(range(len(DENSITIES)), level)]
        levels = np.minimum(self.levels, level)
        return replace(self, totals=nested[:, level].copy(), levels=levels, nested=nested)

    def select(self, ids: Array) -> "SampleTable":
        names = [self.names[sample] for sample in ids.tolist()]
        optional = self.bases, self.levels, self.nested
        selected = [None if column is None else column[ids] for column in optional]
        return SampleTable(names, self.totals[ids], self._packed.select(ids), *selected)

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

    def _densities(self) -> tuple[Array, Array]:
        """The levels and the nested totals. Beside a table that has levels, one without is at 0."""
        if self.levels is not None and self.nested is not None:
            return self.levels, self.nested
        return np.zeros(len(self), np.uint8), self.totals[:, None].repeat(len(DENSITIES), axis=1)

    @property
    def _packed(self) -> PackedDetails:
        return self.packed_details or PackedDetails([(len(self), None)])

    @cached_property
    def name_ranks(self) -> Array:
        """Each name's place in alphabetical order. Ties go by it, whatever the order of inputs."""
        ranks = np.empty(len(self), np.int64)
        ranks[sorted(range(len(self)), key=self.names.__getitem__)] = np.arange(len(self))
        return ranks
