"""What a count table and a count map have in common: they answer queries."""

import dataclasses
import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Unpack, overload

import numpy as np

from dkmer.api.result import Result
from dkmer.counts.parameters import Counting
from dkmer.counts.query import given_letters, letters_in, packed
from dkmer.engine.options import RunOptions
from dkmer.engine.planning import rebatched
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError
from dkmer.formats.counts import count_lines
from dkmer.formats.output import Destination, check_not_read, open_output
from dkmer.kernels.jit import Array
from dkmer.sequences.samples import Path
from dkmer.sequences.sources import Source
from dkmer.store.manifest import Manifest

Kmers = str | bytes | Iterable[str] | Iterable[bytes] | Array


class Counts(Result, ABC):
    """The counts of k-mers."""

    def __init__(self, held: Any, manifest: Manifest | None) -> None:
        super().__init__(held, manifest)
        self._counting: Counting = held.counting

    @property
    def k(self) -> int:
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

    def query(
        self,
        kmers: Kmers | None = None,
        *,
        from_file: Path | None = None,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Array | int:
        """The counts of k-mers, in the order asked: an array of int64.

        Args:
            kmers: One or many, on either strand unless the counts are `forward`.
            from_file: A list with a k-mer on each line, or a sequence file for all of its k-mers.
            output: Write a line of each k-mer and its count here, and return how many.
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
            return opened.rows

    def _answers(
        self, kmers: Kmers | None, from_file: Path | None, runner: Runner
    ) -> Iterator[tuple[Array, Array]]:
        size = self._batch(runner)
        given = given_letters([] if kmers is None else kmers, self.k)
        batches: Iterable[Array] = (given[at : at + size] for at in range(0, len(given), size))
        if from_file is not None:
            read = letters_in(Source.at(os.fspath(from_file)), self.k)
            batches = itertools.chain(batches, rebatched(read, size * self.k))
        for letters in batches:
            yield letters, self._counts_of(packed(letters, not self.forward), runner)

    @abstractmethod
    def _batch(self, runner: Runner) -> int:
        """How many k-mers to look up at a time."""

    @abstractmethod
    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        """The counts of k-mers' numbers."""

    def _caveat(self) -> str:
        """What someone who reads the answers should know."""
        least = self._counting.min_count
        return f"; counts below {least} were left out" if least > 1 else ""

    def _facts(self) -> dict[str, Any]:
        return dataclasses.asdict(self._counting)


def check_counted_alike(many: Sequence[Counts], verb: str, *names: str) -> None:
    for one, name in itertools.product(many, names):
        own, other = (getattr(counts._counting, name) for counts in (many[0], one))
        if own != other:
            raise StoreError(
                f"cannot {verb} {many[0]._label} ({name} {own}) with {one._label} "
                f"({name} {other}); count them alike"
            )
