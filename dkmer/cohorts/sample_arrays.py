"""Some int64 for each sample, in sections, as a cohort keeps its calls and their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy import int64

from dkmer.engine.planning import split_by_cost
from dkmer.kernels.jit import Array
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import ArrayWriter, Stored, gather_from_parts

PART, START, SECTIONS = range(3)
"""The columns of a table. From the last of these on, each has the size of one section."""
_BATCH_VALUES = 1 << 19
_MOST_IN_A_BATCH = 512  # samples


@dataclass(frozen=True, eq=False)
class SampleArrays:
    """Where each sample's values are kept."""

    table: Array
    parts: Sequence[Stored]
    length: int
    """The number of sites."""
    writers: Sequence[ArrayWriter] = ()
    """If parts are in scratch space, these references keep them there."""

    @classmethod
    def load(
        cls, manifest: Manifest, record: dict[str, Any], length: int, units: list[int]
    ) -> Self:
        """The size of each section is a multiple of its unit."""
        parts = [manifest.array(part) for part in record["parts"]]
        table = manifest.array(record["calls"]).read()
        sizes = np.array([part.shape[0] for part in parts], int64)
        is_sound = (
            (table.dtype, table.shape[1]) == (int64, SECTIONS + len(units))
            and all(part.dtype == "int64" and len(part.shape) == 1 for part in parts)
            and ((table >= 0) & (table <= sizes.sum() + len(parts))).all()
            and (table[:, START:].sum(axis=1) <= sizes[table[:, PART]]).all()
            and not (table[:, SECTIONS:] % units).any()
        )
        if not is_sound:
            raise ValueError("its table of calls does not fit its parts")
        return cls(table, parts, length)

    @classmethod
    def put(cls, name: str, values: Array, sizes: Array, length: int, writer: ArrayWriter) -> Self:
        """Make a part of some samples' values. It keeps no writer, so a task can return it."""
        starts = np.cumsum(sizes.sum(axis=1)) - sizes.sum(axis=1)
        return cls(np.column_stack([0 * starts, starts, sizes]), [writer.put(name, values)], length)

    @classmethod
    def concatenate(cls, sets: Sequence[Self], *writers: ArrayWriter) -> Self:
        tables = []
        parts: list[Stored] = []
        for one in sets:
            tables.append(one.table.copy())
            tables[-1][:, PART] += len(parts)
            parts += one.parts
        writers += tuple(writer for one in sets for writer in one.writers)
        return cls(np.concatenate(tables), parts, sets[0].length, writers)

    def record(self, draft: Draft, name: str) -> dict[str, Any]:
        """Put the table in the draft that has the parts, and return the manifest's fields."""
        return {"calls": draft.put(name, self.table).record(), "parts": records_of(self.parts)}

    def select(self, ids: Array) -> Self:
        return replace(self, table=self.table[ids])

    def batches(self, first: int = 0) -> list[Array]:
        """The ids from `first` on, in batches that take little memory."""
        sizes = self.table[first:, SECTIONS:].sum(axis=1)
        costs = np.maximum(sizes, _BATCH_VALUES // _MOST_IN_A_BATCH)
        ranges = split_by_cost(costs, _BATCH_VALUES, 1, _BATCH_VALUES)
        return [np.arange(first + start, first + stop) for start, stop in ranges]

    def gather(self, ids: Array) -> tuple[Array, Array, Array]:
        """The values of some samples, where those of each start, and their sections' sizes."""
        table = self.table[ids]
        sizes = table[:, SECTIONS:]
        values, starts = gather_from_parts(
            self.parts, table[:, PART], table[:, START], sizes.sum(axis=1)
        )
        return values.view(int64), starts, sizes
