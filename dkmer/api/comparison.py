"""The result of comparing all against all, or queries against a collection."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.api.jobs import job
from dkmer.api.result import SampleSet
from dkmer.comparison.best_matches import BestMatches
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Pairs
from dkmer.comparison.request import Request
from dkmer.comparison.squares import dense_matrix, square
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.options import Destination, PairFormat, RunOptions
from dkmer.plots.html import PREVIEW_ROWS

if TYPE_CHECKING:
    import dask.array
    import pandas
    import scipy.sparse


_DASK_BLOCK_ENTRIES = 1 << 23
_PREVIEW = ("shared", "jaccard", "ani", "snps", "compared")
_ALIGNED_PREVIEW = ("aligned_ani", "query_aligned", "match_aligned", "snps")


class Comparison(SampleSet):
    """What each pair of samples shares. `compare`, `search` and `open` make one.

    It holds no matrix: each method works out blocks of rows as it needs them, with the run
    options that the comparison was made with. In a search, `names` are the store's samples.

    Example:
        >>> result = dkmer.compare({"a": "GATTACAGGT", "b": "GATTACACCA"}, k=5, scaled=1)
        >>> result.pairs()[["query", "match", "shared"]].values.tolist()
        [['a', 'b', 3]]
        >>> float(result.matrix("containment").loc["a", "b"])
        0.5
    """

    def __init__(self, store: Store[PairSet]) -> None:
        comparison = store.content
        columns = comparison.samples
        if comparison.queries:
            columns = columns.select(np.arange(comparison.queries, len(columns)))
        super().__init__(store, comparison.scheme, columns)
        self._comparison = comparison
        self._run: RunOptions = {}

    @property
    def queries(self) -> list[str]:
        """The names of the rows: a search's queries, or else the same as `names`."""
        return self._comparison.samples.names[: self._comparison.shape[0]]

    @job
    def pairs(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "pandas.DataFrame":
        """List the pairs that share a k-mer or, if they were aligned, those that aligned.

        Returns:
            A frame with a row for each pair, and the columns of the `pairs` format. After a
            search with a taxonomy it has `lineage`, which is NaN for a match that has none.

        Raises:
            OptionError: The comparison was made with another threshold or top.
            StoreError: The metric needs abundances, and there are none.
        """
        import pandas

        comparison = self._select(metric=metric, threshold=threshold, top=top)
        with running(self._run) as runner:
            measured = ["intersection"] if comparison.queries else []
            pairs = comparison.all_wanted([*comparison.headings, *measured], runner)
        names = pandas.Index(comparison.samples.names)
        columns = {"query": names[pairs.query], "match": names[pairs.match]}
        frame = pandas.DataFrame(columns | pairs.only(comparison.headings).columns)
        if comparison.lineages:
            lineages = pandas.Index([one or np.nan for one in comparison.lineages], dtype=object)
            frame["lineage"] = lineages[pairs["lineage"]]
        BestMatches.among(pairs, comparison).warn_of_few_kmers(comparison)
        return frame

    @job
    def alignments(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "pandas.DataFrame":
        """List each one-to-one alignment of the pairs that `pairs` lists.

        Returns:
            A frame with the samples `query` and `match`; for each of them the `contig`, that
            contig's `length`, and the `start` and `end`, from 0 and without the end; the `strand`;
            the `equal` bases among all the `columns`; the `snps` and `indels`; the ranges of the
            match that are `uncalled`; and the edits, as a `cigar`.

        Raises:
            OptionError: The comparison was made with another threshold or top.
            StoreError: The comparison was not aligned, or was read from a store.
        """
        import pandas

        from dkmer.comparison.alignment_rows import all_alignments

        comparison = self._select(metric=metric, threshold=threshold, top=top)
        with running(self._run) as runner:
            listing = all_alignments(comparison, self._store.label, runner)
        names = pandas.Index(comparison.samples.names)
        samples = {"query": names[listing.query], "match": names[listing.match]}
        return pandas.DataFrame(listing._asdict() | samples).loc[:, :"cigar"]

    @job
    def matrix(self, metric: str | None = None) -> "pandas.DataFrame":
        """Work out the whole matrix of a metric. Containment is of the row in the column.

        Returns:
            A frame labelled by `queries` and `names`. An empty sample's values are NaN, and so
            are the aligned metrics of a pair that did not align.

        Raises:
            OptionError: The comparison was made with a threshold or a top, or the matrix would
                not fit in memory.
            StoreError: The metric needs abundances, and there are none.
        """
        import pandas

        comparison = self._select(metric=metric, format="matrix").with_every_value()
        with running(self._run) as runner:
            values = dense_matrix(comparison, runner)
        return pandas.DataFrame(values, self.queries, self.names, copy=False)

    @job
    def to_dask(self, metric: str | None = None) -> "dask.array.Array":
        """Give the values of `matrix` lazily.

        Returns:
            A Dask array in blocks of rows.

        Raises:
            OptionError: The comparison was made with a threshold or a top.
            StoreError: The metric needs abundances, and there are none.
        """
        import dask.array

        comparison = self._select(metric=metric, format="matrix").with_every_value()
        with running(self._run) as runner:
            blocks = comparison.plan(runner, is_dense=True, wanted=_DASK_BLOCK_ENTRIES)
            task = partial(square, comparison, runner.task_memory)
        block_of = dask.delayed(task, traverse=False)
        arrays = [
            dask.array.from_delayed(block_of((first, stop)), (stop - first, len(self)), np.float64)
            for first, stop in blocks
        ]
        return dask.array.concatenate(arrays)

    @job
    def to_sparse(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "scipy.sparse.csr_array":
        """Give the values of `matrix` for the pairs that `pairs` lists, in both directions.

        With `top`, or for a search, a pair is there only in the direction in which it is listed.

        Returns:
            A SciPy sparse array without a diagonal. A distance of 0 is stored like any other value.

        Raises:
            OptionError: The comparison was made with another threshold or top.
            StoreError: The metric needs abundances, and there are none.
        """
        from scipy.sparse import csr_array

        comparison = self._select(metric=metric, threshold=threshold, top=top)
        heading = comparison.selection.metric.heading
        blocks: list[Pairs] = []
        with running(self._run) as runner:
            comparison.each_block(
                partial(_cells, heading, comparison.is_ranked), blocks.append, runner
            )
        cells = Pairs.concatenate(blocks)
        places = cells.query, cells.match - comparison.queries
        return csr_array((cells[heading], places), comparison.shape)

    @job
    def write(
        self, output: Destination, *, format: PairFormat = "pairs", force: bool = False
    ) -> int:
        """Write the comparison, in little memory however many samples it has.

        Args:
            output: A path, an open file, or "-" for standard output. A name that ends in .csv
                is comma-separated, .gz compresses, and .zarr is a store that `open` reads.
            format: How the comparison is written.

        Returns:
            How many pairs, or rows of a matrix, were written.

        Raises:
            OptionError: The format needs pairs that the comparison lacks, or the output cannot
                hold its lineages.
            StoreError: The output exists or cannot be written.
        """
        options: Any = self._run | {"format": format}
        return Request(output, force, options).answer_from(self._store).rows_written

    def _select(self, **options: Any) -> PairSet:
        given: Any = {name: value for name, value in options.items() if value is not None}
        return Request(None, False, given).select(self._store)

    def _preview(self) -> tuple[str, list[Any]]:
        """Only the first samples' rows are worked out."""
        comparison = self._comparison
        if comparison.selection.keeps_all:
            comparison = comparison.select(comparison.selection.metric, top=1)
        shown = _ALIGNED_PREVIEW if comparison.alignments else _PREVIEW
        headings = [heading for heading in shown if heading in comparison.headings]
        with running({"scheduler": "threads"}) as runner:
            comparison.plan(runner, headings)
            pairs = comparison.wanted((0, min(PREVIEW_ROWS, len(self.queries))), runner.task_memory)
        pairs = pairs.take(np.arange(min(PREVIEW_ROWS, len(pairs))))
        names = comparison.samples.names
        columns = [[names[one] for one in ids] for ids in (pairs.query, pairs.match)]
        columns += [pairs[heading].tolist() for heading in headings]
        caption = "The first samples' closest" if comparison.selection.top else "The first pairs"
        return caption, [["query", "match", *headings], *zip(*columns, strict=True)]

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        if self._comparison.queries:
            facts["queries"] = self.queries
        if self._comparison.alignments:
            facts |= {"aligned": True, **self._comparison.alignments.screen.record()}
        if not self._comparison.selection.keeps_all:
            facts |= self._comparison.selection.record()
        return facts


def _cells(heading: str, is_one_way: bool, pairs: Block) -> Pairs:
    """The pairs' values of one column, and unless `is_one_way` also those of their reverses."""
    directions = [pairs] if is_one_way else [pairs, pairs.reversed()]
    return Pairs.concatenate([one.only([heading]) for one in directions])
