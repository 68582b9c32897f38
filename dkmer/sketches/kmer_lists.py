"""K-mers that are listed for the user, by `dump` and `diff`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.formats.counts import count_lines
from dkmer.formats.line_writer import kmer_lines, quoted, whole_lines
from dkmer.formats.output import Text, open_output
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import strings
from dkmer.options import Destination, RunOptions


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


def collect_lists(make_listing: Callable[[Runner], KmerListing], run: RunOptions) -> list[KmerList]:
    """Each of the lists whole, with letters as strings."""
    with running(run) as runner:
        listing = make_listing(runner)
        results = runner.map("Listing", listing.task, listing.items)
    lists = []
    for pieces in zip(*results, strict=True):
        keys = np.concatenate([piece.keys for piece in pieces])
        counts = None
        if pieces[0].counts is not None:
            counts = np.concatenate([piece.counts for piece in pieces]).astype(np.int64)
        lists.append(KmerList(keys if keys.ndim == 1 else strings(keys), counts))
    return lists


def write_lists(
    make_listing: Callable[[Runner], KmerListing],
    names: list[str | None],
    destination: Destination,
    force: bool,
    run: RunOptions,
) -> int:
    """Write each list with its name, if it has one, in front of each k-mer."""
    with running(run) as runner:
        listing = make_listing(runner)
        with open_output(destination, force) as output:
            # One list at a time, so that the order does not depend on how the work is cut up.
            for number, name in enumerate(names):
                prefix = "" if name is None else quoted(name, output.delimiter) + output.delimiter
                task = partial(_text, listing.task, number, prefix, output.delimiter, output.pack)
                runner.each("Listing", task, listing.items, lambda text: output.write(*text))
    return output.rows


def _text(
    task: Callable[[Any], list[KmerList]],
    number: int,
    prefix: str,
    delimiter: str,
    pack: Callable[[Text], Text],
    item: Any,
) -> tuple[Text, int]:
    kmers = task(item)[number]
    return pack(kmers.text(prefix, delimiter)), len(kmers.keys)
