"""The matrix of shared k-mers of any source of buckets.

`grouping` reduces the buckets to colour classes, and `class_matrix` sums blocks of rows from those.
"""

from functools import partial

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import add_totals
from dkmer.overlap.clade_guessing import guess_clades
from dkmer.overlap.clades import Clades
from dkmer.overlap.colour_classes import colour_classes
from dkmer.overlap.grouping import group
from dkmer.overlap.matrix import DenseMatrix, Matrix
from dkmer.overlap.panels import pack_panels
from dkmer.overlap.rows import WEIGHTINGS, Rows
from dkmer.overlap.sources import BucketSource, HashRange, hash_ranges
from dkmer.overlap.sums.class_matrix import class_matrix
from dkmer.overlap.sums.rows_of_classes import RowSummer

_FEW_SAMPLES = 256


def all_against_all(
    source: BucketSource, runner: Runner, totals: Array | None = None
) -> tuple[Matrix, Array]:
    """The matrix, and the samples' totals. Those are worked out unless they are given."""
    samples = source.sample_count
    if source.layout.abundance and samples <= _FEW_SAMPLES:
        return _whole_matrix(source, runner)
    if totals is None:
        totals = np.zeros((samples, len(WEIGHTINGS)), np.int64)
        grouped = group(source, runner, totals=totals)
    else:
        grouped = group(source, runner)
    return class_matrix(grouped, totals, runner), totals


def _whole_matrix(source: BucketSource, runner: Runner) -> tuple[Matrix, Array]:
    """Where abundances vary, nearly every k-mer is a class of its own.

    Keeping the classes would gain nothing, so each task sums its range into a whole matrix.
    """
    samples = source.sample_count
    values = np.zeros((len(WEIGHTINGS), samples, samples), np.int64)
    totals = np.zeros((samples, len(WEIGHTINGS)), np.int64)

    def collect(result: tuple[Array, Array]) -> None:
        range_values, range_totals = result
        np.add(values, range_values, out=values)
        add_totals(totals, range_totals)

    task = partial(_sum_range, source, guess_clades(source))
    runner.each("Comparing", task, hash_ranges(source, runner), collect, ahead=2 * runner.workers)
    ids = np.arange(samples)
    values[:, ids, ids] = totals.T
    return DenseMatrix(values), totals


def _sum_range(source: BucketSource, clades: Clades, hashes: HashRange) -> tuple[Array, Array]:
    """One range's share of the matrix under each weighting, and of the samples' totals."""
    samples = source.sample_count
    buckets = source.buckets(*hashes)
    values = np.zeros((len(WEIGHTINGS), samples, samples), np.int64)
    for batch in colour_classes(buckets, source.layout, clades):
        classes, panels = pack_panels(batch, clades)
        for weighting in WEIGHTINGS:
            summer = RowSummer(classes, clades, np.arange(samples), weighting, 0)
            (rows,) = summer.rows(Rows.zeros(0, samples), panels, samples**2)
            values[weighting] += rows.dense(samples)
    return values, buckets.totals(samples, source.layout.window)
