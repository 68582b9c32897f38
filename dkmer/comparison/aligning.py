"""Align the pairs of a comparison that pass its screen.

The pairs are found by blocks of rows, shuffled into tiles to be aligned, and shuffled back.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dkmer.alignment.measures import AlignedValues
from dkmer.alignment.tiles import PairRange, align_tile, group_genomes, plan_tiles
from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.metrics import MAX_ANI
from dkmer.comparison.pairs import PairFinder, Pairs, RowRange
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import (
    FIRST_VALUE_COLUMN,
    QUERY_COLUMN,
    Alignments,
    Overlaps,
    Screen,
    StoredMatrix,
)
from dkmer.engine.runner import Runner
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

_BLOCK_ENTRIES = 1 << 17


class _Screened(NamedTuple):
    """The pairs of a block of rows that are to be aligned."""

    pairs: Stored
    samples: Array
    """The ids of the samples in those pairs."""
    partners: Array
    """For each of those, the lowest id among itself and its partners."""


class _AlignedTile(NamedTuple):
    """A tile's aligned pairs in order of query, and where each block of rows starts among them."""

    pairs: Stored
    blocks: Array
    starts: Array
    unaligned: int


def align_pairs(overlaps: Overlaps, genomes: GenomeSet, screen: Screen, runner: Runner) -> Overlaps:
    """The comparison with its alignments. `genomes` has a genome for each of its samples."""
    passing = replace(overlaps, selection=Selection(MAX_ANI, screen.screen))
    # The results of a block's pairs take several times the memory of the pairs themselves.
    blocks = row_blocks(passing, runner, dense=False, text_bytes=200, wanted=_BLOCK_ENTRIES)
    destination = runner.scratch()
    with runner.scratch() as scratch:
        finder = PairFinder(passing, overlaps.weightings, runner.task_memory)
        families = np.full(len(overlaps.samples), len(overlaps.samples))
        arrays: list[Stored] = []

        def collect(screened: _Screened) -> None:
            arrays.append(screened.pairs)
            families[screened.samples] = np.minimum(families[screened.samples], screened.partners)

        runner.each("Screening", partial(_screen, finder, scratch), blocks, collect)
        families[families == len(families)] = -1
        tiles = plan_tiles(arrays, group_genomes(genomes, families, runner), scratch, runner)
        task = partial(_align, _Aligning(genomes, overlaps, screen, blocks), scratch)
        by_block: list[list[PairRange]] = [[] for _ in blocks]
        unaligned = 0
        for tile in runner.map("Aligning", task, tiles):
            unaligned += tile.unaligned
            for block, (start, stop) in zip(
                tile.blocks, pairwise(tile.starts.tolist()), strict=True
            ):
                by_block[block].append(PairRange(tile.pairs, start, stop))
        width = FIRST_VALUE_COLUMN + len(overlaps.weightings) + screen.count_columns
        items = list(zip(blocks, by_block, strict=True))
        results = runner.map("Collecting", partial(_collect, width, destination), items)
    entries = np.concatenate([row_entries for row_entries, _ in results])
    matrix = StoredMatrix(entries, [part for _, part in results], writer=destination)
    return replace(overlaps, alignments=Alignments(screen, matrix, genomes, unaligned))


class _Aligning:
    """What the tasks that align need to know."""

    def __init__(
        self, genomes: GenomeSet, overlaps: Overlaps, screen: Screen, blocks: list[RowRange]
    ) -> None:
        self.genomes = genomes
        self.weightings = overlaps.weightings
        self.is_both_ways = not overlaps.queries
        self.screen = screen
        self.aim = screen.aim(overlaps.selection)
        self.block_starts = np.array([first for first, _ in blocks])


def _screen(finder: PairFinder, scratch: Scratch, rows: RowRange) -> _Screened:
    pairs = finder(rows)
    samples, numbers = np.unique(np.concatenate([pairs.query, pairs.match]), return_inverse=True)
    partners = samples.copy()
    np.minimum.at(partners, numbers[len(pairs.query) :], pairs.query)  # A query has the lower id.
    return _Screened(scratch.put("screened", pairs.table()), samples, partners)


def _align(job: _Aligning, scratch: Scratch, tile: list[PairRange]) -> _AlignedTile:
    table, counts = align_tile(job.genomes, tile, job.aim)
    kept = counts[:, : job.screen.count_columns]
    pairs = Pairs.of_table(table, job.weightings)._replace(aligned=kept)
    bases = job.genomes.bases
    values = AlignedValues.of(counts, bases[pairs.query], bases[pairs.match])
    pairs = pairs.take(job.screen.are_enough(values))
    unaligned = np.count_nonzero(~values.are_enough(job.screen.min_aligned, of_both=False))
    if job.is_both_ways:
        pairs = Pairs.concatenate([pairs, pairs.reversed()])
    pairs = pairs.take(np.argsort(pairs.query, kind="stable"))
    blocks = job.block_starts.searchsorted(pairs.query, "right") - 1
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    return _AlignedTile(
        scratch.put("aligned", pairs.table()),
        blocks[starts],
        np.append(starts, len(blocks)),
        int(unaligned),
    )


def _collect(
    width: int, writer: ArrayWriter, item: tuple[RowRange, list[PairRange]]
) -> tuple[Array, Stored]:
    """A block's aligned pairs from all the tiles, in order; and how many each row has."""
    (first, stop), ranges = item
    pieces = [pairs.read(start, end) for pairs, start, end in ranges]
    table = np.concatenate([np.empty((0, width), np.int64), *pieces])
    sort_rows(table.view(np.uint64))
    entries = np.bincount(table[:, QUERY_COLUMN] - first, minlength=stop - first)
    return entries, writer.put("aligned", table)
