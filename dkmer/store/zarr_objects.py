"""The bytes of a Zarr v3 array that is one object: a shard of checksummed chunks.

Zarr itself takes 0.2 s to import and 3 ms a chunk, reads a missing object as zeros, and acts on
whatever the metadata says. So these few layouts are written and read here, and the tests hold them
equal to Zarr's.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any

import google_crc32c
import numpy as np

from dkmer.kernels.jit import Array

_CHECKSUM_BYTES = 4
_INDEX_ENTRY_BYTES = 16  # A shard's index has an offset and a length for each chunk.
_BLOSC_SIZE_FIELD = slice(4, 8)  # Here Blosc's header has the size of the uncompressed data.
_BLOSC_LEVEL = 1
_BYTES_CODEC = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM_CODEC = {"name": "crc32c"}


def metadata_of(
    name: str, array: Array, chunk_rows: int, chunks: int, is_compressed: bool
) -> bytes:
    """The text of the array's `zarr.json`."""
    codecs = chunk_codecs(array.itemsize, is_compressed)
    if chunks > 1:
        sharding = {
            "chunk_shape": [chunk_rows, *array.shape[1:]],
            "codecs": codecs,
            "index_codecs": [_BYTES_CODEC, _CHECKSUM_CODEC],
            "index_location": "end",
        }
        codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    object_shape = [chunk_rows * chunks, *array.shape[1:]]
    dimensions = _dimension_names(name, array.shape)
    metadata = array_metadata(array.shape, array.dtype.name, object_shape, codecs, dimensions)
    return json.dumps(metadata, indent=2).encode()


def array_metadata(
    shape: Sequence[int],
    dtype: str,
    object_shape: Sequence[int],
    codecs: list[dict[str, Any]],
    dimensions: list[str],
) -> dict[str, Any]:
    return {
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": object_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": codecs,
        "attributes": {},
        "dimension_names": dimensions,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _dimension_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """xarray needs these. It takes equal names for one dimension, so each has its length in it."""
    axes = zip(("rows", "columns"), shape, strict=False)
    return [f"{name}_{length}_{axis}" for axis, length in axes]


def chunk_codecs(
    item_bytes: int, is_compressed: bool, by_bits: bool = False
) -> list[dict[str, Any]]:
    """Before compressing, like bytes are brought together, or with `by_bits` like bits."""
    codecs: list[dict[str, Any]] = [_BYTES_CODEC if item_bytes > 1 else {"name": "bytes"}]
    if is_compressed:
        blosc = {
            "typesize": item_bytes,
            "cname": "zstd",
            "clevel": _BLOSC_LEVEL,
            "shuffle": "bitshuffle" if by_bits else "shuffle",
            "blocksize": 0,
        }
        codecs.append({"name": "blosc", "configuration": blosc})
    return [*codecs, _CHECKSUM_CODEC]


def encode_chunk(data: bytes, size: int, item_bytes: int, is_compressed: bool) -> bytes:
    """A chunk as it is stored. An array's last chunk is padded with zeros to the full `size`."""
    data = data.ljust(size, b"\0")
    if is_compressed:
        from numcodecs import blosc

        data = blosc.compress(data, b"zstd", _BLOSC_LEVEL, blosc.SHUFFLE, 0, item_bytes)
    return with_checksum(data)


def encode_chunk_by_bits(values: Array) -> bytes:
    """A whole chunk, in the way that suits small counts."""
    from numcodecs import blosc

    return with_checksum(blosc.compress(values, b"zstd", _BLOSC_LEVEL, blosc.BITSHUFFLE, 0))


def decode_chunk(chunk: bytes, size: int, is_compressed: bool) -> bytes:
    """The opposite of `encode_chunk`, with the padding. Raises ValueError if it is damaged."""
    data = without_checksum(chunk)
    if not is_compressed:
        return data
    from numcodecs import blosc

    if int.from_bytes(data[_BLOSC_SIZE_FIELD], "little") != size:
        raise ValueError("a chunk has the wrong size")
    return bytes(blosc.decompress(data))


def encode_index(sizes: Sequence[int]) -> bytes:
    """What follows chunks of these sizes in their object. A single chunk needs no index."""
    if len(sizes) == 1:
        return b""
    offsets = np.cumsum(sizes) - sizes
    return with_checksum(np.column_stack([offsets, sizes]).astype("<i8").tobytes())


def read_index(read: Callable[[int, int], bytes], size: int, count: int) -> Array:
    """Where each of the `count` chunks starts and ends, in an object of `size` bytes."""
    if count == 1:
        return np.array([[0, size]])
    index_bytes = _INDEX_ENTRY_BYTES * count + _CHECKSUM_BYTES
    index = without_checksum(read(max(size - index_bytes, 0), size))
    places = np.frombuffer(index, "<i8").reshape(count, 2).cumsum(axis=1)
    if (places < 0).any() or (places > size).any():
        raise ValueError("its index is wrong")
    return places


def with_checksum(data: bytes) -> bytes:
    return data + int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")


def without_checksum(data: bytes) -> bytes:
    content = data[:-_CHECKSUM_BYTES]
    checksum = int.from_bytes(data[-_CHECKSUM_BYTES:], "little")
    if len(data) < _CHECKSUM_BYTES or google_crc32c.value(content) != checksum:
        raise ValueError("its checksum is wrong")
    return content
