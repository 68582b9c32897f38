"""How IBLTs are stored and read. docs/format.md describes the layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.sketches.iblt.cells import Tables, TableShape
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.sketch_set import SketchSet
from dkmer.store.arrays import records_of
from dkmer.store.blocks import read_rows
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import ArrayWriter, Stored

_END_WORD, _FINGERPRINT, _PART = 0, 3, 4  # columns of a segment's records
_BLOCK_BYTES = 1 << 24

IbltSketches = SketchSet[IbltScheme]


@dataclass(frozen=True, eq=False)
class IbltSegment:
    """The packed tables of some samples."""

    records: Array
    """A row for each sample: what `Tables.packed` gives for it, then the number of its part."""
    parts: Sequence[Stored]
    min_count: int
    writer: ArrayWriter | None = None
    """If the parts are in scratch space, this reference keeps them there."""

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any], shape: TableShape) -> "IbltSegment":
        parts = [manifest.array(part) for part in record["parts"]]
        records = manifest.array(record["tables"]).read()
        is_sound = (
            (records.dtype, records.shape) == (np.int64, (record["kmers"]["shape"][0], _PART + 1))
            and all(part.dtype == "uint64" and len(part.shape) == 1 for part in parts)
            and records[0, _PART] == 0
            and np.isin(np.diff(records[:, _PART]), (0, 1)).all()
        )
        if not is_sound:
            raise ValueError("its table of IBLTs does not fit its parts")
        by_part = np.split(records, np.flatnonzero(np.diff(records[:, _PART])) + 1)
        for part, own_records in zip(parts, by_part, strict=True):
            shape.check_packed(own_records, part.shape[0])
        return cls(records, parts, record["min_count"])

    @property
    def sample_count(self) -> int:
        return len(self.records)

    def record(self, draft: Draft) -> dict[str, Any]:
        tables = draft.put("tables", self.records).record()
        return {"min_count": self.min_count, "tables": tables, "parts": records_of(self.parts)}


class IbltSegmentBuilder:
    """Collects the tables of a segment. Each block of samples becomes a part."""

    def __init__(self, shape: TableShape, writer: ArrayWriter) -> None:
        self._shape = shape
        self._writer = writer
        self._records: list[Array] = []
        self._parts: list[Stored] = []

    def add(self, tables: Tables) -> None:
        part = len(self._parts)
        records, words = Tables(*map(as_kernel_array, tables)).packed(self._shape)
        self._records.append(np.column_stack([records, np.full(len(records), part)]))
        self._parts.append(self._writer.put(f"part-{part}", words))

    def finish(self, min_count: int) -> IbltSegment:
        return IbltSegment(np.concatenate(self._records), self._parts, min_count, self._writer)


def read_tables(sketches: IbltSketches, samples: tuple[int, int]) -> Tables:
    """The tables of a range of samples."""
    pieces: list[tuple[Array, Array]] = []
    positions = sketches.positions[slice(*samples)]
    for run in np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1):
        start = int(run[0])
        for segment in sketches.segments:
            stop = min(start + len(run), segment.sample_count)
            pieces += read_rows(segment.records, _END_WORD, segment.parts, max(start, 0), stop)
            start -= segment.sample_count
    records = np.concatenate([records for records, _ in pieces])
    words = np.concatenate([words for _, words in pieces])
    return Tables.unpacked(sketches.scheme.shape, records, words)


def fingerprints_of(sketches: IbltSketches) -> Array:
    """For each sample, a uint64 that tells its keys from any others."""
    fingerprints = [segment.records[:, _FINGERPRINT] for segment in sketches.segments]
    return np.concatenate(fingerprints)[sketches.positions].view(np.uint64)


def sample_blocks(shape: TableShape, samples: int, runner: Runner) -> list[tuple[int, int]]:
    """Ranges of samples whose tables fit a task."""
    costs = np.full(samples, table_bytes(shape, runner))
    return split_by_cost(costs, min(runner.task_memory // 12, _BLOCK_BYTES), 1, _BLOCK_BYTES)


def table_bytes(shape: TableShape, runner: Runner) -> int:
    """The memory that one table takes. A task must have room for several."""
    size = 8 * shape.cells * (shape.words + 1)
    if 12 * size > runner.task_memory:
        raise OptionError(
            f"one such IBLT takes {size / 1e6:,.0f} MB; lower --max-diff, or raise --memory"
        )
    return size
