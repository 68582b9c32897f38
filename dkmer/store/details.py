"""What is known of samples besides their sketches: their files, their lengths and their metadata.

Few jobs need any of it, so it stays compressed, and in its store, until one does.
"""

import json
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkmer.errors import DamageError
from dkmer.kernels.jit import Array
from dkmer.sequences.lengths import Extent
from dkmer.sequences.sources import Source
from dkmer.store.manifest import MALFORMED
from dkmer.store.scratch import InMemory, Stored
from dkmer.transport.urls import is_url

UNKNOWN = -1
LENGTH, RECORDS, N50 = range(len(Extent._fields))
"""The columns of `Details.extents`."""


class InputFile(NamedTuple):
    """A file that a sample was read from."""

    given: str
    """As the user named it."""
    location: str
    """Its absolute path or its URL."""
    size: int | None
    version: str
    """Text that changes when the file does: its time, or its checksum."""
    records: int = 0
    """If it was read per record, how many samples it gave."""

    @classmethod
    def all_of(cls, sources: Sequence[Source], records: int = 0) -> tuple["InputFile", ...]:
        """The files among some sources. A pipe is none, and neither is a sequence in memory."""
        return tuple(
            cls(source.label, source.location, source.size, source.version, records)
            for source in sources
            if source.stamp or (is_url(source.location) and source.location == source.label)
        )

    @property
    def path(self) -> str:
        """The path as it was given if that leads to the file from here, or the absolute one."""
        is_here = os.path.join(os.getcwd(), self.given) == self.location
        return self.given if is_here else self.location


@dataclass(frozen=True, eq=False)
class Details:
    """A row for each sample."""

    files: list[tuple[InputFile, ...]]
    extents: Array
    """The fields of each sample's `Extent`, or UNKNOWN."""
    titles: list[str | None]
    """For each sample that is one record, its title."""
    metadata: dict[str, list[str | None]]
    """The other columns of the samples' sheets, by heading. An empty cell is None."""

    @classmethod
    def of_files(cls, files: list[tuple[InputFile, ...]]) -> "Details":
        """Of samples of which nothing else is known."""
        count = len(files)
        return cls(files, np.full((count, len(Extent._fields)), UNKNOWN), [None] * count, {})

    @classmethod
    def concatenate(cls, many: Sequence["Details"]) -> "Details":
        """Headings that differ only in case are one, unless a sheet has both."""
        spellings: dict[str, str] = {}
        tables = []
        for details in many:
            table: dict[str, list[str | None]] = {}
            for heading, column in details.metadata.items():
                first = spellings.setdefault(heading.casefold(), heading)
                table[heading if first in details.metadata or first in table else first] = column
            tables.append((table, [None] * len(details.files)))
        metadata = {
            heading: [value for table, blank in tables for value in table.get(heading) or blank]
            for heading in dict.fromkeys(heading for table, _ in tables for heading in table)
        }
        return cls(
            [files for details in many for files in details.files],
            np.concatenate([details.extents for details in many]),
            [title for details in many for title in details.titles],
            metadata,
        )

    def select(self, ids: Array) -> "Details":
        def some_of(column: list[Any]) -> list[Any]:
            return [column[sample] for sample in ids.tolist()]

        metadata = {heading: some_of(column) for heading, column in self.metadata.items()}
        return Details(some_of(self.files), self.extents[ids], some_of(self.titles), metadata)

    def encode(self) -> Array:
        """Compressed JSON, a column at a time. Records of one file share its entry."""
        numbers: dict[tuple[InputFile, ...], int] = {}
        lists = [numbers.setdefault(files, len(numbers)) for files in self.files]
        columns = {
            "lists": np.diff(lists, prepend=0).tolist(),
            "list_sizes": [len(files) for files in numbers],
            "files": list(zip(*(file for files in numbers for file in files), strict=True)),
            "extents": self.extents.T.tolist(),
            "titles": self.titles,
            "metadata": self.metadata,
        }
        text = json.dumps(columns, separators=(",", ":"))
        return np.frombuffer(zlib.compress(text.encode()), np.uint8)

    @classmethod
    def decode(cls, data: Array, count: int) -> "Details":
        try:
            columns = json.loads(zlib.decompress(data.tobytes()))
            files = (InputFile(*fields) for fields in zip(*columns["files"], strict=True))
            lists = [tuple(next(files) for _ in range(size)) for size in columns["list_sizes"]]
            details = cls(
                [lists[number] for number in np.cumsum(columns["lists"]).tolist()],
                np.array(columns["extents"], np.int64).reshape(len(Extent._fields), count).T,
                columns["titles"],
                columns["metadata"],
            )
            details._check(count)
        except (*MALFORMED, zlib.error, RuntimeError) as error:
            raise DamageError(f"a store's table of samples is damaged ({error})") from error
        return details

    def _check(self, count: int) -> None:
        texts = [self.titles, *self.metadata.values()]
        if len(self.files) != count or any(len(column) != count for column in texts):
            raise ValueError("a column has the wrong length")
        cells = {type(cell) for column in texts for cell in column} - {type(None)}
        fields = {tuple(map(type, file)) for files in set(self.files) for file in files}
        wanted = {(str, str, size, str, int) for size in (int, type(None))}
        if not (cells <= {str} and fields <= wanted and {*map(type, texts)} == {list}):
            raise ValueError("a column has the wrong type")


@dataclass(frozen=True, eq=False)
class PackedDetails:
    """The details of some or all of the samples of one or more segments."""

    segments: list[tuple[int, Stored | None]]
    """Each segment's number of samples, and its encoded details if it keeps any."""
    positions: Array | None = None
    """Each sample's position among those of all the segments. None stands for all, in order."""

    @classmethod
    def of(cls, details: Details) -> "PackedDetails":
        return cls([(len(details.files), InMemory(details.encode()))])

    @classmethod
    def concatenate(cls, many: Sequence["PackedDetails"]) -> "PackedDetails":
        segments = [segment for packed in many for segment in packed.segments]
        if all(packed.positions is None for packed in many):
            return cls(segments)
        offsets = np.cumsum([0, *(packed._stored_count for packed in many)])
        positions = [
            packed._positions + offset for packed, offset in zip(many, offsets, strict=False)
        ]
        return cls(segments, np.concatenate(positions))

    def select(self, ids: Array) -> "PackedDetails":
        return PackedDetails(self.segments, self._positions[ids])

    def read(self) -> Details:
        details = Details.concatenate(
            [
                Details.decode(stored.read(), count) if stored else Details.of_files([()] * count)
                for count, stored in self.segments
            ]
        )
        return details if self.positions is None else details.select(self.positions)

    def encoded(self) -> Array | None:
        """The array for a store of just these samples, or None if nothing is known of them."""
        kept = [stored for _, stored in self.segments if stored]
        if kept and len(self.segments) == 1 and self.positions is None:
            return kept[0].read()
        return self.read().encode() if kept else None

    @property
    def _stored_count(self) -> int:
        return sum(count for count, _ in self.segments)

    @property
    def _positions(self) -> Array:
        return np.arange(self._stored_count) if self.positions is None else self.positions
