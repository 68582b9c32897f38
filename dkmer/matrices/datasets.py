"""Write a matrix as a Zarr group that xarray opens.

xarray wants its arrays at the root, so a matrix has no manifest. A matrix of k-mers has
`counts`, and the labels `kmer` and `sample`. One of users' own results has `result` and `sample`.
Each chunk is an object, compressed and with a checksum.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.matrices import zero_runs
from dkmer.matrices.sparse import KmerMatrix
from dkmer.store.arrays import METADATA
from dkmer.store.checks import Check
from dkmer.store.draft import Draft, Target, reporting_writes
from dkmer.store.files import absolute, files_at
from dkmer.store.manifest import MATRIX_MARK, root_of
from dkmer.store.zarr_objects import (
    array_metadata,
    chunk_codecs,
    encode_chunk,
    encode_chunk_by_bits,
    with_checksum,
    without_checksum,
)

_ARRAYS = ("counts", "kmer", "result", "sample")
_CHUNK_BYTES = 1 << 23
_MOST_CHUNK_ROWS = 1 << 17
_SPARSE = 1000  # With more cells than this for each value, the zeros are never written out.
_SPARSE_CHUNK_BYTES = 1 << 26


def dataset_target(path: str, force: bool) -> Target:
    """Where a matrix is to go. This fails at once if it could not be stored there."""
    target = Target(path, "matrix", force)
    target.check()
    return target


def dataset_checks(path: str) -> list[Check]:
    """A check of each object of a matrix. The root has a copy of each array's metadata."""
    checks = []
    store = absolute(path)
    arrays = json.loads(root_of(path) or b"")["consolidated_metadata"]["metadata"]
    for name, metadata in arrays.items():
        checks.append(Check(store, f"{name}/{METADATA}", partial(_check_metadata, metadata)))
        rows, *columns = metadata["shape"]
        chunks = -(-rows // metadata["chunk_grid"]["configuration"]["chunk_shape"][0])
        for number in range(chunks):
            chunk = f"{name}/c.{number}" + ".0" * len(columns)
            checks.append(Check(store, chunk, _check_chunk))
    return checks


def _check_metadata(metadata: dict[str, Any], path: str) -> None:
    if json.loads(files_at(path).read(path)) != metadata:
        raise ValueError("its metadata has changed")


def _check_chunk(path: str) -> None:
    without_checksum(files_at(path).read(path))


def write_dataset(matrix: KmerMatrix, target: Target, k: int, runner: Runner) -> None:
    """The root's metadata is written last, so an unfinished matrix does not open."""
    shape = [len(matrix), len(matrix.names)]
    is_sparse = shape[0] * shape[1] > _SPARSE * matrix.entries
    item_bytes = np.dtype(matrix.dtype).itemsize
    row_bytes = len(matrix.names) * item_bytes
    fitting = (_SPARSE_CHUNK_BYTES if is_sparse else _CHUNK_BYTES) // row_bytes
    chunk_rows = int(np.clip(fitting, 1, min(_MOST_CHUNK_ROWS, len(matrix) or 1)))
    arrays = {"counts": _numbers(matrix.dtype, shape, chunk_rows, ["kmer", "sample"])}
    as_bytes, by_bits, checksum = chunk_codecs(item_bytes, is_compressed=True, by_bits=True)
    arrays["counts"]["codecs"] = [as_bytes, zero_runs.CODEC if is_sparse else by_bits, checksum]
    if matrix.labels(0, 0).ndim == 1:
        arrays["kmer"] = _numbers("uint64", [len(matrix)], chunk_rows, ["kmer"])
    else:
        arrays["kmer"] = _texts(len(matrix), chunk_rows, "kmer")
    with _new_dataset(target, arrays, matrix.names, k) as folder:
        runner.check_visible([f"{folder}/counts"])
        blocks = matrix.blocks(chunk_rows) if len(matrix) else []
        runner.map("Writing", partial(_write_chunks, matrix, folder, chunk_rows, is_sparse), blocks)


def write_rows(results: Mapping[str, Any], target: Target, k: int) -> None:
    """Write each sample's array of numbers as a row."""
    names = list(results)
    first = results[names[0]]
    for name, result in results.items():
        is_array = isinstance(result, np.ndarray | np.generic | int | float)
        array = np.asarray(result if is_array else None)
        if array.dtype.kind not in "biuf" or not array.size or array.shape != np.shape(first):
            found = f"{array.dtype} of shape {array.shape}" if is_array else type(result).__name__
            raise OptionError(
                f"an output needs arrays of numbers of one shape; {name} gave {found}"
            )
    dtype = np.result_type(*{np.asarray(result).dtype for result in results.values()})
    shape = [len(names), *np.shape(first)]
    chunk_rows = int(np.clip(_CHUNK_BYTES // (np.size(first) * dtype.itemsize), 1, len(names)))
    dimensions = ["sample", *(f"axis_{axis}" for axis in range(1, len(shape)))]
    arrays = {"result": _numbers(dtype.name, shape, chunk_rows, dimensions)}
    with _new_dataset(target, arrays, names, k) as folder:
        for number, start in enumerate(range(0, len(names), chunk_rows)):
            rows = np.array([results[name] for name in names[start : start + chunk_rows]], dtype)
            key = f"c.{number}" + ".0" * (len(shape) - 1)
            _write(f"{folder}/result/{key}", _number_chunk(rows, chunk_rows))


@contextlib.contextmanager
def _new_dataset(target: Target, arrays: dict[str, Any], names: list[str], k: int) -> Iterator[str]:
    """The folder for the arrays' chunks. The samples' names are added to the arrays."""
    arrays = arrays | {"sample": _texts(len(names), len(names), "sample")}
    with Draft.begin(target) as draft, reporting_writes(target.path):
        target.check()
        draft.make_group()
        folder = f"{draft.store}/{draft.group}"
        for name, metadata in arrays.items():
            files_at(folder).make_folder(f"{folder}/{name}")
            _write(f"{folder}/{name}/{METADATA}", json.dumps(metadata).encode())
        text = b"".join(_with_length(name.encode()) for name in names)
        _write(f"{folder}/sample/c.0", _text_chunk(text, len(names)))
        yield folder
        root = {
            "zarr_format": 3,
            "node_type": "group",
            # A commit must change the root, even if the new matrix has the old one's shape.
            "attributes": {MATRIX_MARK: draft.group, "k": k},
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": arrays,
            },
        }
        draft.commit_at_root(json.dumps(root).encode(), arrays, replaced=_ARRAYS)


def _numbers(
    dtype: str, shape: list[int], chunk_rows: int, dimensions: list[str]
) -> dict[str, Any]:
    codecs = chunk_codecs(np.dtype(dtype).itemsize, is_compressed=True)
    metadata = array_metadata(shape, dtype, [chunk_rows, *shape[1:]], codecs, dimensions)
    return metadata | {"fill_value": np.zeros(1, dtype).item()}


def _texts(length: int, chunk: int, dimension: str) -> dict[str, Any]:
    _, *compression = chunk_codecs(1, is_compressed=True)
    codecs = [{"name": "vlen-utf8", "configuration": {}}, *compression]
    return array_metadata([length], "string", [chunk], codecs, [dimension]) | {"fill_value": ""}


def _write_chunks(
    matrix: KmerMatrix, folder: str, chunk_rows: int, is_sparse: bool, block: tuple[int, int]
) -> None:
    number = block[0] // chunk_rows
    labels = matrix.labels(*block)
    if labels.ndim == 1:
        label_chunk = _number_chunk(labels, chunk_rows)
    else:
        lengths = np.full((len(labels), 1), labels.shape[1], "<u4").view(np.uint8)
        padding = _with_length(b"") * (chunk_rows - len(labels))
        label_chunk = _text_chunk(np.hstack([lengths, labels]).tobytes() + padding, chunk_rows)
    _write(f"{folder}/kmer/c.{number}", label_chunk)
    if is_sparse:
        places, counts = map(np.concatenate, zip(*matrix.cells(*block), strict=True))
        length = chunk_rows * len(matrix.names)
        chunk = with_checksum(zero_runs.compressed(places, counts.astype(matrix.dtype), length))
    else:
        chunk = encode_chunk_by_bits(matrix.counts(block[0], block[0] + chunk_rows))
    _write(f"{folder}/counts/c.{number}.0", chunk)


def _write(path: str, data: bytes) -> None:
    with reporting_writes(path):
        files_at(path).write(path, [data], durable=True)


def _number_chunk(values: Array, chunk_rows: int) -> bytes:
    return encode_chunk(values.tobytes(), chunk_rows * values[:1].nbytes, values.itemsize, True)


def _text_chunk(items: bytes, count: int) -> bytes:
    """Zarr's vlen-utf8: the number of strings, and then each behind its length."""
    return encode_chunk(count.to_bytes(4, "little") + items, 0, 1, True)


def _with_length(text: bytes) -> bytes:
    return len(text).to_bytes(4, "little") + text
