"""Gather the names of contigs as they are read, to put each genome's behind its bases."""

import re

import numpy as np
from numpy import uint8, uint64

from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs

_DESCRIPTION = re.compile(rb" [^\n]*")


class NameQueue:
    """A line for each record that has been read, and whose genome is not yet finished."""

    def __init__(self) -> None:
        self._titles = bytearray()
        self._local_id = -1
        self._missing_lines = 0
        self._records = 0  # of the chunk in hand

    def add(self, runs: Runs) -> None:
        if runs.sample_ids[0] != self._local_id:
            # A file can end, or turn out to be damaged, in the middle of a title.
            self._titles += b"\n" * self._missing_lines
            self._missing_lines = 0
            self._records = 0
        self._titles += runs.titles.data
        self._missing_lines += int(runs.records[-1]) - self._records
        self._missing_lines -= np.count_nonzero(runs.titles == ord("\n"))
        self._records = int(runs.records[-1])
        self._local_id = int(runs.sample_ids[-1])

    def take(self, records: Array) -> tuple[Array, Array]:
        """The names of the next genomes, which have so many records, and the words of each.

        A genome's first contig keeps the rest of its title, with tabs for its spaces.
        """
        line_ends = _line_ends(self._titles)[: records.sum() + 1]
        size = int(line_ends[-1])
        titles = np.frombuffer(self._titles[:size], uint8)
        is_first = np.zeros(len(line_ends), bool)
        is_first[np.cumsum(records) - records] = True
        titles[np.repeat(is_first[:-1], np.diff(line_ends)) & (titles == ord(" "))] = ord("\t")
        names = _DESCRIPTION.sub(b"", titles.tobytes())
        del self._titles[:size]
        ends = _line_ends(names)[np.cumsum(records)]
        sizes = np.diff(ends, prepend=0)
        padded = np.insert(np.frombuffer(names, uint8), np.repeat(ends, -sizes % 8), 0)
        return padded.view(uint64), (sizes + 7) // 8


def _line_ends(text: bytes | bytearray) -> Array:
    """The size of the first n lines, for each n from 0."""
    return np.append(0, np.flatnonzero(np.frombuffer(text, uint8) == ord("\n")) + 1)
