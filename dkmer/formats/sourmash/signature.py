"""What reading and writing signatures have in common."""

import hashlib
import re
from typing import NamedTuple

from dkmer.formats.line_writer import whole_lines
from dkmer.kernels.jit import Array

SIGNATURE_NAME = re.compile(r"\.(sig|sig\.gz|zip)$", re.IGNORECASE)
MANIFEST = "SOURMASH-MANIFEST.csv"


class Signature(NamedTuple):
    """One sketch of one sample."""

    name: str
    k: int
    scaled: int
    hashes: Array
    """The hashes, in ascending order."""
    abundances: Array | None
    filename: str = ""
    """The sequence file that it was sketched from, if it says."""

    def md5(self) -> str:
        digits = whole_lines(self.hashes[:, None], "", ",").tobytes().replace(b",", b"")
        return hashlib.md5(b"%d" % self.k + digits, usedforsecurity=False).hexdigest()


def max_hash_for(scaled: int) -> int:
    """The largest hash that is kept. The division is of floats, as sourmash's is."""
    return min(int(2.0**64 / scaled), 2**64 - 1)
