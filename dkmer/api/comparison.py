"""The result of comparing all against all, or queries against a collection."""

from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.alignment.measures import AlignedValues
from dkmer.api.docstrings import documented
from dkmer.api.result import Preview
from dkmer.api.sample_set import SampleSet
from dkmer.clusters.request import ClusterRequest
from dkmer.comparison.blocks import dense_matrix, find_pairs, row_blocks, square_block
from dkmer.comparison.metrics import ALIGNED_ANI, ANI, MASH, Metric, metric_named
from dkmer.comparison.pairs import PairFinder, Pairs, pair_columns
from dkmer.comparison.request import Request, every_pair
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError
from dkmer.formats.newick import newick
from dkmer.formats.output import Destination, check_output, open_output
from dkmer.inputs.samples import Path
from dkmer.limits import HEAT_MAP_SAMPLES
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.plots.request import FigureRequest, colouring_of
from dkmer.trees.building import build_tree, check_tree

if TYPE_CHECKING:
    import dask.array
    import pandas
    import scipy.sparse
    from matplotlib.figure import Figure

_DASK_BLOCK_ENTRIES = 1 << 23
_PREVIEW = ("shared", "jaccard", "ani")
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

    _figure_kinds = ("heatmap", "tree", "aligned")

    def __init__(self, store: Store[Overlaps], run: RunOptions | None = None) -> None:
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
            A frame with a row for each pair, and the columns of the `pairs` format.

        Raises:
            OptionError: The comparison was made with another threshold or top.
            StoreError: The metric needs abundances, and there are none.
        """
        import pandas

        overlaps = self._select(Request(metric=metric, threshold=threshold, top=top))
        with running(self._run) as runner:
            pairs = find_pairs(overlaps, runner)
        names = pandas.Index(overlaps.samples.names)
        columns = {"query": names[pairs.query], "match": names[pairs.match]}
        return pandas.DataFrame(columns | pair_columns(pairs, overlaps))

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

        overlaps = self._select(Request(format="matrix", metric=metric))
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

        overlaps = self._select(Request(format="matrix", metric=metric))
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

        overlaps = self._select(Request(metric=metric, threshold=threshold, top=top))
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
            OptionError: The format needs pairs that the comparison lacks.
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
        threshold: float,
        metric: str = "ani",
        align: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        quality: Path | None = None,
        representatives: Destination | None = None,
        force: bool = False,
    ) -> "pandas.DataFrame":
        """Dereplicate: put each sample with a representative that is close to it.

        `dkmer.cluster` says how the representatives are chosen.

        Args:
            threshold: How close a sample must be to its representative.
            metric: What `threshold` goes by; any metric of `compare`. With `align`, ani stands
                for aligned-ani.

        Returns:
            A frame of each sample's `name`, `cluster` and `representative`; with `align`, also
            its `aligned_ani` and `aligned_fraction`.

        Raises:
            InputError: The quality report is damaged, or lacks a genome.
            OptionError: An option is out of range, or does not go with another.
            StoreError: The comparison lacks what the options need, or an output cannot be written.
        """
        request = ClusterRequest.among(locals())
        return request.cluster_comparison(self._store, self._run)

    @documented
    def tree(
        self,
        output: Destination | None = None,
        *,
        metric: str = "mash",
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
            StoreError: The comparison lacks some pairs, or the output cannot be written.
        """
        overlaps = every_pair(self._store, metric, "tree")
        check_output(output, force)
        with running(self._run) as runner:
            tree, names = build_tree(overlaps, self._store.label, runner)
        text = newick(tree.children, tree.lengths, names, bare_names)
        if output is not None:
            with open_output(output, force) as opened:
                opened.write(opened.pack(text.encode()))
        return text

    def _select(self, request: Request) -> Overlaps:
        return request.with_metric_of(self._store).select_from(self._store)

    def _figure(self, request: FigureRequest, run: RunOptions) -> "Figure":
        from dkmer.plots import alignments, samples

        metric = figure_metric(request, len(self), self._overlaps.alignments is not None)
        colouring = colouring_of(request, self._overlaps.samples)
        with running(run or self._run) as runner:
            if request.kind == "aligned":
                self._overlaps.check_has(metric, self._store.label)
                return alignments.ani_against_fraction(_aligned_values(self._overlaps, runner))
            if request.kind == "tree":
                overlaps = every_pair(self._store, metric.name, "tree")
                tree, names = build_tree(overlaps, self._store.label, runner)
                return samples.tree(tree, names, metric, colouring)
            overlaps = self._select(Request(format="matrix", metric=metric.name))
            values = dense_matrix(overlaps, runner)
        is_square = not overlaps.queries
        return samples.heat_map(values, self.queries, self.names, metric, is_square, colouring)

    def _preview(self) -> Preview:
        overlaps = self._overlaps
        if overlaps.selection.keeps_all:
            overlaps = replace(
                overlaps, selection=Selection(ALIGNED_ANI if overlaps.alignments else ANI, top=1)
            )
        with running({"scheduler": "threads"}) as runner:
            finder = PairFinder.for_table(overlaps, runner.task_memory)
        pairs = finder((0, min(PREVIEW_ROWS, overlaps.shape[0])))
        names = overlaps.samples.names
        numbers = pair_columns(pairs, overlaps)
        columns = {
            "query": [names[sample] for sample in pairs.query[:PREVIEW_ROWS]],
            "match": [names[sample] for sample in pairs.match[:PREVIEW_ROWS]],
        }
        for heading in _ALIGNED_PREVIEW if overlaps.alignments else _PREVIEW:
            columns[heading] = numbers[heading][:PREVIEW_ROWS].tolist()
        caption = "The first samples' closest" if overlaps.selection.top else "The first pairs"
        return Preview(caption, [list(columns), *zip(*columns.values(), strict=True)])

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        if self._overlaps.queries:
            facts["queries"] = self.queries
        if self._overlaps.alignments:
            facts |= {"aligned": True, **asdict(self._overlaps.alignments.screen)}
        if not self._overlaps.selection.keeps_all:
            facts |= self._overlaps.selection.record()
        return facts


def _aligned_values(overlaps: Overlaps, runner: Runner) -> AlignedValues:
    return find_pairs(overlaps, runner).aligned_values(overlaps.samples)


def figure_metric(request: FigureRequest, samples: int, is_aligned: bool = False) -> Metric:
    """The metric of a figure. It refuses one that has too many samples."""
    if request.kind == "aligned":
        if request.metric:
            raise OptionError("a plot of ANI against aligned fraction takes no metric")
        return ALIGNED_ANI
    default = MASH if request.kind == "tree" else ALIGNED_ANI if is_aligned else ANI
    metric = metric_named(request.metric) if request.metric else default
    if request.kind == "tree":
        check_tree(metric, samples)
    elif samples > HEAT_MAP_SAMPLES:
        raise OptionError(
            f"a heat map can have {HEAT_MAP_SAMPLES:,} samples, not {samples:,}; "
            "`dkmer cluster` them, and draw the representatives"
        )
    return metric
