"""One Zarr array of a store: written whole by one task, and checked whenever it is read.

An array is one object on disk, a shard of chunks that can be read alone. Zarr checks each chunk's
CRC, but reads a missing object as zeros, so the manifest holds the chunks' checksums as well.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import google_crc32c
import numpy as np

from dkmer.errors import StoreError, reason
from dkmer.kernels.jit import Array
from dkmer.sequences.sources import is_url
from dkmer.store.files import files_at
from dkmer.store.scratch import Stored

METADATA = "zarr.json"
_CHUNK_BYTES = 1 << 18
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
    def write(cls, store: str, name: str, array: Array, *, compress: bool) -> "ZarrArray":
        """The path ends in a digest of the content, so writing it twice, even at once, is safe."""
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        array = np.ascontiguousarray(array)
        count = max(1, -(-array.nbytes // _CHUNK_BYTES))
        rows = max(1, -(-len(array) // count))  # equal chunks, so that little is padding
        codecs: list[Any] = [BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")] * compress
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
        return self._checked(lambda array: self._rows(array, start, stop))

    def gather(self, starts: Array, stops: Array) -> Array:
        """Each chunk that the ranges touch is read once."""
        apart = starts[1:] // self.chunk_rows > (stops[:-1] - 1) // self.chunk_rows + 1
        runs = np.split(np.column_stack([starts, stops]), np.flatnonzero(apart) + 1)

        def pieces(array: Any) -> Array:
            found = []
            for run in runs:
                values = self._rows(array, int(run[0, 0]), int(run[-1, 1]))
                found += [values[start:stop].copy() for start, stop in run - run[0, 0]]
            return np.concatenate(found)

        return self._checked(pieces)

    def is_sound(self) -> bool:
        return not self.faults()

    def faults(self) -> list[str]:
        """Read all of it. Returns each object that is damaged or missing, with which it is."""
        files, (metadata, *values) = files_at(self.store), self.objects
        try:
            present = [path for path in self.objects if files.is_file(f"{self.store}/{path}")]
            for path in present:  # one that cannot be read is not known to be damaged
                files.read_into(f"{self.store}/{path}", 0, memoryview(bytearray(1)))
            text = files.read(f"{self.store}/{metadata}") if metadata in present else None
        except OSError as error:
            raise StoreError(f"cannot read {self.store}/{self.path}: {reason(error)}") from error
        faults = [f"{path} is missing" for path in self.objects if path not in present]
        if text is not None and self.metadata_checksum not in (None, google_crc32c.value(text)):
            return [f"{metadata} has changed", *faults]
        if faults or self._is_readable():
            return faults
        suspects = values if self.metadata_checksum and values else self.objects
        return [f"{' or '.join(suspects)} has changed"]

    def _is_readable(self) -> bool:
        try:
            array, step = self._open(), 64 * self.chunk_rows
            for start in range(0, self.shape[0], step):
                self._rows(array, start, min(start + step, self.shape[0]))
        except MemoryError:
            raise
        except Exception:  # Zarr and its codecs raise many classes on damaged bytes
            return False
        return True

    def _checked(self, read: Callable[[Any], Array]) -> Array:
        try:
            return read(self._open())
        except MemoryError:
            raise
        except Exception as error:
            if not (faults := self.faults()):
                raise StoreError(
                    f"cannot read {self.store}/{self.path}: {reason(error)}"
                ) from error
            is_gone = not files_at(self.store).exists(f"{self.store}/{self.path}")
            state = "is damaged, or was replaced" if is_gone else "is damaged"
            raise StoreError(f"{self.store} {state}: {faults[0]}") from error

    def _open(self) -> Any:
        import zarr

        folder, stores = f"{self.store}/{self.path}", zarr.storage
        kind: Any = stores.FsspecStore.from_url if is_url(folder) else stores.LocalStore
        array = zarr.open_array(kind(folder, read_only=True), mode="r", zarr_format=3)
        chunk = self.chunk_rows, *self.shape[1:]
        if (array.shape, array.dtype, array.chunks) != (self.shape, self.dtype, chunk):
            raise ValueError("its shape or type has changed")
        return array

    def _rows(self, array: Any, start: int, stop: int) -> Array:
        rows = self.chunk_rows
        first, last = start // rows, -(-stop // rows)
        values = np.asarray(array[first * rows : last * rows])
        if _checksums(values, rows) != self.checksums[first:last]:
            raise ValueError("its data is missing or has changed")
        return values[start - first * rows : stop - first * rows]


def records_of(parts: Sequence[Stored]) -> list[dict[str, Any]]:
    """Of arrays that were put in a draft."""
    return [cast(ZarrArray, part).record() for part in parts]


def _checksums(array: Array, rows: int) -> tuple[int, ...]:
    starts = range(0, len(array), rows)
    return tuple(google_crc32c.value(array[start : start + rows].tobytes()) for start in starts)
