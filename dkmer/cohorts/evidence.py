"""What a cohort keeps of a sample besides its calls. docs/format.md describes the layout."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import int64, uint16

from dkmer.cohorts.sample_arrays import SECTIONS, SampleArrays
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.pileups.indels import Indel
from dkmer.store.scratch import ArrayWriter, InMemory

DEPTH_BLOCK = 128
MOST_DEPTH = 0xFFFF
SITE, LENGTH, READS, DEPTH, INSERTED = range(5)
"""The columns of a table of indels. A deletion's length is negative. The bases take two words."""
UNITS = [5, 6, 1]
"""The words in a row of alleles, in a row of indels, and in four depths."""
BASES_A_WORD = 31


class Evidence(NamedTuple):
    """That of one sample. An assembly has only indels."""

    alleles: Array = np.empty((0, UNITS[0]), int64)
    """For each site with a difference or a second allele: it, and its reads with A, C, G and T."""
    indels: Array = np.empty((0, UNITS[1]), int64)
    depths: Array = np.empty(0, uint16)
    """For each block of sites, the least depth of those that are called."""


def indel_rows(sites: Array, indels: Iterable[Indel], counts: Sequence[tuple[int, int]]) -> Array:
    """A table of indels, from their sites and, for each, its reads and the depth."""
    rows = []
    for site, indel, own in zip(sites.tolist(), indels, counts, strict=True):
        packed = sum(base << 2 * place for place, base in enumerate(indel.inserted))
        high, low = divmod(packed, 4**BASES_A_WORD)
        rows.append([site, len(indel.inserted) - indel.deleted, *own, low, high])
    return np.array(rows, int64).reshape(-1, UNITS[1])


def indel_in(row: Sequence[int]) -> Indel:
    packed = row[INSERTED] + row[INSERTED + 1] * 4**BASES_A_WORD
    inserted = bytes(packed >> 2 * place & 3 for place in range(min(row[LENGTH], 2 * BASES_A_WORD)))
    return Indel(row[SITE], max(-row[LENGTH], 0), inserted)


class EvidenceSet(SampleArrays):
    @classmethod
    def none(cls, count: int, length: int) -> "EvidenceSet":
        table = np.zeros((count, SECTIONS + len(UNITS)), int64)
        return cls(table, [InMemory(np.empty(0, int64))], length)

    @classmethod
    def written(
        cls, many: Sequence[Evidence], length: int, writer: ArrayWriter, number: int
    ) -> "EvidenceSet":
        sections = [
            section
            for one in many
            for section in (
                one.alleles.reshape(-1),
                one.indels.reshape(-1),
                np.pad(one.depths.astype(uint16), (0, -len(one.depths) % 4)).view(int64),
            )
        ]
        sizes = np.array([*map(len, sections)]).reshape(len(many), -1)
        return cls.put(f"evidence-{number}", np.concatenate(sections), sizes, length, writer)

    def read(self, ids: Array) -> list[Evidence]:
        values, starts, sizes = self.gather(ids)
        found = []
        for start, own in zip(starts, sizes, strict=True):
            _, alleles, indels, depths, _ = np.split(values, start + np.append(0, np.cumsum(own)))
            found.append(
                Evidence(
                    alleles.reshape(-1, UNITS[0]), indels.reshape(-1, UNITS[1]), depths.view(uint16)
                )
            )
        return found

    def rewrite(self, writer: ArrayWriter, runner: Runner) -> "EvidenceSet":
        """Copy the evidence into new parts."""
        return EvidenceSet.concatenate(
            runner.map("Writing", partial(_copy, self, writer), self.batches()), writer
        )


def _copy(stored: EvidenceSet, writer: ArrayWriter, ids: Array) -> EvidenceSet:
    return EvidenceSet.written(stored.read(ids), stored.length, writer, int(ids[0]))
