"""What the reader hands to every structure."""

from typing import NamedTuple

import numpy as np

from dkmer.kernels.jit import Array

PADDING = 128  # Kernels load whole vectors, and so read up to this many bytes past the last base.


class Runs(NamedTuple):
    """Unbroken runs of A, C, G and T, end to end. Each is at least k long; no k-mer spans two.

    The arrays are the reader's own buffers, and change when it reads on.
    """

    codes: Array
    """uint8, one 2-bit code a base. PADDING bytes of no meaning follow the last run."""
    ends: Array
    """int64, where each run ends."""
    sample_ids: Array
    """int64, the id of each run's sample. In a reading task this is the task's local id."""
    continues: bool = False
    """The first run goes on from the previous batch's last, whose last k - 1 bases it repeats."""
    records: Array = np.empty(0, np.int64)
    """int64, for each run of a reader, how many titles came before it in its chunk. A reader that
    studies reads gives the hash of the read's name instead, which mates share."""
    titles: Array = np.empty(0, np.uint8)
    """uint8, a line for each title if the reader keeps those. A line can span two batches."""

    def quads(self) -> Array:
        """The codes, four to an element."""
        return self.codes[: len(self.codes) // 4 * 4].view("uint32")

    def kmers_by_id(self, k: int) -> tuple[Array, Array]:
        """The distinct sample ids in order, and how many k-mers each has, counting repeats."""
        ids = self.sample_ids
        if ids[0] == ids[-1]:  # This is the usual case, and is much quicker.
            return ids[:1].copy(), self.ends[-1:] - (k - 1) * len(ids)
        lasts = np.flatnonzero(np.diff(ids, append=-1))
        return ids[lasts], np.diff(self.ends[lasts] - (k - 1) * (lasts + 1), prepend=0)

    def select(self, is_chosen: Array) -> "Runs":
        """A copy of the bases and the sample ids of some runs."""
        lengths = np.diff(self.ends, prepend=0)
        edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False))
        stretches = np.append(0, self.ends)[edges].reshape(-1, 2)
        codes = [self.codes[start:stop] for start, stop in stretches]
        padded = np.concatenate([*codes, np.zeros(2 * PADDING, np.uint8)])
        return Runs(padded, np.cumsum(lengths[is_chosen]), self.sample_ids[is_chosen])
