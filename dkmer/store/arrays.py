"""One Zarr array of a store: written whole by one task, and checked whenever it is read.

An array is one object on disk, a shard of chunks that can be read alone. Zarr writes it. It is read
here, by byte ranges: Zarr takes 3 ms a chunk, reads a missing object as zeros, and would act on
whatever the metadata said. The manifest holds the chunks' checksums, besides the shard's own.
"""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import google_crc32c
import numpy as np

from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.store.files import files_at
from dkmer.store.scratch import Stored

METADATA = "zarr.json"
_CHUNK_BYTES, _MOST_CHUNKS = 1 << 18, 256
_COMPRESSED = ("pairs", "map")  # the groups whose bits are not dense already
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
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        array = np.ascontiguousarray(array)
        count = max(1, -(-array.nbytes // _CHUNK_BYTES))
        rows = max(1, -(-len(array) // count))  # equal chunks, so that little is padding
        codecs: list[Any] = [BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")]
        codecs *= name.startswith(_COMPRESSED)
        objects: dict[str, Any] = {}
        zarr.create_array(
            zarr.storage.MemoryStore(objects),
            data=array,
            chunks=(rows, *array.shape[1:]),
            shards=(rows * count, *array.shape[1:]) if count > 1 else None,
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=[*codecs, Crc32cCodec()],
            config={"write_empty_chunks": True},
            zarr_format=3,
        )
        checksums, metadata = _checksums(array, rows), objects[METADATA].to_bytes()
        path = f"{name}-{google_crc32c.value(metadata + str(checksums).encode()):08x}"
        files, folder = files_at(store), f"{store}/{path}"
        try:
            files.make_folder(folder)
            for key, buffer in objects.items():
                files.write(f"{folder}/{key}", [buffer.as_numpy_array().data], durable=True)
        except OSError as error:
            raise StoreError(f"cannot write {store}: {reason(error)}") from error
        checked = checksums, google_crc32c.value(metadata)
        return cls(store, path, array.dtype.name, array.shape, rows, *checked)

    @classmethod
    def from_record(cls, store: str, record: dict[str, Any]) -> "ZarrArray":
        if not _PATH.fullmatch(record["path"]):
            raise ValueError(f"{record['path']!r} is no path within it")
        if record["dtype"] not in _TYPES or len(record["crc32c"]) != -(
            -record["shape"][0] // record["chunk_rows"]
        ):
            raise ValueError(f"{record['path']} has a wrong type or shape")
        return cls(
            store, record["path"], record["dtype"], tuple(record["shape"]), record["chunk_rows"],
            tuple(record["crc32c"]), record.get("metadata_crc32c"),
        )  # fmt: skip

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
        values = f"{self.path}/c" + ".0" * len(self.shape)
        return [f"{self.path}/{METADATA}", values][: 1 + (self.shape[0] > 0)]

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        stop = self.shape[0] if stop is None else stop
        if start == stop:
            return np.empty((0, *self.shape[1:]), self.dtype)
        step = _MOST_CHUNKS * self.chunk_rows
        pieces = [
            self.gather(*np.array([[at], [min(at + step, stop)]]))
            for at in range(start, stop, step)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def gather(self, starts: Array, stops: Array) -> Array:
        """Each chunk that the ranges touch is read once."""
        try:
            return self._gather(starts, stops)
        except (OSError, ValueError) as error:
            if not (faults := self.faults()):
                raise StoreError(
                    f"cannot read {self.store}/{self.path}: {reason(error)}"
                ) from error
            is_gone = not files_at(self.store).exists(f"{self.store}/{self.path}")
            state = "is damaged, or was replaced" if is_gone else "is damaged"
            raise StoreError(f"{self.store} {state}: {faults[0]}") from error

    def is_sound(self) -> bool:
        return not self.faults()

    def faults(self) -> list[str]:
        """Read all of it. Returns each object that is damaged or missing, with which it is."""
        faults = []
        for path, check in zip(
            self.objects, (self._check_metadata, self._check_values), strict=False
        ):
            try:
                check()
            except FileNotFoundError:
                faults.append(f"{path} is missing")
            except OSError as error:
                raise StoreError(f"cannot read {self.store}/{path}: {reason(error)}") from error
            except ValueError:
                faults.append(f"{path} has changed")
        return faults

    def _check_metadata(self) -> None:
        text = files_at(self.store).read(f"{self.store}/{self.objects[0]}")
        json.loads(text)
        if self.metadata_checksum not in (None, google_crc32c.value(text)):
            raise ValueError("its metadata has changed")

    def _check_values(self) -> None:
        for start in range(0, self.shape[0], step := _MOST_CHUNKS * self.chunk_rows):
            self._gather(np.array([start]), np.array([min(start + step, self.shape[0])]))

    def _gather(self, starts: Array, stops: Array) -> Array:
        rows, pieces = self.chunk_rows, []
        apart = starts[1:] // rows > (stops[:-1] - 1) // rows + 1
        files, path, count = (
            files_at(self.store),
            f"{self.store}/{self.objects[1]}",
            len(self.checksums),
        )
        with files.reader(path) as (read, size):
            places = _index(read, size, count)
            for run in np.split(np.column_stack([starts, stops]), np.flatnonzero(apart) + 1):
                first, last = int(run[0, 0]) // rows, -(-int(run[-1, 1]) // rows)
                if not 0 <= first < last <= count:
                    raise ValueError("it has no such rows")
                low, high = int(places[first:last, 0].min()), int(places[first:last, 1].max())
                data = read(low, high)
                chunks = (data[start:stop] for start, stop in places[first:last] - low)
                values = np.concatenate([*map(self._values, range(first, last), chunks)])
                pieces += [values[start:stop] for start, stop in run - first * rows]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _values(self, number: int, chunk: bytes) -> Array:
        data, shape = _without_checksum(chunk), (self.chunk_rows, *self.shape[1:])
        if self.is_compressed:
            from numcodecs import blosc

            if (
                int.from_bytes(data[4:8], "little")
                != math.prod(shape) * np.dtype(self.dtype).itemsize
            ):
                raise ValueError("a chunk has the wrong size")
            data = blosc.decompress(data)
        values = np.frombuffer(data, self.dtype).reshape(shape)
        values = values[: self.shape[0] - number * self.chunk_rows]
        if google_crc32c.value(data[: values.nbytes]) != self.checksums[number]:
            raise ValueError("a chunk is not the one that was written")
        return values

    @property
    def is_compressed(self) -> bool:
        return self.path.startswith(_COMPRESSED)


def _index(read: Callable[[int, int], bytes], size: int, count: int) -> Array:
    """Where each chunk of an object starts and ends. A shard's index is at its end."""
    if count == 1:
        return np.array([[0, size]])
    index = _without_checksum(read(max(size - 16 * count - 4, 0), size))
    places = np.frombuffer(index, "<i8").reshape(count, 2).cumsum(axis=1)
    if (places < 0).any() or (places > size).any():
        raise ValueError("its index is wrong")
    return places


def _without_checksum(data: bytes) -> bytes:
    content = data[:-4]
    if len(data) < 4 or google_crc32c.value(content) != int.from_bytes(data[-4:], "little"):
        raise ValueError("its checksum is wrong")
    return content


def records_of(parts: Sequence[Stored]) -> list[dict[str, Any]]:
    """Of arrays that were put in a draft."""
    return [cast(ZarrArray, part).record() for part in parts]


def _checksums(array: Array, rows: int) -> tuple[int, ...]:
    starts = range(0, len(array), rows)
    return tuple(google_crc32c.value(array[start : start + rows].tobytes()) for start in starts)
