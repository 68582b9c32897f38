"""The result of comparing all against all, or queries against a collection."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.api.request import Report
from dkmer.api.result import SampleSet
from dkmer.comparison import blocks as reporting
from dkmer.comparison.dereplicate import representatives
from dkmer.comparison.metrics import METRICS
from dkmer.comparison.overlaps import KIND, Overlaps
from dkmer.comparison.selection import Pairs, Selection
from dkmer.comparison.text import (
    DEFAULT_METRICS,
    SQUARE,
    Layout,
    pair_columns,
    pair_numbers,
)
from dkmer.comparison.trees import check_tree, tree_of
from dkmer.engine.options import RunOptions, allowed_memory
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError
from dkmer.formats.newick import newick
from dkmer.formats.output import Destination, check_output, open_output, write_records
from dkmer.kernels.jit import Array
from dkmer.plots.html import ROWS
from dkmer.store.manifest import Manifest

if TYPE_CHECKING:
    import dask.array
    import pandas
    import scipy.sparse


class Comparison(SampleSet):
    """How many k-mers each pair of samples shares. `compare`, `search` and `open` make one.

    It holds no matrix: each method works out blocks of rows as it needs them.
    """

    _kind, _load, _noun, _maker = KIND, Overlaps.load, "a comparison", "compare"

    def __init__(self, overlaps: Overlaps, manifest: Manifest | None) -> None:
        super().__init__(overlaps, manifest, overlaps.queries)
        self._overlaps, self._run, metric = overlaps, RunOptions(), overlaps.selection.metric
        self._asked_metric = None if metric == DEFAULT_METRICS["pairs"] else metric
        self._written = 0  # by `compare`, for the command's summary

    @property
    def queries(self) -> list[str]:
        """The names of the rows: a search's queries, or else the same as `names`."""
        return self._overlaps.names[: self._overlaps.shape[0]]

    def pairs(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "pandas.DataFrame":
        """A row for each pair that shares a k-mer. The arguments are those of `compare`."""
        import pandas

        overlaps = self._selecting(Report(None, "pairs", metric, threshold, top))
        with running(self._run) as runner:
            pairs = reporting.find_pairs(overlaps, runner)
        names, chosen = pandas.Index(overlaps.names), METRICS[overlaps.selection.metric]
        numbers = pair_numbers(pairs, overlaps.totals, chosen, self.k)
        columns = [names[pairs.query], names[pairs.match], *numbers]
        return pandas.DataFrame(dict(zip(pair_columns(chosen), columns, strict=True)))

    def matrix(self, metric: str | None = None) -> "pandas.DataFrame":
        """The matrix of a metric. Containment is of the row in the column.

        An empty sample's row and column are NaN.
        """
        import pandas

        return pandas.DataFrame(self._dense(metric), self.queries, self.names, copy=False)

    def to_dask(self, metric: str | None = None) -> "dask.array.Array":
        """The same values as `matrix`, as a lazy array in blocks of rows."""
        import dask.array

        with running(self._run) as runner:
            blocks = reporting.row_blocks(self._overlaps, runner, dense=True, wanted=1 << 23)
            square = dask.delayed(self._square(metric, runner.task_memory), traverse=False)
        arrays = [
            dask.array.from_delayed(square((first, stop)), (stop - first, len(self)), np.float64)
            for first, stop in blocks
        ]
        return dask.array.concatenate(arrays)

    def to_sparse(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "scipy.sparse.csr_array":
        """The values of `matrix` for the pairs that `pairs` lists, in both directions.

        With `top`, or of a search, it has each pair only as it is listed. It has no diagonal, and
        a distance of 0 is stored like any other value.
        """
        from scipy.sparse import csr_array

        overlaps = self._selecting(Report(None, "pairs", metric, threshold, top))
        with running(self._run) as runner:
            query, match, _, weighted = reporting.find_pairs(overlaps, runner)
        if not overlaps.queries and not overlaps.selection.top:
            query, match, weighted = np.r_[query, match], np.r_[match, query], np.tile(weighted, 2)
        chosen = METRICS[overlaps.selection.metric]
        sizes = overlaps.totals[:, chosen.weighting]
        values = chosen(weighted, sizes[query], sizes[match], self.k)
        return csr_array((values, (query, match - overlaps.queries)), overlaps.shape)

    def write(self, output: Destination, *, format: str = "pairs", force: bool = False) -> int:
        """Write the comparison. Returns how many pairs, or rows of a matrix.

        Args:
            output: A path, an open file, or "-" for standard output. A name that ends in .csv
                is comma-separated, .gz compresses, and .zarr is a store that `open` reads.
            format: pairs, matrix, phylip or mash.
            force: Replace what is there, once the new output is complete.
        """
        report = Report(output, format, force=force).checked(self._run)
        return self._reported(report, self._run)._written

    def cluster(
        self,
        output: Destination | None = None,
        *,
        threshold: float,
        metric: str = "ani",
        force: bool = False,
    ) -> "pandas.DataFrame":
        """Dereplicate: a frame of each sample's `name`, `cluster` and `representative`.

        Every sample is at least `threshold` close to its representative, and no two
        representatives are. The largest samples are the first to become one.
        """
        import pandas

        close = Selection(metric, threshold)
        overlaps = self._all_against_all(metric, output, force, "clusters")
        with running(self._run) as runner:
            chosen = representatives(overlaps, close, runner)
        names = pandas.Index(self._names)
        frame = pandas.DataFrame(
            {
                "name": names,
                "cluster": pandas.factorize(chosen)[0] + 1,
                "representative": names[chosen],
            }
        )
        write_records(frame, output, force)
        return frame

    def tree(
        self, output: Destination | None = None, *, metric: str = "mash", force: bool = False
    ) -> str:
        """The neighbour-joining tree, unrooted, as Newick. A similarity is taken from 1."""
        self._all_against_all(metric, output, force, "tree")
        text = newick(*self._tree(metric))
        if output is not None:
            with open_output(output, force) as opened:
                opened.write(opened.pack(text.encode()))
        return text

    @classmethod
    def _answered(
        cls, job: Callable[[Runner], Overlaps], report: Report, run: RunOptions, key: Any = None
    ) -> "Comparison":
        """Run a job that compares, and write what the report asks for."""

        def checked(runner: Runner) -> Overlaps:
            _check_weighting(overlaps := job(runner), "this comparison")
            return overlaps

        if report.target:
            key = key and [key, report.selection]
            result = cls._made(
                lambda draft, runner: reporting.write_store(checked(runner), draft, runner),
                report.target, run, key,
            )  # fmt: skip
            result._written = reporting.stored_pairs(result._overlaps)
        else:
            with running(run) as runner:
                result = cls(checked(runner), None)
                if report.output is not None:
                    with open_output(report.output, report.force) as opened:
                        layout = Layout(report.format, result._overlaps, opened.delimiter)
                        reporting.write_text(result._overlaps, layout, opened, runner)
                    result._written = opened.rows
        result._run, result._asked_metric = run, report.metric
        return result

    def _reported(self, report: Report, run: RunOptions) -> "Comparison":
        overlaps = self._selecting(report)
        report.check_size(*overlaps.shape)
        report = report._replace(metric=report.metric or self._asked_metric)
        result = self._answered(lambda _: overlaps, report, run)
        if not report.target:
            result._manifest, result._label = self._manifest, self._label
        return result

    def _selecting(self, report: Report) -> Overlaps:
        """The same comparison with other pairs wanted, as far as it has them."""
        report = report._replace(metric=report.metric or self._asked_metric)
        own, selection = self._overlaps.selection, report.selection
        if not own.keeps_all:
            made = f"{self._label} was made with a threshold or a top"
            if report.format in SQUARE:
                raise OptionError(f"{made}, so it has no matrix")
            if report.metric not in (None, own.metric) or not selection.keeps_all:
                raise OptionError(f"{made}, and takes no other")
        overlaps = dataclasses.replace(
            self._overlaps, selection=selection if own.keeps_all else own
        )
        _check_weighting(overlaps, self._label)
        return overlaps

    def _all_against_all(
        self, metric: str, output: Destination | None, force: bool, wanted: str
    ) -> Overlaps:
        if self._overlaps.queries or not self._overlaps.selection.keeps_all:
            raise StoreError(
                f"{self._label} lacks some pairs, so it gives no {wanted}; use its collection"
            )
        check_output(output, force)
        return self._selecting(Report(metric=metric))

    def _square(self, metric: str | None, memory: int) -> "partial[Array]":
        overlaps = self._selecting(Report(None, "matrix", metric))
        return partial(reporting.square_block, overlaps, METRICS[overlaps.selection.metric], memory)

    def _dense(self, metric: str | None) -> Array:
        rows, columns = self._overlaps.shape
        if 8 * rows * columns > allowed_memory() * 3 // 4:
            raise OptionError(
                f"a matrix of {rows:,} by {columns:,} takes {8e-9 * rows * columns:,.0f} GB; "
                "use pairs(), to_sparse() or to_dask()"
            )
        values, filled = np.empty((rows, columns)), 0

        def fill(block: Array) -> None:
            nonlocal filled
            values[filled : filled + len(block)] = block
            filled += len(block)

        with running(self._run) as runner:
            blocks = reporting.row_blocks(self._overlaps, runner, dense=True)
            runner.each("Comparing", self._square(metric, runner.task_memory), blocks, fill)
        return values

    def _tree(self, metric: str) -> tuple[Any, list[str]]:
        check_tree(metric, len(self))
        return tree_of(self._dense(metric), self._overlaps, METRICS[metric], self._label)

    def _preview(self) -> tuple[str, list[Any]]:
        overlaps = self._overlaps
        if overlaps.selection.keeps_all:
            overlaps = dataclasses.replace(overlaps, selection=Selection("ani", top=1))
        with running({"scheduler": "threads"}) as runner:
            pairs = reporting.pair_finder(overlaps, runner)((0, min(ROWS, overlaps.shape[0])))
        pairs = Pairs(*(column[:ROWS] for column in pairs))
        numbers = pair_numbers(pairs, overlaps.totals, METRICS["ani"], self.k)
        names = ([overlaps.names[number] for number in column] for column in pairs[:2])
        rows = zip(*names, *(numbers[column].tolist() for column in (0, 3, 6)), strict=True)
        caption = "The first samples' closest" if overlaps.selection.top else "The first pairs"
        return caption, [("query", "match", "shared", "jaccard", "ani"), *rows]

    def _facts(self) -> dict[str, Any]:
        selection, queries = self._overlaps.selection, self._overlaps.queries
        facts = super()._facts() | ({"queries": self.queries} if queries else {})
        return facts | ({} if selection.keeps_all else dataclasses.asdict(selection))


def _check_weighting(overlaps: Overlaps, label: str) -> None:
    metric = METRICS[overlaps.selection.metric]
    if not overlaps.has_weighting(metric.weighting):
        if overlaps.scheme.abundance:
            raise StoreError(f"the counts of {label} are too large for {metric.name} to be exact")
        raise StoreError(
            f"{metric.name} needs abundances, which {label} lacks; sketch with --abundance"
        )
