"""K-mers that are listed for the user, by `dump` and `diff`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dkmer.formats.counts import count_lines
from dkmer.formats.line_writer import kmer_lines, whole_lines
from dkmer.kernels.jit import Array


class KmerList(NamedTuple):
    """K-mers, with their abundances if there are any."""

    keys: Array
    """A row of letters for each k-mer; or, for a method that keeps only hashes, a number."""
    counts: Array | None = None

    def text(self, prefix: str, delimiter: str) -> Array:
        """A line for each k-mer."""
        if self.keys.ndim == 1:
            columns = [self.keys] if self.counts is None else [self.keys, self.counts]
            separators = delimiter * (len(columns) - 1) + "\n"
            return whole_lines(np.column_stack(columns), prefix, separators)
        if self.counts is None:
            return kmer_lines(self.keys, prefix)
        return count_lines(self.keys, self.counts, delimiter)


class KmerListing(NamedTuple):
    """The tasks that list k-mers, a piece at a time."""

    task: Callable[[Any], list[KmerList]]
    """Given an item, it returns the next piece of each of the lists."""
    items: Sequence[Any]

    @classmethod
    def at_hand(cls, lists: list[KmerList]) -> "KmerListing":
        """A listing of k-mers that are known already."""
        return cls(list, [lists])
