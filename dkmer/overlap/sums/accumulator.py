"""One dense row of the matrix, which is added to and then emptied in time of its own entries."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.jit import Array, step
from dkmer.overlap.clades import Clades
from dkmer.overlap.rows import Rows

# These are logarithms: a run is 32 columns, and a region is 128 runs.
_RUN, _REGION = 5, 12
_WORDS_A_REGION = (1 << (_REGION - _RUN)) // 8


class Accumulator(NamedTuple):
    """It has a column for each sample and then each clade. Between rows it is zero."""

    sums: Array
    runs: Array
    """A byte for each run of columns, which is set once any of them is added to."""
    run_words: Array
    """The same bytes, eight to a word."""
    regions: Array
    """Likewise a byte for each region."""

    @classmethod
    def of_width(cls, columns: int) -> "Accumulator":
        regions = (columns >> _REGION) + 1
        runs = np.zeros(regions << (_REGION - _RUN), uint8)
        sums = np.zeros(regions << _REGION, int64)
        return cls(sums, runs, runs.view(uint64), np.zeros(regions, uint8))


@step
def add_to(accumulator: Accumulator, column: uint64, value: int | int64) -> None:
    accumulator.sums[column] += value
    accumulator.runs[column >> _RUN] = 1
    accumulator.regions[column >> _REGION] = 1


@step
def add_row(accumulator: Accumulator, rows: Rows, row: int) -> None:
    for place in range(uint64(rows.offsets[row]), uint64(rows.offsets[row + 1])):
        add_to(accumulator, uint64(rows.columns[place]), rows.values[place])


@step
def spread_clades(accumulator: Accumulator, clades: Clades) -> None:
    """Move the sum in each clade's column to the column of every one of its members."""
    samples = len(clades.of_sample)
    stop = samples + len(clades.offsets) - 1
    for run in range(samples >> _RUN, (stop >> _RUN) + 1):
        if not accumulator.runs[run]:
            continue
        for column in range(max(run << _RUN, samples), (run + 1) << _RUN):
            weight = accumulator.sums[column]
            accumulator.sums[column] = 0
            if weight:
                clade = column - samples
                for place in range(
                    uint64(clades.offsets[clade]), uint64(clades.offsets[clade + 1])
                ):
                    add_to(accumulator, uint64(clades.members[place]), weight)


@step
def drain(accumulator: Accumulator, first_column: int, out: Rows, at: int) -> int:
    """Move the sums that are not zero into `out`, from entry `at`. Returns the next entry.

    Those before `first_column` are dropped. `out` needs room for one entry more than it gets.
    """
    for region in range(len(accumulator.regions)):
        if not accumulator.regions[region]:
            continue
        accumulator.regions[region] = 0
        for word in range(region * _WORDS_A_REGION, (region + 1) * _WORDS_A_REGION):
            if not accumulator.run_words[word]:
                continue
            for run in range(8 * word, 8 * word + 8):
                if accumulator.runs[run]:
                    at = _drain_run(accumulator.sums, run, first_column, out, at)
            accumulator.run_words[word] = 0
    return at


@step
def _drain_run(sums: Array, run: int, first_column: int, out: Rows, at: int) -> int:
    start, stop = run << _RUN, (run + 1) << _RUN
    for column in range(uint64(max(start, first_column)), uint64(stop)):
        # To spare a branch, every sum is written, and the next one overwrites a zero.
        total = sums[column]
        out.columns[uint64(at)] = column
        out.values[uint64(at)] = total
        at += total != 0
    for offset in range(1 << _RUN):
        sums[uint64(start + offset)] = 0
    return at
