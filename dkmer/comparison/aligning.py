"""Align the pairs that pass a screen, for a comparison or for its clusters.

The pairs are shuffled into tiles to be aligned. A comparison shuffles them back into its rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from dkmer.alignment.aligner import Aim
from dkmer.alignment.tiles import PairRange, align_tile, group_genomes, plan_tiles
from dkmer.comparison.columns import ALIGNED_ANI, ANI, SNPS, aligned_values, columns_for
from dkmer.comparison.listings import PairTable, write_part
from dkmer.comparison.pair_set import Alignments, PairSet
from dkmer.comparison.pairs import Block, Pairs, RowRange, Schema
from dkmer.comparison.screen import Screen
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.sketches.recorded_files import read_recorded
from dkmer.sketches.scheme import Scheme
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

Result = TypeVar("Result")

_BLOCK_ENTRIES = 1 << 17
_SPARE_MATCHES = 4  # The sketches do not rank distant matches quite as alignments do.
_RESULT_BYTES = 200  # The results of a pair take several times the memory of the pair itself.


class Candidates(NamedTuple):
    """Some pairs that are to be aligned, in scratch space."""

    table: Stored
    samples: Array
    """The ids of the samples in those pairs."""
    families: Array
    """For each of those, the lowest hub among its pairs. Hubs that share a sample get one."""

    @classmethod
    def put(cls, pairs: Pairs, hubs: Array, names: Sequence[str], scratch: Scratch) -> "Candidates":
        """Each pair's hub is that of its two samples which is likelier to be in many others."""
        samples, places = np.unique(np.append(pairs.query, pairs.match), return_inverse=True)
        families = np.full(len(samples), samples.max(initial=0))
        np.minimum.at(families, places, np.tile(hubs, 2))
        np.minimum.at(families, samples.searchsorted(hubs), families[places].reshape(2, -1).min(0))
        return cls(scratch.put("candidates", pairs.table(names)), samples, families)


@dataclass(frozen=True, eq=False)
class PairAligner:
    """Aligns pairs as far as a selection needs. The others' counts only show that they are far."""

    genomes: GenomeSet
    samples: SampleTable
    scheme: Scheme
    screen: Screen
    selection: Selection
    carried: Sequence[str] = ()
    """What has been measured of the candidates, and stays with them."""

    @property
    def aim(self) -> Aim:
        aim = Aim(self.screen.min_aligned, self.screen.sensitive)
        threshold = self.selection.threshold
        if threshold is not None and self.selection.metric.name == ALIGNED_ANI.name:
            return aim._replace(least_ani=threshold)
        if threshold is not None and self.selection.metric.name == SNPS.name:
            return aim._replace(most_snps=threshold)
        return aim

    def with_counts(self, pairs: Pairs, counts: Array) -> Block:
        """The pairs, with the columns that come from the aligner's counts."""
        columns = pairs.columns | dict(zip(self.screen.counts, counts.T, strict=False))
        schema = Schema(self.samples, self.scheme, columns_for(self.screen.counts))
        return schema.block(replace(pairs, columns=columns))

    def each_tile(
        self,
        candidates: Sequence[Candidates],
        convert: Callable[[Block], Result],
        consume: Callable[[Result], object],
        scratch: Scratch,
        runner: Runner,
    ) -> None:
        """Each task aligns a tile of the pairs, and then `convert`s them."""
        families = np.full(len(self.samples), len(self.samples))
        for some in candidates:
            families[some.samples] = np.minimum(families[some.samples], some.families)
        families[families == len(families)] = -1
        read_recorded(self.genomes, self.samples, np.flatnonzero(families >= 0), runner)
        groups = group_genomes(self.genomes, families, runner)
        tiles = plan_tiles([some.table for some in candidates], groups, scratch, runner)
        runner.each("Aligning", partial(self._align_tile, convert), tiles, consume, len(tiles))

    def _align_tile(self, convert: Callable[[Block], Result], tile: list[PairRange]) -> Result:
        table, counts = align_tile(self.genomes, tile, self.aim)
        return convert(self.with_counts(Pairs.of_table(table, self.carried), counts))


class _AlignedTile(NamedTuple):
    """A tile's aligned pairs in order of query, and where each block of rows starts among them."""

    pairs: Stored
    blocks: Array
    starts: Array
    unaligned: int


def align_pairs(
    comparison: PairSet, screen: Screen, selection: Selection, runner: Runner
) -> PairSet:
    """The comparison with its alignments. It must have the genomes of its samples."""
    assert comparison.genomes is not None
    passing = replace(comparison, selection=screen.candidates)
    if comparison.queries and screen.sensitive and selection.top:
        passing = comparison.select(
            comparison.metric(ANI.name), top=_SPARE_MATCHES + 2 * selection.top
        )
    carried = comparison.measured
    blocks = passing.plan(runner, carried, text_bytes=_RESULT_BYTES, wanted=_BLOCK_ENTRIES)
    aligner = PairAligner(
        comparison.genomes, comparison.samples, comparison.scheme, screen, selection, carried
    )
    # A store's columns keep their places, so those of further sources come last.
    names = list(dict.fromkeys([*comparison.related.names, *screen.counts, *carried]))
    destination = runner.scratch()
    with runner.scratch() as scratch:
        find = partial(
            _candidates,
            passing,
            partial(screen.are_hopeful, selection),
            scratch,
            runner.task_memory,
        )
        firsts = np.array([first for first, _ in blocks])
        by_rows = partial(_by_rows, screen, names, firsts, not comparison.queries, scratch)
        tiles: list[_AlignedTile] = []
        candidates, hopeless = zip(*runner.map("Screening", find, blocks), strict=True)
        aligner.each_tile(candidates, by_rows, tiles.append, scratch, runner)
        by_block: list[list[PairRange]] = [[] for _ in blocks]
        for tile in tiles:
            for block, places in zip(tile.blocks, pairwise(tile.starts.tolist()), strict=True):
                by_block[block].append(PairRange(tile.pairs, *places))
        items = list(zip(blocks, by_block, strict=True))
        parts = runner.map("Collecting", partial(_collect, len(names), destination), items)
    table = PairTable.of_parts(names, parts, destination)
    unaligned = sum(tile.unaligned for tile in tiles)
    unaligned += sum(hopeless) if selection.threshold is None else 0
    return replace(comparison, alignments=Alignments(screen, table, unaligned))


def _candidates(
    passing: PairSet,
    are_hopeful: Callable[[Block], Array],
    scratch: Scratch,
    memory: int,
    rows: RowRange,
) -> tuple[Candidates, int]:
    """Those of a block of rows, and how many more passed the screen but are hopeless."""
    passed = passing.wanted(rows, memory)
    pairs = passed.take(are_hopeful(passed))
    return Candidates.put(pairs, pairs.query, passing.measured, scratch), len(passed) - len(pairs)


def _by_rows(
    screen: Screen,
    names: list[str],
    firsts: Array,
    is_both_ways: bool,
    scratch: Scratch,
    tile: Block,
) -> _AlignedTile:
    """`firsts` has the first row of each block."""
    unaligned = np.count_nonzero(~aligned_values(tile).are_enough(screen.min_aligned, False))
    pairs = tile.only(names).take(screen.are_enough(tile))
    if is_both_ways:
        pairs = Pairs.concatenate([pairs, pairs.reversed()])
    pairs = pairs.take(np.argsort(pairs.query, kind="stable"))
    blocks = firsts.searchsorted(pairs.query, "right") - 1
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    table = scratch.put("aligned", pairs.table(names))
    return _AlignedTile(table, blocks[starts], np.append(starts, len(blocks)), int(unaligned))


def _collect(
    columns: int, writer: ArrayWriter, item: tuple[RowRange, list[PairRange]]
) -> tuple[Array, Stored]:
    """Write a block's aligned pairs from all the tiles, in order."""
    rows, ranges = item
    pieces = [pairs.read(start, stop) for pairs, start, stop in ranges]
    table = np.concatenate([np.empty((0, 2 + columns), np.int64), *pieces])
    sort_rows(table.view(np.uint64))
    return write_part(table, rows, "aligned", writer)
