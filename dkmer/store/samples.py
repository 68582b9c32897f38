"""The table of samples that every collection and every comparison has."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.limits import check_samples
from dkmer.sequences.sources import Source
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest

LENGTH, RECORDS, N50, BASES = _STATISTICS = range(4)
"""The columns of `Assemblies.statistics`. The length counts every letter, and the bases only
A, C, G and T."""


class InputFile(NamedTuple):
    """A file that a sample was read from."""

    given: str
    """As the user named it."""
    location: str
    """Its absolute path or its URL."""
    size: int | None
    stamp: str

    @classmethod
    def of(cls, source: Source) -> "InputFile":
        return cls(source.label, source.location, source.size, source.stamp)

    @property
    def path(self) -> str:
        """The path as it was given if that leads to the file from here, or the absolute one."""
        return (
            self.given if os.path.join(os.getcwd(), self.given) == self.location else self.location
        )


@dataclass(frozen=True, eq=False)
class Assemblies:
    """What is known of samples that were read as whole genomes."""

    files: list[tuple[InputFile, ...]]
    statistics: Array

    @classmethod
    def concatenate(cls, many: Sequence["Assemblies"]) -> "Assemblies":
        files = [sample_files for assemblies in many for sample_files in assemblies.files]
        return cls(files, np.concatenate([assemblies.statistics for assemblies in many]))

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "Assemblies":
        lists = json.loads(manifest.array(record["files"]).read().tobytes())
        distinct = [tuple(InputFile(*file) for file in files) for files in lists]
        table = manifest.array(record["assemblies"]).read()
        if table.shape[1] != len(_STATISTICS) + 1:
            raise ValueError("its table of assemblies has the wrong columns")
        return cls([distinct[number] for number in table[:, -1].tolist()], table[:, :-1])

    def arrays(self) -> dict[str, Array]:
        """What `load` reads. Samples that are records of one file share its entry."""
        numbers: dict[tuple[InputFile, ...], int] = {}
        column = [numbers.setdefault(files, len(numbers)) for files in self.files]
        return {
            "files": np.frombuffer(json.dumps(list(numbers)).encode(), np.uint8),
            "assemblies": np.column_stack([self.statistics, column]),
        }

    def select(self, ids: Array) -> "Assemblies":
        return Assemblies([self.files[sample] for sample in ids.tolist()], self.statistics[ids])

    @property
    def bases(self) -> Array:
        return self.statistics[:, BASES]

    @property
    def n50s(self) -> Array:
        return self.statistics[:, N50]

    def facts(self) -> dict[str, Any]:
        """What `info` says of them."""
        return {
            "files": [[file.path for file in files] for files in self.files],
            "lengths": self.statistics[:, LENGTH].tolist(),
            "records": self.statistics[:, RECORDS].tolist(),
            "n50s": self.n50s.tolist(),
        }


@dataclass(frozen=True, eq=False)
class SampleTable:
    """A row for each sample. A sample's id is the number of its row."""

    names: list[str]
    totals: Array
    """Three columns: the distinct sampled k-mers, the sum of their abundances, and the sum of the
    abundances' squares. Without abundances, the three are equal."""
    assemblies: Assemblies | None = None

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
        many = [table.assemblies for table in tables if table.assemblies]
        return cls(
            names, totals, Assemblies.concatenate(many) if len(many) == len(tables) else None
        )

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "SampleTable":
        """Read the table whose arrays `write` described in `record`."""
        text = manifest.array(record["names"]).read().tobytes().decode()
        table = cls.of_sizes(text.split("\n")[:-1], manifest.array(record["kmers"]).read())
        if manifest.fields.get("abundance"):
            table.totals[:, 1:] = manifest.array(record["sums"]).read()
        if "assemblies" in record:
            table = replace(table, assemblies=Assemblies.load(manifest, record))
        if len(table.totals) != len(table) or (
            table.assemblies and len(table.assemblies.files) != len(table)
        ):
            raise ValueError("its names and sizes do not match")
        return table

    def write(self, draft: Draft, with_abundances: bool) -> dict[str, Any]:
        """Put the table's arrays in a draft, and return the manifest's fields for them."""
        text = "".join(f"{name}\n" for name in self.names)
        arrays = {"names": np.frombuffer(text.encode(), np.uint8), "kmers": self.sizes}
        if with_abundances:
            arrays["sums"] = self.totals[:, 1:]
        if self.assemblies:
            arrays |= self.assemblies.arrays()
        return {name: draft.put(name, array).record() for name, array in arrays.items()}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self.totals[:, 0]

    def select(self, ids: Array) -> "SampleTable":
        names = [self.names[sample] for sample in ids.tolist()]
        return SampleTable(names, self.totals[ids], self.assemblies and self.assemblies.select(ids))

    def name_ranks(self) -> Array:
        """Each name's place in alphabetical order. Ties go by it, whatever the order of inputs."""
        ranks = np.empty(len(self), np.int64)
        ranks[sorted(range(len(self)), key=self.names.__getitem__)] = np.arange(len(self))
        return ranks
