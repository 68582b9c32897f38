"""One Zarr array of a store: written whole by one task, and checked whenever it is read.

An array is one object on disk, a shard of chunks that can be read alone, by byte ranges. The
manifest holds the chunks' checksums, besides the shard's own.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import google_crc32c
import numpy as np

from dkmer.errors import DamageError, StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.store.checks import Check
from dkmer.store.files import files_at
from dkmer.store.local import RangeReader
from dkmer.store.scratch import Stored
from dkmer.store.zarr_objects import (
    decode_chunk,
    encode_chunk,
    encode_index,
    metadata_of,
    read_index,
)
from dkmer.transport.retrying import retrying

METADATA = "zarr.json"
_CHUNK_BYTES = 1 << 18
_MOST_CHUNKS = 256  # One request reads at most this many chunks.
_COMPRESSED = ("pairs", "map", "calls")  # The bits of the other groups are dense already.
_TYPES = ("uint8", "int64", "uint64")
_PATH = re.compile(r"[\w-]+/[\w-]+")


@dataclass(frozen=True)
class ZarrArray(Stored):
    """The array at `path` within the store at `store`."""

    store: str
    path: str
    dtype: str
    shape: tuple[int, ...]
    chunk_rows: int
    checksums: tuple[int, ...]
    metadata_checksum: int | None

    @classmethod
    def write(cls, store: str, name: str, array: Array) -> "ZarrArray":
        """The path ends in a digest of the content, so writing it twice, even at once, is safe."""
        array = np.ascontiguousarray(array)
        chunks = max(1, -(-array.nbytes // _CHUNK_BYTES))
        rows = max(1, -(-len(array) // chunks))  # The chunks are equal, so that little is padding.
        chunks = max(1, -(-len(array) // rows))
        is_compressed = name.startswith(_COMPRESSED)
        checksums = tuple(map(google_crc32c.value, _chunks_of(array, rows)))
        metadata = metadata_of(name.rpartition("/")[2], array, rows, chunks, is_compressed)
        path = f"{name}-{google_crc32c.value(metadata + str(checksums).encode()):08x}"
        metadata_checksum = google_crc32c.value(metadata)
        stored = cls(store, path, array.dtype.name, array.shape, rows, checksums, metadata_checksum)
        files = files_at(store)

        def write_objects() -> None:
            contents = [metadata], _stored_values(array, rows, is_compressed)
            for key, blocks in zip(stored.objects, contents, strict=False):
                files.write(f"{store}/{key}", blocks, durable=True)

        try:
            files.make_folder(f"{store}/{path}")
            retrying(store, write_objects)
        except OSError as error:
            raise StoreError(f"cannot write {store}: {reason(error)}") from error
        return stored

    @classmethod
    def from_record(cls, store: str, record: dict[str, Any]) -> "ZarrArray":
        if not _PATH.fullmatch(record["path"]):
            raise ValueError(f"{record['path']!r} is no path within it")
        chunks = -(-record["shape"][0] // record["chunk_rows"])
        if record["dtype"] not in _TYPES or len(record["crc32c"]) != chunks:
            raise ValueError(f"{record['path']} has a wrong type or shape")
        return cls(
            store=store,
            path=record["path"],
            dtype=record["dtype"],
            shape=tuple(record["shape"]),
            chunk_rows=record["chunk_rows"],
            checksums=tuple(record["crc32c"]),
            metadata_checksum=record.get("metadata_crc32c"),
        )

    def record(self) -> dict[str, Any]:
        """What the manifest says of the array."""
        return {
            "path": self.path,
            "dtype": self.dtype,
            "shape": list(self.shape),
            "chunk_rows": self.chunk_rows,
            "crc32c": list(self.checksums),
            "metadata_crc32c": self.metadata_checksum,
        }

    @property
    def objects(self) -> list[str]:
        """The paths of its metadata and, unless it is empty, of its values."""
        if self.shape[0] > 0:
            return [self._metadata_path, self._values_path]
        return [self._metadata_path]

    @property
    def _metadata_path(self) -> str:
        return f"{self.path}/{METADATA}"

    @property
    def _values_path(self) -> str:
        return f"{self.path}/c" + ".0" * len(self.shape)

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        stop = self.shape[0] if stop is None else stop
        if start == stop:
            return np.empty((0, *self.shape[1:]), self.dtype)
        step = _MOST_CHUNKS * self.chunk_rows
        pieces = [
            self.gather(np.array([at]), np.array([min(at + step, stop)]))
            for at in range(start, stop, step)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def gather(self, starts: Array, stops: Array) -> Array:
        """Ranges of rows, in order, end to end. Each chunk that they touch is read once."""
        try:
            return self._gather(starts, stops)
        except (OSError, ValueError) as error:
            if not (faults := self.faults()):
                raise StoreError(
                    f"cannot read {self.store}/{self.path}: {reason(error)}"
                ) from error
            is_gone = not files_at(self.store).exists(f"{self.store}/{self.path}")
            state = "is damaged, or was replaced" if is_gone else "is damaged"
            raise DamageError(f"{self.store} {state}: {faults[0]}") from error

    def is_sound(self) -> bool:
        return not self.faults()

    def faults(self) -> list[str]:
        """Read the whole array. Returns a phrase for each object that is damaged or missing."""
        return [fault for check in self.checks() if (fault := check.fault())]

    def checks(self) -> list[Check]:
        tests = zip(self.objects, (self._check_metadata, self._check_values), strict=False)
        return [Check(self.store, path, test) for path, test in tests]

    def _check_metadata(self, path: str) -> None:
        text = files_at(path).read(path)
        json.loads(text)
        if self.metadata_checksum not in (None, google_crc32c.value(text)):
            raise ValueError("its metadata has changed")

    def _check_values(self, path: str) -> None:
        step = _MOST_CHUNKS * self.chunk_rows
        for start in range(0, self.shape[0], step):
            self._gather(np.array([start]), np.array([min(start + step, self.shape[0])]))

    def _gather(self, starts: Array, stops: Array) -> Array:
        rows = self.chunk_rows
        # Ranges are read in one request unless a whole chunk lies between them.
        is_apart = starts[1:] // rows > (stops[:-1] - 1) // rows + 1
        requests = np.split(np.column_stack([starts, stops]), np.flatnonzero(is_apart) + 1)

        def read_requests(reader: RangeReader) -> list[Array]:
            read, size = reader
            pieces = []
            places = read_index(read, size, len(self.checksums))
            for ranges in requests:
                first_chunk = int(ranges[0, 0]) // rows
                stop_chunk = -(-int(ranges[-1, 1]) // rows)
                values = self._read_chunks(read, places, first_chunk, stop_chunk)
                pieces += [values[start:stop] for start, stop in ranges - first_chunk * rows]
            return pieces

        path = f"{self.store}/{self._values_path}"
        pieces = files_at(path).read_ranges(path, read_requests)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _read_chunks(
        self, read: Callable[[int, int], bytes], places: Array, first: int, stop: int
    ) -> Array:
        """The rows of consecutive chunks, whose bytes are fetched in one request."""
        if not 0 <= first < stop <= len(places):
            raise ValueError("it has no such rows")
        starts, ends = places[first:stop].T
        low = int(starts.min())
        data = read(low, int(ends.max()))
        chunks = (data[start:end] for start, end in places[first:stop] - low)
        return np.concatenate([*map(self._values, range(first, stop), chunks)])

    def _values(self, number: int, chunk: bytes) -> Array:
        """The rows of one chunk, checked and without the last chunk's padding."""
        shape = (self.chunk_rows, *self.shape[1:])
        size = math.prod(shape) * np.dtype(self.dtype).itemsize
        data = decode_chunk(chunk, size, self.is_compressed)
        values = np.frombuffer(data, self.dtype).reshape(shape)
        values = values[: self.shape[0] - number * self.chunk_rows]
        if google_crc32c.value(data[: values.nbytes]) != self.checksums[number]:
            raise ValueError("a chunk is not the one that was written")
        return values

    @property
    def is_compressed(self) -> bool:
        return self.path.startswith(_COMPRESSED)


def records_of(parts: Sequence[Stored]) -> list[dict[str, Any]]:
    """What the manifest says of each of these arrays, which must have been put in a draft."""
    return [cast(ZarrArray, part).record() for part in parts]


def _chunks_of(array: Array, rows: int) -> Iterator[bytes]:
    return (array[start : start + rows].tobytes() for start in range(0, len(array), rows))


def _stored_values(array: Array, rows: int, is_compressed: bool) -> Iterator[bytes]:
    """The object that holds an array's values, a chunk at a time."""
    sizes = []
    for data in _chunks_of(array, rows):
        chunk = encode_chunk(data, array[:rows].nbytes, array.itemsize, is_compressed)
        sizes.append(len(chunk))
        yield chunk
    yield encode_index(sizes)
