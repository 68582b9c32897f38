"""The result of comparing all against all, or queries against a collection."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.api.docstrings import documented
from dkmer.api.result import SampleSet
from dkmer.comparison.best_matches import BestMatches
from dkmer.comparison.blocks import dense_matrix, find_pairs, first_pairs, row_blocks, square_block
from dkmer.comparison.pairs import Pairs, pair_columns
from dkmer.comparison.request import Request
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.options import RunOptions
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.formats.output import Destination
from dkmer.messages import plural
from dkmer.options import DEFAULT_CLUSTER_METRIC, DEFAULT_TREE_METRIC, Table
from dkmer.plots.html import PREVIEW_ROWS

if TYPE_CHECKING:
    import dask.array
    import pandas
    import scipy.sparse
    from matplotlib.figure import Figure

    from dkmer.plots.request import FigureRequest

_DASK_BLOCK_ENTRIES = 1 << 23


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

    def __init__(self, store: Store[Overlaps], run: RunOptions | None = None) -> None:
        """Only dkmer calls this. `dkmer.open` takes the path of a store.

        Args:
            store: The open store that it stands for.
            run: The run options for the work that its methods do.
        """
        overlaps = store.content
        columns = overlaps.samples
        if overlaps.queries:
            columns = columns.select(np.arange(overlaps.queries, len(columns)))
        super().__init__(store, overlaps.scheme, columns)
        self._overlaps = overlaps
        self._run = run or {}

    @property
    def queries(self) -> list[str]:
        """The names of the rows: a search's queries, or else the same as `names`."""
        return self._overlaps.samples.names[: self._overlaps.shape[0]]

    @documented
    def pairs(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "pandas.DataFrame":
        """List the pairs that share a k-mer or, if they were aligned, those that aligned.

        Returns:
            A frame with a row for each pair, and the columns of the `pairs` format. After a
            search with a taxonomy the last is `lineage`, which is NaN for a match that has none.

        Raises:
            OptionError: The comparison was made with another threshold or top.
            StoreError: The metric needs abundances, and there are none.
        """
        import pandas

        overlaps = Request(metric=metric, threshold=threshold, top=top).select_from(self._store)
        with running(self._run) as runner:
            pairs = find_pairs(overlaps, runner)
        names = pandas.Index(overlaps.samples.names)
        columns = {"query": names[pairs.query], "match": names[pairs.match]}
        frame = pandas.DataFrame(columns | pair_columns(pairs, overlaps))
        if overlaps.lineages:
            lineages = pandas.Index([one or np.nan for one in overlaps.lineages], dtype=object)
            frame["lineage"] = lineages[pairs.match - overlaps.queries]
        BestMatches.among(pairs, overlaps).warn_of_few_kmers(overlaps)
        return frame

    @documented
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

        overlaps = Request(metric=metric, threshold=threshold, top=top).select_from(self._store)
        with running(self._run) as runner:
            listing = all_alignments(overlaps, self._store.label, runner)
        names = pandas.Index(overlaps.samples.names)
        samples = {"query": names[listing.query], "match": names[listing.match]}
        return pandas.DataFrame(listing._asdict() | samples).loc[:, :"cigar"]

    @documented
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

        overlaps = Request(format="matrix", metric=metric).select_from(self._store)
        with running(self._run) as runner:
            values = dense_matrix(overlaps, runner)
        return pandas.DataFrame(values, self.queries, self.names, copy=False)

    @documented
    def to_dask(self, metric: str | None = None) -> "dask.array.Array":
        """Give the values of `matrix` lazily.

        Returns:
            A Dask array in blocks of rows.

        Raises:
            OptionError: The comparison was made with a threshold or a top.
            StoreError: The metric needs abundances, and there are none.
        """
        import dask.array

        overlaps = Request(format="matrix", metric=metric).select_from(self._store)
        with running(self._run) as runner:
            blocks = row_blocks(overlaps, runner, dense=True, wanted=_DASK_BLOCK_ENTRIES)
            task = partial(square_block, overlaps, runner.task_memory)
        block_of = dask.delayed(task, traverse=False)
        arrays = [
            dask.array.from_delayed(block_of((first, stop)), (stop - first, len(self)), np.float64)
            for first, stop in blocks
        ]
        return dask.array.concatenate(arrays)

    @documented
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

        overlaps = Request(metric=metric, threshold=threshold, top=top).select_from(self._store)
        with running(self._run) as runner:
            pairs = find_pairs(overlaps, runner)
        if not overlaps.is_ranked:
            pairs = Pairs.concatenate([pairs, pairs.reversed()])
        values = pairs.values(overlaps.selection.metric, overlaps)
        return csr_array((values, (pairs.query, pairs.match - overlaps.queries)), overlaps.shape)

    @documented
    def write(self, output: Destination, *, format: str = "pairs", force: bool = False) -> int:
        """Write the comparison, in little memory however many samples it has.

        Args:
            output: A path, an open file, or "-" for standard output. A name that ends in .csv
                is comma-separated, .gz compresses, and .zarr is a store that `open` reads.

        Returns:
            How many pairs, or rows of a matrix, were written.

        Raises:
            OptionError: The format needs pairs that the comparison lacks, or the output cannot
                hold its lineages.
            StoreError: The output exists or cannot be written.
        """
        request = Request(output, format, force=force).with_metric_of(self._store)
        request.check(self._run)
        return request.answer_from(self._store, self._run).rows_written

    @documented
    def cluster(
        self,
        output: Destination | None = None,
        *,
        threshold: float | Iterable[float],
        metric: str = DEFAULT_CLUSTER_METRIC,
        align: bool = False,
        sensitive: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        both_aligned: bool = False,
        linkage: str | None = None,
        previous: Table | None = None,
        quality: Table | None = None,
        min_completeness: float | None = None,
        max_contamination: float | None = None,
        representatives: Destination | None = None,
        force: bool = False,
    ) -> "pandas.DataFrame":
        """Put the samples in clusters, each with a representative, as `dkmer.cluster` does.

        Args:
            threshold: How close samples must be. Several thresholds give nested clusters.
            metric: What `threshold` goes by; any metric of `compare`. With `align`, ani stands
                for aligned-ani.

        Returns:
            A frame of each sample's `name`, `cluster` and `representative`; with `align`, also
            its `aligned_ani` and `aligned_fraction`.

        Raises:
            InputError: The quality report is damaged, or lacks a genome.
            OptionError: An option is out of range, or does not go with another.
            StoreError: The store lacks what the options need, or an output cannot be written.
        """
        from dkmer.clusters.request import ClusterRequest

        request = ClusterRequest.among(locals(), self._overlaps.is_of_cohort)
        return request.cluster_comparison(self._store, self._run)

    @documented
    def tree(
        self,
        output: Destination | None = None,
        *,
        metric: str = DEFAULT_TREE_METRIC,
        bare_names: bool = False,
        force: bool = False,
    ) -> str:
        """Build the unrooted neighbour-joining tree.

        Args:
            metric: Any symmetric metric of `compare`. A similarity is subtracted from 1.

        Returns:
            The tree as Newick text.

        Raises:
            OptionError: The metric is not symmetric, or there are too many samples for the memory.
            StoreError: The store lacks some pairs or what the metric needs, or the output cannot
                be written.
        """
        from dkmer.trees.building import write_tree

        return write_tree(self._store, metric, bare_names, output, force, self._run)

    def _figure(self, request: "FigureRequest", run: RunOptions) -> "Figure":
        return super()._figure(request, run or self._run)

    def _headline(self) -> str:
        if self._overlaps.is_of_cohort:
            return f"{plural(len(self), 'sample')} {self._scheme.description}"
        return super()._headline()

    def _preview(self) -> tuple[str, list[Any]]:
        with running({"scheduler": "threads"}) as runner:
            return first_pairs(self._overlaps, PREVIEW_ROWS, runner)

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        if self._overlaps.queries:
            facts["queries"] = self.queries
        if self._overlaps.alignments:
            facts |= {"aligned": True, **self._overlaps.alignments.screen.record()}
        if not self._overlaps.selection.keeps_all:
            facts |= self._overlaps.selection.record()
        return facts
