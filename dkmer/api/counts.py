"""What a count table and a count map have in common: they answer queries."""

import dataclasses
import itertools
import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Unpack, overload

import numpy as np

from dkmer.api.docstrings import documented
from dkmer.api.result import Result
from dkmer.countmaps.stored_map import Map
from dkmer.counts.query import given_letters, letters_in, packed
from dkmer.counts.table import Table
from dkmer.engine.options import RunOptions
from dkmer.engine.planning import rebatched
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.counts import count_lines
from dkmer.formats.output import Destination, check_not_read, open_output
from dkmer.inputs.names import file_names, safe_names
from dkmer.inputs.samples import Path
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural, summarise
from dkmer.sequences.sources import Source

Kmers = str | bytes | Iterable[str] | Iterable[bytes] | Array


class Counts(Result):
    """The counts of k-mers."""

    def __init__(self, store: Store[Table] | Store[Map]) -> None:
        super().__init__(store)
        self._counting = store.content.counting

    @property
    def k(self) -> int:
        """The length of a k-mer."""
        return self._counting.k

    @property
    def forward(self) -> bool:
        """Whether the two strands of a k-mer are counted apart."""
        return self._counting.forward

    @overload
    def query(
        self, kmers: Kmers | None = None, *, from_file: Path | None = None,
        **run: Unpack[RunOptions],
    ) -> Array: ...  # fmt: skip

    @overload
    def query(
        self, kmers: Kmers | None = None, *, from_file: Path | None = None, output: Destination,
        force: bool = False, **run: Unpack[RunOptions],
    ) -> int: ...  # fmt: skip

    @documented
    def query(
        self,
        kmers: Kmers | None = None,
        *,
        from_file: Path | None = None,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Array | int:
        """Look up the counts of k-mers.

        A table answers 0 for a k-mer that was not counted. A map's answer for one is arbitrary,
        unless the map was made with `presence`.

        Args:
            kmers: One or many, on either strand unless the counts are `forward`.
            from_file: A list with a k-mer on each line, or a sequence file for all of its k-mers.

        Returns:
            An array of int64, in the order asked. With `output`, a line of each k-mer and its
            count is written instead, and the result is their number.

        Raises:
            InputError: A k-mer has the wrong length, or a letter that is not a base.
            OptionError: There is nothing to look up.
        """
        if kmers is None and from_file is None:
            raise OptionError("give k-mers, or a file of them with --from-file")
        check_not_read(output, [from_file])
        with running(run) as runner:
            answers = self._answers(kmers, from_file, runner)
            if output is None:
                return np.concatenate([np.empty(0, np.int64), *(counts for _, counts in answers)])
            with open_output(output, force) as opened:
                for letters, counts in answers:
                    lines = count_lines(letters, counts, opened.delimiter)
                    opened.write(opened.pack(lines), len(counts))
        summarise(f"looked up {plural(opened.rows, 'k-mer')}{self._caveat()}")
        return opened.rows

    def _answers(
        self, kmers: Kmers | None, from_file: Path | None, runner: Runner
    ) -> Iterator[tuple[Array, Array]]:
        size = self._batch_size(runner)
        given = given_letters([] if kmers is None else kmers, self.k)
        batches: Iterable[Array] = (given[at : at + size] for at in range(0, len(given), size))
        if from_file is not None:
            read = letters_in(Source.at(os.fspath(from_file)), self.k)
            batches = itertools.chain(batches, rebatched(read, size * self.k))
        for letters in batches:
            yield letters, self._counts_of(packed(letters, not self.forward), runner)

    @abstractmethod
    def _batch_size(self, runner: Runner) -> int:
        """How many k-mers to look up at a time."""

    @abstractmethod
    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        """The counts of k-mers' numbers."""

    def _caveat(self) -> str:
        """What someone who reads the answers should know, as the end of a summary."""
        least = self._counting.min_count
        return f"; counts below {least} were left out" if least > 1 else ""

    def _facts(self) -> dict[str, Any]:
        return dataclasses.asdict(self._counting)


def check_counted_alike(stores: Sequence[Store[Any]], verb: str, *names: str) -> None:
    """Refuse tables or maps that differ in any of these fields of `Counting`."""
    first = stores[0]
    for other, name in itertools.product(stores, names):
        wanted = getattr(first.content.counting, name)
        value = getattr(other.content.counting, name)
        if value != wanted:
            raise StoreError(
                f"cannot {verb} {first.label} ({name} {wanted}) with {other.label} "
                f"({name} {value}); count them alike"
            )


def warn_of_cut_tables(stores: Sequence[Store[Any]], result: str, harmless: int = 1) -> None:
    """Warn of the tables whose --min-count is above `harmless`, and say what results from that."""
    labels: dict[int, list[str]] = {}
    for store in stores:
        labels.setdefault(store.content.counting.min_count, []).append(store.label)
    for least, own in sorted(labels.items()):
        if least > harmless:
            lacks = "lacks the k-mers that it" if len(own) == 1 else "lack the k-mers that they"
            warn(f"{abbreviate(own)} {lacks} counted fewer than {least} times, {result}")


def names_of_counts(stores: Sequence[Store[Any]], given: Sequence[str] = ()) -> list[str]:
    """A table or a map is named by its store, unless names are given."""
    paths = [one.label.removesuffix(".zarr") if one.manifest else one.kind.name for one in stores]
    return safe_names(list(given) or file_names(paths))
