"""What the reader hands to every structure."""

from typing import NamedTuple

from dkmer.kernels.jit import Array

PADDING = 128


class Runs(NamedTuple):
    """Stretches of A, C, G and T, end to end. Each is at least k long; no k-mer spans two.

    The arrays are the reader's own buffers, and change when it reads on.
    """

    codes: Array
    """uint8, one 2-bit code a base. PADDING bytes of no meaning follow the last run."""
    ends: Array
    """int64, where each run ends."""
    sample_ids: Array
    """int64, the number of the sample that each run belongs to."""
    continues: bool = False
    """The first run goes on from the previous batch's last, whose last k - 1 bases it repeats."""

    def quads(self) -> Array:
        """The codes, four to an element."""
        return self.codes[: len(self.codes) // 4 * 4].view("uint32")
