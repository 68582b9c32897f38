"""The result of comparing all against all."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer._result import SampleSet
from dkmer.errors import OptionError
from dkmer.formats.comparisons import (
    DEFAULT_METRICS,
    PAIR_COLUMNS,
    SQUARE,
    Layout,
    check_format,
    pair_numbers,
)
from dkmer.formats.output import Destination, check_output, open_output, path_of
from dkmer.jobs import report
from dkmer.jobs.options import RunOptions
from dkmer.jobs.runner import running
from dkmer.kernels.jit import Array
from dkmer.store.comparisons import KIND, Overlaps
from dkmer.store.draft import Draft, check_destination
from dkmer.store.manifest import Manifest
from dkmer.structures.overlap.metrics import METRICS
from dkmer.structures.overlap.selection import Selection

if TYPE_CHECKING:
    import dask.array
    import pandas


class Comparison(SampleSet):
    """How many k-mers each pair of samples shares. `compare` and `dkmer.open` make one.

    It holds no matrix: each method works out blocks of rows as it needs them.
    """

    _kind = KIND

    def __init__(
        self,
        overlaps: Overlaps,
        manifest: Manifest | None,
        run: RunOptions | None = None,
        metric: str | None = None,
    ) -> None:
        super().__init__(overlaps.scheme, overlaps.names, overlaps.sizes, manifest)
        self._overlaps, self._run, self._asked_metric = overlaps, run or RunOptions(), metric
        if manifest and metric is None and overlaps.selection.metric != DEFAULT_METRICS["pairs"]:
            self._asked_metric = overlaps.selection.metric
        self._written = 0  # by `compare`, for the command's summary

    def pairs(
        self, metric: str | None = None, *, threshold: float | None = None, top: int | None = None
    ) -> "pandas.DataFrame":
        """A row for each pair that shares a k-mer. The arguments are those of `compare`."""
        import pandas

        overlaps = self._selecting(metric, threshold, top, "pairs", self._run)._overlaps
        with running(self._run) as runner:
            pairs = report.find_pairs(overlaps, runner)
        names = pandas.Index(self._names)
        columns = [
            names[pairs.query],
            names[pairs.match],
            *pair_numbers(pairs, self._sizes, self.k),
        ]
        return pandas.DataFrame(dict(zip(PAIR_COLUMNS, columns, strict=True)))

    def matrix(self, metric: str | None = None) -> "pandas.DataFrame":
        """The square matrix of a metric. Containment is of the row in the column.

        An empty sample's row and column are NaN.
        """
        import pandas

        values, filled = np.empty((len(self), len(self))), 0

        def fill(block: Array) -> None:
            nonlocal filled
            values[filled : filled + len(block)] = block
            filled += len(block)

        with running(self._run) as runner:
            blocks = report.row_blocks(self._overlaps, runner, dense=True)
            runner.each("Comparing", self._square(metric, runner.task_memory), blocks, fill)
        return pandas.DataFrame(values, index=self.names, columns=self.names, copy=False)

    def to_dask(self, metric: str | None = None) -> "dask.array.Array":
        """The same values as `matrix`, as a lazy array in blocks of rows."""
        import dask.array

        with running(self._run) as runner:
            blocks = report.row_blocks(self._overlaps, runner, dense=True, wanted=1 << 23)
            square = dask.delayed(self._square(metric, runner.task_memory), traverse=False)
        arrays = [
            dask.array.from_delayed(square((first, stop)), (stop - first, len(self)), np.float64)
            for first, stop in blocks
        ]
        return dask.array.concatenate(arrays)

    def write(self, output: Destination, *, format: str = "pairs", force: bool = False) -> int:
        """Write the comparison. Returns how many pairs, or rows of a matrix.

        Args:
            output: A path, an open file, or "-" for standard output. A name that ends in .csv
                is comma-separated, .gz compresses, and .zarr is a store that `open` reads.
            format: pairs, matrix, phylip or mash.
            force: Replace what is there, once the new output is complete.
        """
        overlaps = self._selecting(None, None, None, format, self._run)._overlaps
        _check_destination(output, format, force)
        with running(self._run) as runner:
            if store := _store_path(output):
                with Draft.begin(store, "pairs", force=force) as draft:
                    return report.write_store(overlaps, draft, runner)
            with open_output(output, force) as opened:
                layout = Layout(
                    format, overlaps.selection, self._names, self._sizes, self._scheme,
                    opened.delimiter,
                )  # fmt: skip
                report.write_text(overlaps, layout, opened, runner)
            return opened.rows

    def _selecting(
        self,
        metric: str | None,
        threshold: float | None,
        top: int | None,
        format: str,
        run: RunOptions,
    ) -> "Comparison":
        """The same comparison with other pairs wanted, as far as it has them."""
        own, metric = self._overlaps.selection, metric or self._asked_metric
        check_format(format, threshold is None and top is None)
        if format in SQUARE and not own.keeps_all:
            raise OptionError(
                f"{self._label} was made with a threshold or a top, so it has no matrix"
            )
        if own.keeps_all:
            selection = Selection(metric or DEFAULT_METRICS[format], threshold, top)
        elif metric in (None, own.metric) and threshold is None and top is None:
            selection = own
        else:
            raise OptionError(
                f"{self._label} was made with a threshold or a top, and takes no other"
            )
        overlaps = dataclasses.replace(self._overlaps, selection=selection)
        result = Comparison(overlaps, self._manifest, run)
        result._asked_metric = metric
        return result

    def _square(self, metric: str | None, memory: int) -> "partial[Array]":
        overlaps = self._selecting(metric, None, None, "matrix", self._run)._overlaps
        return partial(report.square_block, overlaps, METRICS[overlaps.selection.metric], memory)

    def _facts(self) -> dict[str, Any]:
        selection = self._overlaps.selection
        return super()._facts() | ({} if selection.keeps_all else dataclasses.asdict(selection))


def check_request(
    output: Destination | None,
    format: str,
    metric: str | None,
    threshold: float | None,
    top: int | None,
    force: bool,
) -> Selection:
    """Refuse what cannot be done before any work starts. Returns the pairs that are wanted."""
    check_format(format, threshold is None and top is None)
    selection = Selection(metric or DEFAULT_METRICS[format], threshold, top)
    if output is not None:
        _check_destination(output, format, force)
    return selection


def _check_destination(output: Destination, format: str, force: bool) -> None:
    store = _store_path(output)
    if store is None:
        check_output(output, force)
    elif format != "pairs":
        raise OptionError("a .zarr output has no format; choose one when reading it")
    else:
        check_destination(store, "pairs", force)


def _store_path(output: Destination) -> str | None:
    path = path_of(output)
    return path if path and path.rstrip("/").lower().endswith(".zarr") else None
