"""Exact counts of k-mers."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

from dkmer.api.jobs import job
from dkmer.api.result import Counts
from dkmer.api.stores import result_of
from dkmer.counts.building import table_ranges
from dkmer.counts.listing import list_table, strings_and_counts, write_table
from dkmer.counts.query import counts_in_table
from dkmer.counts.spectra import histogram, size_and_depth, valley_and_peak
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.formats.counts import SEPARATORS, count_format, histogram_lines
from dkmer.formats.output import open_output
from dkmer.inputs.samples import as_list
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import strings
from dkmer.messages import plural
from dkmer.options import Destination, Path, RunOptions
from dkmer.plots.html import PREVIEW_ROWS

if TYPE_CHECKING:
    import dask.array
    import pandas

    from dkmer.api.count_map import CountMap


class CountTable(Counts):
    """Every distinct k-mer with its count. `count`, `merge`, `import_` and `open` make one.

    Example:
        >>> table = dkmer.count({"reads": ["GATTACA", "GATTAGG"]}, k=5)
        >>> len(table), table.total, table.histo().to_dict()
        (5, 6, {1: 4, 2: 1})
    """

    def __init__(self, store: Store[Table]) -> None:
        super().__init__(store)
        self._table = store.content

    def __len__(self) -> int:
        """The number of distinct k-mers."""
        return self._table.distinct

    @property
    def total(self) -> int:
        """The sum of the counts."""
        return self._table.total

    @job
    def histo(
        self, output: Destination | None = None, *, force: bool = False
    ) -> "pandas.Series | int":
        """Say how many k-mers have each count: every count up to 10,000, then those that occur.

        Returns:
            A series by count. With `output`, a line is written for each count instead, as
            GenomeScope reads it, and the result is their number.

        Raises:
            StoreError: The output exists or cannot be written.
        """
        counts, kmers = histogram(self._table.spectrum)
        if output is None:
            import pandas

            return pandas.Series(kmers, pandas.Index(counts, name="count"), name="kmers")
        with open_output(output, force) as opened:
            separator = opened.delimiter.replace("\t", " ")
            opened.write(opened.pack(histogram_lines(counts, kmers, separator)), len(counts))
        return opened.rows

    @job
    def dump(
        self, *, output: Destination | None = None, force: bool = False, **run: Unpack[RunOptions]
    ) -> "pandas.DataFrame | int":
        """List every k-mer with its count, in a fixed order that is not alphabetical.

        Returns:
            A frame of `kmer` and `count`. With `output`, a line is written for each k-mer instead,
            and the result is their number.

        Raises:
            StoreError: The table is damaged, or the output exists or cannot be written.
        """
        if output is not None:
            return self.export(output, format="kmc", force=force, **run)
        import pandas

        with running(run) as runner:
            letters, counts = list_table(self._table, runner)
        return pandas.DataFrame({"kmer": strings(letters), "count": counts})

    @job
    def export(
        self,
        output: Destination,
        *,
        format: Literal["kmc", "jellyfish", "fasta"] | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> int:
        """Write the table as another counter would dump it.

        Args:
            format: For counts, kmc has a tab between k-mer and count; jellyfish has a space, as
                from `jellyfish dump -c`; and fasta is as from `jellyfish dump`. By default the
                format follows from the output's name, and is otherwise kmc.

        Returns:
            How many k-mers were written.

        Raises:
            OptionError: There is no such format.
            StoreError: The table is damaged, or the output exists or cannot be written.
        """
        separator = SEPARATORS[format or count_format(output)]
        with open_output(output, force) as opened, running(run) as runner:
            write_table(self._table, separator, opened, runner)
        return opened.rows

    @job
    def compress(
        self,
        output: Path | None = None,
        *,
        method: Literal["amb", "fil", "bcsf", "csf", "setmin", "maxmin", "countmin"] = "amb",
        delta: int = 0,
        layers: Sequence[int] | None = None,
        epsilon: float | None = None,
        collapse: int | None = None,
        presence: float | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "CountMap":
        """Keep the counts without the k-mers.

        Args:
            output: The store to write. Without one, the map stays in memory.
            method: amb, fil, bcsf or csf, which are exact; or setmin, maxmin or countmin.
            delta: For amb, how far below a count an answer may be.
            layers: For amb and fil, the minimizer lengths. By default they are found by trying.
            epsilon: For the inexact methods, size the sketch so that Set-Min's errors add up to
                less than this share of the counts. The default is 0.01.
            collapse: For the inexact methods, store every count up to this one as this one.
            presence: Add a Bloom filter with this false-positive rate, so that a k-mer that was
                not counted gets 0. Without it, the answer for such a k-mer is arbitrary.

        Returns:
            The count map.

        Raises:
            OptionError: An option is out of range, or does not go with the method.
            StoreError: The store exists or cannot be written.
        """
        from dkmer.countmaps.compress import Compression, make_map
        from dkmer.countmaps.stored_map import MAP

        lengths = None if layers is None else as_list(layers)
        wanted = Compression(method, delta, lengths, epsilon, collapse, presence)
        return result_of(make_map(self._table, wanted, MAP.target(output, force), run))

    def to_dask(self) -> "tuple[dask.array.Array, dask.array.Array]":
        """Give the table lazily, in the order of `dump`.

        Returns:
            Two Dask arrays: the k-mers, as bytes, and their counts.
        """
        import dask.array

        with running({"scheduler": "threads"}) as runner:
            ranges = table_ranges([self._table], runner, 2 * self.k + 32) or [(0, HASHES)]
        read = dask.delayed(partial(strings_and_counts, self._table), traverse=False)
        kmers = []
        counts = []
        for hashes in ranges:
            block = read(hashes)
            shape = (self._table.kmers_in(*hashes),)
            kmers.append(dask.array.from_delayed(block[0], shape, f"S{self.k}"))
            counts.append(dask.array.from_delayed(block[1], shape, "int64"))
        return dask.array.concatenate(kmers), dask.array.concatenate(counts)

    def _batch_size(self, runner: Runner) -> int:
        """A batch reads most of the table, so it is as large as the table if that fits."""
        fitting = runner.task_memory // (6 * self.k + 128)
        return min(max(len(self), 1 << 18), fitting)

    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        return counts_in_table(self._table, kmers, runner)

    def _preview(self) -> tuple[str, list[Any]]:
        lowest = self._table.spectrum[:PREVIEW_ROWS].tolist()
        return "The lowest counts", [("count", "k-mers"), *lowest]

    def _facts(self) -> dict[str, Any]:
        largest = int(self._table.spectrum[:, 0].max(initial=0))
        sizes: dict[str, float] = {"distinct": len(self), "total": self.total, "max_count": largest}
        if marks := valley_and_peak(self._table.spectrum):
            size, depth = size_and_depth(self._table.spectrum, *marks)
            sizes |= {"genome_size": size, "kmer_depth": round(depth, 1)}
        return {**super()._facts(), "samples": self._table.samples, **sizes}

    def _headline(self) -> str:
        return f"{plural(len(self), 'k-mer')}, k={self.k}"
