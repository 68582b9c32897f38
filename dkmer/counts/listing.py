"""List a table's k-mers with their counts, as arrays or as text."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dkmer.counts.building import table_ranges
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.formats.counts import count_lines
from dkmer.formats.output import Output, Text
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import letters_of_keys


def list_table(table: Table, runner: Runner) -> tuple[Array, Array]:
    """A row of letters for every k-mer, and the counts."""
    ranges = table_ranges([table], runner, 8 * table.counting.k + 64) or [(0, HASHES)]
    blocks = runner.map("Listing", partial(_columns, table), ranges)
    letters, counts = (np.concatenate(column) for column in zip(*blocks, strict=True))
    return letters, counts


def write_table(table: Table, separator: str, output: Output, runner: Runner) -> None:
    task = partial(_text, table, separator.replace("\t", output.delimiter), output.pack)
    ranges = table_ranges([table], runner, 8 * table.counting.k + 128)
    runner.each("Listing", task, ranges, lambda result: output.write(*result))


def strings_and_counts(table: Table, hashes: tuple[int, int]) -> tuple[Array, Array]:
    letters, counts = _columns(table, hashes)
    return letters.view(f"S{table.counting.k}").reshape(-1), counts


def _columns(table: Table, hashes: tuple[int, int]) -> tuple[Array, Array]:
    rows = table.rows(*hashes)
    return letters_of_keys(rows, table.counting.k), rows[:, -1].astype(np.int64)


def _text(
    table: Table, separator: str, pack: Callable[[Text], Text], hashes: tuple[int, int]
) -> tuple[Text, int]:
    letters, counts = _columns(table, hashes)
    return pack(count_lines(letters, counts, separator)), len(counts)
