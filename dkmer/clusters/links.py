"""The close pairs that every linkage works from, a block of rows at a time.

They come from a comparison, or from aligning the pairs that pass its screen as they are needed.
Samples are kept apart by *groups*: only two with the same number are linked, and none with -1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.alignment.measures import AlignedValues
from dkmer.alignment.tiles import PairRange, align_tile, group_genomes, plan_tiles
from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.metrics import MAX_ANI
from dkmer.comparison.pairs import PairFinder, RowRange
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import Overlaps, Screen
from dkmer.engine.runner import Runner
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array

_FRONT_ENTRIES = 1 << 20  # A front has about this many candidates, and more in a large collection.
_SAMPLES_A_FRONT = 1 << 16


class Links(NamedTuple):
    """Pairs of sample ids."""

    query: Array
    match: Array
    closeness: Array
    """Higher is closer. It is minus the value of a distance."""
    counts: Array
    """The aligner's, if they have just been aligned. Otherwise it has no columns."""

    @classmethod
    def of(cls, query: Array, match: Array, closeness: Array) -> "Links":
        return cls(query, match, closeness, np.empty((len(query), 0), np.int64))

    @classmethod
    def concatenate(cls, many: Sequence["Links"]) -> "Links":
        none = np.empty(0, np.int64)
        return (
            cls(*map(np.concatenate, zip(*many, strict=True)))
            if many
            else cls.of(none, none, 1.0 * none)
        )

    def take(self, which: Array) -> "Links":
        return Links(*(column[which] for column in self))


def closeness_of(close: Selection, values: Array | float) -> Array:
    return np.asarray(values, float) * (-1 if close.metric.is_distance else 1)


@dataclass(frozen=True)
class PairAligner:
    """Aligns pairs, and keeps those that are close."""

    genomes: GenomeSet
    screen: Screen
    close: Selection

    def links(self, query: Array, match: Array, counts: Array) -> Links:
        bases = self.genomes.bases
        values = AlignedValues.of(counts, bases[query], bases[match])
        measured = self.close.metric.symmetric.formula(values)
        is_close = self.close.is_close(measured) & self.screen.are_enough(values)
        return Links(query, match, closeness_of(self.close, measured), counts).take(is_close)

    def align(
        self, query: Array, match: Array, runner: Runner, consume: Callable[[Links], object]
    ) -> None:
        count = len(self.genomes.bases)
        families = np.full(count, count)
        np.minimum.at(families, query, match)
        np.minimum.at(families, match, families[query])
        families[families == count] = -1
        groups = group_genomes(self.genomes, families, runner)
        with runner.scratch() as scratch:
            pairs = scratch.put("pairs", np.column_stack([query, match]).astype(np.int64))
            tiles = plan_tiles([pairs], groups, scratch, runner)
            runner.each("Aligning", self._align_tile, tiles, consume)

    def _align_tile(self, tile: list[PairRange]) -> Links:
        pairs, counts = align_tile(self.genomes, tile, self.screen.aim(self.close))
        return self.links(pairs[:, 0], pairs[:, 1], counts)


class Wanted(NamedTuple):
    """Which links are wanted. Each array has an item for each sample."""

    close: Selection
    groups: Array
    is_query: Array
    is_match: Array | None = None
    """Without it, any sample can be the match, and a link between two queries comes once."""


@dataclass(frozen=True)
class Source:
    """Where links come from."""

    overlaps: Overlaps
    queries: Array | None = None
    """If the comparison is a search of all the samples, the ids of its queries."""
    genomes: GenomeSet | None = None
    """With these, the pairs are aligned as they are needed."""
    screen: Screen | None = None

    def aligner(self, close: Selection) -> PairAligner:
        assert self.genomes is not None
        assert self.screen is not None
        return PairAligner(self.genomes, self.screen, close)

    def ids_of_rows(self) -> Array:
        return np.arange(self.overlaps.shape[0]) if self.queries is None else self.queries

    def each_block(
        self,
        wanted: Wanted,
        runner: Runner,
        consume: Callable[[Links], object],
        thin: Callable[[Links], Links] | None = None,
    ) -> None:
        """Pass on the wanted links, some at a time. A task first gives its own to `thin`."""
        if self.genomes is None:
            self._each_of_comparison(wanted, runner, consume, thin)
            return
        fronts = Fronts(self, runner)
        waiting = np.flatnonzero(wanted.is_query)
        while len(waiting):
            front, links = fronts.take(waiting, wanted.groups, wanted.is_match)
            links = links.take(_are_once(wanted, links.query, links.match))
            self.aligner(wanted.close).align(links.query, links.match, runner, consume)
            waiting = waiting[len(front) :]

    def _each_of_comparison(
        self,
        wanted: Wanted,
        runner: Runner,
        consume: Callable[[Links], object],
        thin: Callable[[Links], Links] | None,
    ) -> None:
        is_wanted = wanted.is_query[self.ids_of_rows()]
        blocks = row_blocks(self.overlaps, runner, dense=False)
        blocks = [rows for rows in blocks if is_wanted[slice(*rows)].any()]
        task = partial(_thinned, partial(self.links_in, wanted, runner.task_memory), thin)
        runner.each("Comparing", task, blocks, consume)

    def links_in(self, wanted: Wanted, memory: int, rows: RowRange) -> Links:
        """Those of a block of the comparison's rows."""
        overlaps = self.overlaps
        metric = wanted.close.metric.symmetric
        is_triangle = wanted.is_match is None and self.queries is None and wanted.is_query.all()
        by_metric = replace(overlaps, selection=Selection(metric, wanted.close.threshold))
        pairs = PairFinder(by_metric, [metric.weighting], memory, whole_rows=not is_triangle)(rows)
        query = pairs.query if self.queries is None else self.queries[pairs.query]
        match = pairs.match - overlaps.queries
        kept = np.flatnonzero(wanted.is_query[query] & (match >= 0) & (match != query))
        query, match = query[kept], match[kept]
        is_kept = (wanted.groups[query] == wanted.groups[match]) & (wanted.groups[query] >= 0)
        is_kept &= _are_once(wanted, query, match)
        pairs = pairs.take(kept[is_kept])
        values = pairs.values(metric, overlaps)
        is_close = wanted.close.is_close(values)
        if overlaps.alignments:
            is_close &= overlaps.alignments.screen.are_enough(
                pairs.aligned_values(overlaps.samples)
            )
        links = Links.of(query[is_kept], match[is_kept], closeness_of(wanted.close, values))
        return links.take(np.flatnonzero(is_close))


def _are_once(wanted: Wanted, query: Array, match: Array) -> Array:
    if wanted.is_match is None:
        return (query < match) | ~wanted.is_query[match]
    return wanted.is_match[match]


def _thinned(
    links_in: Callable[[RowRange], Links], thin: Callable[[Links], Links] | None, rows: RowRange
) -> Links:
    return thin(links_in(rows)) if thin else links_in(rows)


class Fronts:
    """Gives the pairs that pass the screen for a few samples at a time, which are a *front*."""

    def __init__(self, source: Source, runner: Runner) -> None:
        assert source.screen is not None
        self._sketches = Source(source.overlaps, source.queries)
        self._screen = Selection(MAX_ANI, source.screen.screen)
        self._runner = runner
        self._bounds = np.zeros(source.overlaps.shape[1], np.int64)
        rows = source.ids_of_rows()
        self._bounds[rows] = source.overlaps.matrix.entries[: len(rows)]
        self._room = _FRONT_ENTRIES * max(len(self._bounds) // _SAMPLES_A_FRONT, 1)
        self._slack = 1.0
        """By how much the rows' bounds have lately been above their numbers of candidates."""

    def take(self, waiting: Array, groups: Array, is_match: Array | None) -> tuple[Array, Links]:
        """The first of the waiting samples, and their candidates in both directions."""
        bounds = np.cumsum(self._bounds[waiting])
        front = waiting[: bounds.searchsorted(self._slack * self._room) + 1]
        is_query = np.zeros(len(groups), bool)
        is_query[front] = True
        wanted = Wanted(
            self._screen, groups, is_query, groups >= 0 if is_match is None else is_match
        )
        blocks: list[Links] = []
        self._sketches.each_block(wanted, self._runner, blocks.append)
        links = Links.concatenate(blocks)
        self._slack = min(max(bounds[len(front) - 1] / (len(links.query) + 1), 1), 4 * self._slack)
        return front, links
