"""One Zarr array of a store: written whole by one task, and checked whenever it is read.

An array is one object on disk, a shard of chunks that can be read alone. Zarr checks each chunk's
CRC, but reads a missing object as zeros, so the manifest holds the chunks' checksums as well.
"""

import os
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np

from dkmer.errors import StoreError, reason
from dkmer.kernels.jit import Array

_CHUNK_BYTES = 1 << 18


@dataclass(frozen=True)
class ZarrArray:
    """The array at `path` within the store at `store`."""

    store: str
    path: str
    dtype: str
    shape: tuple[int, ...]
    chunk_rows: int
    checksums: tuple[int, ...]

    @classmethod
    def write(cls, store: str, path: str, array: Array, *, compress: bool) -> "ZarrArray":
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        array = np.ascontiguousarray(array)
        count = max(1, -(-array.nbytes // _CHUNK_BYTES))
        rows = max(1, -(-len(array) // count))  # equal chunks, so that little is padding
        codecs: list[Any] = [BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")] * compress
        folder = os.path.join(store, path)
        try:
            zarr.create_array(
                zarr.storage.LocalStore(folder),
                data=array,
                chunks=(rows, *array.shape[1:]),
                shards=(rows * count, *array.shape[1:]) if count > 1 else None,
                chunk_key_encoding={"name": "default", "separator": "."},
                compressors=[*codecs, Crc32cCodec()],
                config={"write_empty_chunks": True},
                overwrite=True,
                zarr_format=3,
            )
            for name in [*os.listdir(folder), "."]:
                flush(os.path.join(folder, name))
        except OSError as error:
            raise StoreError(f"cannot write {folder}: {reason(error)}") from error
        return cls(store, path, array.dtype.name, array.shape, rows, _checksums(array, rows))

    @classmethod
    def from_record(cls, store: str, record: dict[str, Any]) -> "ZarrArray":
        shape, checksums = tuple(record["shape"]), tuple(record["crc32c"])
        return cls(store, record["path"], record["dtype"], shape, record["chunk_rows"], checksums)

    def record(self) -> dict[str, Any]:
        """What the manifest says of the array."""
        return {
            "path": self.path,
            "dtype": self.dtype,
            "shape": list(self.shape),
            "chunk_rows": self.chunk_rows,
            "crc32c": list(self.checksums),
        }

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        import zarr

        stop = self.shape[0] if stop is None else stop
        if start == stop:
            return np.empty((0, *self.shape[1:]), self.dtype)
        rows, folder = self.chunk_rows, os.path.join(self.store, self.path)
        first, last = start // rows, -(-stop // rows)
        try:
            store = zarr.storage.LocalStore(folder, read_only=True)
            array = zarr.open_array(store, mode="r", zarr_format=3)
            if array.shape != self.shape or array.dtype != self.dtype:
                raise ValueError("its shape or type has changed")
            values = np.asarray(array[first * rows : last * rows])
            if _checksums(values, rows) != self.checksums[first:last]:
                raise ValueError("its data is missing or has changed")
        except MemoryError:
            raise
        except PermissionError as error:
            raise StoreError(f"cannot read {folder}: {reason(error)}") from error
        except Exception as error:  # Zarr and its codecs raise many classes on damaged bytes
            if not os.path.exists(os.path.dirname(folder)):
                raise StoreError(
                    f"{self.store} has no {self.path}: it is damaged, or was replaced"
                ) from error
            cause = reason(error).partition("\n")[0][:80]
            raise StoreError(f"{self.store} is damaged: {self.path}: {cause}") from error
        return values[start - first * rows : stop - first * rows]


def flush(path: str) -> None:
    """Make a file, or a folder's list of names, survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not os.path.isdir(path):  # some network file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)


def _checksums(array: Array, rows: int) -> tuple[int, ...]:
    starts = range(0, len(array), rows)
    return tuple(google_crc32c.value(array[start : start + rows].tobytes()) for start in starts)
