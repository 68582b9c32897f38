"""Exact counts of k-mers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from dkmer.api.count_map import CountMap
from dkmer.api.counts import Counts
from dkmer.countmaps.compress import Compression, compress_table
from dkmer.counts.counting import table_ranges
from dkmer.counts.query import counts_in_table
from dkmer.counts.table import KIND, Table
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.formats.counts import SEPARATORS, count_format, count_lines, histogram_lines
from dkmer.formats.output import Destination, Text, open_output
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import letters_of_keys, strings
from dkmer.messages import plural
from dkmer.plots.html import ROWS
from dkmer.sequences.samples import Path, as_list
from dkmer.store.manifest import Manifest

if TYPE_CHECKING:
    import dask.array
    import pandas

_EVERY_ROW = 10_000  # of a histogram; GenomeScope wants no gaps up to here


class CountTable(Counts):
    """Every distinct k-mer with its count. `count`, `merge`, `import_` and `open` make one."""

    _kind, _load, _noun, _maker = KIND, Table.load, "a count table", "count"

    def __init__(self, table: Table, manifest: Manifest | None) -> None:
        super().__init__(table, manifest)
        self._table = table

    def __len__(self) -> int:
        return self._table.distinct

    @property
    def total(self) -> int:
        """The sum of the counts."""
        return self._table.total

    @overload
    def histo(self) -> "pandas.Series": ...

    @overload
    def histo(self, output: Destination, *, force: bool = False) -> int: ...

    def histo(
        self, output: Destination | None = None, *, force: bool = False
    ) -> "pandas.Series | int":
        """How many k-mers have each count: every count up to 10,000, then those that occur.

        Returns a series; or with `output` writes a line each and returns how many.
        """
        present, numbers = self._table.spectrum.T
        counts = np.union1d(np.arange(1, min(present.max(initial=0), _EVERY_ROW) + 1), present)
        kmers = np.zeros_like(counts)
        kmers[counts.searchsorted(present)] = numbers
        if output is None:
            import pandas

            return pandas.Series(kmers, pandas.Index(counts, name="count"), name="kmers")
        with open_output(output, force) as opened:
            separator = opened.delimiter.replace("\t", " ")
            opened.write(opened.pack(histogram_lines(counts, kmers, separator)), len(counts))
        return opened.rows

    @overload
    def dump(self, **run: Unpack[RunOptions]) -> "pandas.DataFrame": ...

    @overload
    def dump(
        self, *, output: Destination, force: bool = False, **run: Unpack[RunOptions]
    ) -> int: ...

    def dump(
        self, *, output: Destination | None = None, force: bool = False, **run: Unpack[RunOptions]
    ) -> "pandas.DataFrame | int":
        """Every k-mer and its count, in a fixed order that is not alphabetical.

        Returns a frame; or with `output` writes a line each and returns how many.
        """
        if output is not None:
            return self.export(output, format="kmc", force=force, **run)
        import pandas

        with running(run) as runner:
            ranges = table_ranges([self._table], runner, 8 * self.k + 64) or [(0, HASHES)]
            blocks = runner.map("Listing", partial(_columns, self._table), ranges)
        letters, counts = (np.concatenate(column) for column in zip(*blocks, strict=True))
        return pandas.DataFrame({"kmer": strings(letters), "count": counts})

    def export(
        self,
        output: Destination,
        *,
        format: str | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> int:
        """Write the table as another counter would dump it. Returns how many k-mers.

        Args:
            format: kmc (a tab between k-mer and count), jellyfish (a space, as `dump -c`) or
                fasta (as `jellyfish dump`). By default fasta if `output` is so named, else kmc.
        """
        separator = SEPARATORS[count_format(format, output)]
        with open_output(output, force) as opened, running(run) as runner:
            task = partial(
                _text, self._table, separator.replace("\t", opened.delimiter), opened.pack
            )
            ranges = table_ranges([self._table], runner, 8 * self.k + 128)
            runner.each("Listing", task, ranges, lambda result: opened.write(*result))
        return opened.rows

    def compress(
        self,
        output: Path | None = None,
        *,
        method: str = "amb",
        delta: int = 0,
        layers: Sequence[int] | None = None,
        epsilon: float | None = None,
        collapse: int | None = None,
        presence: float | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> CountMap:
        """Keep the counts without the k-mers, in the store `output` or in memory.

        Args:
            method: amb, fil, bcsf or csf, which are exact; or setmin, maxmin or countmin.
            delta: For amb, how far below a count an answer may be.
            layers: For amb and fil, the minimizer lengths. By default they are found by trying.
            epsilon: For the inexact ones, sizes the sketch so that Set-Min's errors add up to less
                than this share of the counts. Default 0.01.
            collapse: For the inexact ones, store every count up to this as this.
            presence: Add a Bloom filter with this false-positive rate, so that a k-mer that was
                not counted gets 0. Without it, such a k-mer's answer is arbitrary.
        """
        lengths = None if layers is None else as_list(layers)
        wanted = Compression(method, delta, lengths, epsilon, collapse, presence)
        wanted.check(self.k)
        job = partial(compress_table, self._table, wanted)
        return CountMap._made(job, CountMap._target(output, force), run)

    def to_dask(self) -> "tuple[dask.array.Array, dask.array.Array]":
        """The k-mers, as bytes, and their counts: two lazy arrays in the order of `dump`."""
        import dask.array

        with running({"scheduler": "threads"}) as runner:
            ranges = table_ranges([self._table], runner, 2 * self.k + 32) or [(0, HASHES)]
        read = dask.delayed(partial(_strings_and_counts, self._table), traverse=False)
        blocks = [(read(hashes), (self._table.kmers_in(*hashes),)) for hashes in ranges]
        kmers, counts = (
            dask.array.concatenate(
                [dask.array.from_delayed(block[column], shape, dtype) for block, shape in blocks]
            )
            for column, dtype in enumerate([f"S{self.k}", "int64"])
        )
        return kmers, counts

    def _batch(self, runner: Runner) -> int:
        """A batch reads most of the table, so it is as large as the table if that fits."""
        fitting = runner.task_memory // (6 * self.k + 128)
        return min(max(len(self), 1 << 18), fitting)

    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        return counts_in_table(self._table, kmers, runner)

    def _preview(self) -> tuple[str, list[Any]]:
        return "The lowest counts", [("count", "k-mers"), *self._table.spectrum[:ROWS].tolist()]

    def _facts(self) -> dict[str, Any]:
        largest = int(self._table.spectrum[:, 0].max(initial=0))
        sizes = {"distinct": len(self), "total": self.total, "max_count": largest}
        return {**super()._facts(), "samples": self._table.samples, **sizes}

    def _headline(self) -> str:
        return f"{plural(len(self), 'k-mer')}, k={self.k}"


def _columns(table: Table, hashes: tuple[int, int]) -> tuple[Array, Array]:
    rows = table.rows(*hashes)
    return letters_of_keys(rows, table.counting.k), rows[:, -1].astype(np.int64)


def _strings_and_counts(table: Table, hashes: tuple[int, int]) -> tuple[Array, Array]:
    letters, counts = _columns(table, hashes)
    return letters.view(f"S{table.counting.k}").reshape(-1), counts


def _text(
    table: Table, separator: str, pack: Callable[[Text], Text], hashes: tuple[int, int]
) -> tuple[Text, int]:
    letters, counts = _columns(table, hashes)
    return pack(count_lines(letters, counts, separator)), len(counts)
