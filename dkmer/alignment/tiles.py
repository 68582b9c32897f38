"""Align many pairs on the engine, so that each genome is read and seeded few times.

Related genomes are put side by side and cut into *groups*. A *tile* is the pairs between two
groups, or within one, and one task aligns it.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dkmer.alignment.aligner import Aligner
from dkmer.alignment.genomes import GenomeSet
from dkmer.alignment.seeds import seed_genomes, seeded_bytes
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.store.scratch import Scratch, Stored

_LARGEST_GROUP = 1 << 27  # bytes; a larger one would hardly spare any more seeding
_SMALLEST_GROUP = 1 << 23
_PAIR_BYTES = 400  # that a tile's task needs for each pair
_TILES_A_WORKER = 4


class PairRange(NamedTuple):
    """Some rows of an array of pairs, whose first two columns are their sample ids."""

    pairs: Stored
    start: int
    stop: int


class _Routed(NamedTuple):
    """An array of pairs in order of tile."""

    pairs: Stored
    tiles: Array
    starts: Array


def group_limits(runner: Runner) -> tuple[int, int]:
    """The most bytes, and the most genomes, of a group. A task holds two groups and their pairs."""
    return min(runner.task_memory // 3, _LARGEST_GROUP), math.isqrt(
        runner.task_memory // 4 // _PAIR_BYTES
    )


def group_genomes(genomes: GenomeSet, families: Array, runner: Runner) -> Array:
    """The group of each genome. Genomes that are likely to be paired have one number in `families`.

    Small families share a group, and a large one is cut evenly. A family of -1 has no pairs.
    """
    ids = np.flatnonzero(families >= 0)
    ids = ids[np.argsort(families[ids], kind="stable")]
    groups = np.full(len(families), -1)
    if not len(ids):
        return groups
    most_bytes, most_genomes = group_limits(runner)
    sizes = np.maximum(seeded_bytes(genomes.bases[ids]), most_bytes // most_genomes)
    if sizes.max() > runner.task_memory // 2:
        raise OptionError(
            f"aligning two genomes of {genomes.bases[ids].max():,} bases takes "
            f"{2 * sizes.max() / 1e6:,.0f} MB in each task; raise --memory, or lower --threads"
        )
    total = int(sizes.sum())
    tiles = _TILES_A_WORKER * runner.workers
    # The groups of one family make about half their square in tiles. Small families make one each.
    cut_above = min(max(int(total / math.sqrt(2 * tiles)), _SMALLEST_GROUP), most_bytes)
    join_up_to = min(max(total // tiles, _SMALLEST_GROUP), most_bytes)
    before = np.cumsum(sizes) - sizes
    is_first = np.diff(families[ids], prepend=-1) != 0
    family = np.cumsum(is_first) - 1
    family_start = before[is_first][family]
    family_size = np.add.reduceat(sizes, np.flatnonzero(is_first))[family]
    share = (before - family_start) * -(-family_size // cut_above) // family_size
    starts_group = np.diff(share, prepend=0) > 0
    is_large = family_size > join_up_to // 2
    passes_limit = np.diff(family_start // (join_up_to // 2), prepend=-1) > 0
    starts_group |= is_first & (is_large | passes_limit)
    groups[ids] = np.cumsum(starts_group) - 1
    return groups


def plan_tiles(
    arrays: Sequence[Stored], groups: Array, scratch: Scratch, runner: Runner
) -> list[list[PairRange]]:
    """The pairs of each tile, with the fullest tiles first so that no worker is left with one."""
    tiles: dict[int, list[PairRange]] = {}
    for pairs, numbers, starts in runner.map("Sorting", partial(_route, groups, scratch), arrays):
        for number, (start, stop) in zip(numbers.tolist(), pairwise(starts.tolist()), strict=True):
            tiles.setdefault(number, []).append(PairRange(pairs, start, stop))
    return sorted(tiles.values(), key=lambda tile: -sum(stop - start for _, start, stop in tile))


def align_tile(genomes: GenomeSet, tile: list[PairRange]) -> tuple[Array, Array]:
    """A tile's pairs, and the aligner's counts for each."""
    pairs = np.concatenate([rows.pairs.read(rows.start, rows.stop) for rows in tile])
    ids, numbers = np.unique(pairs[:, :2], return_inverse=True)
    numbers = numbers.reshape(-1, 2)
    return pairs, Aligner(seed_genomes(genomes.read(ids))).align(numbers[:, 0], numbers[:, 1])


def _route(groups: Array, scratch: Scratch, stored: Stored) -> _Routed:
    pairs = stored.read()
    first = groups[pairs[:, 0]]
    second = groups[pairs[:, 1]]
    tiles = np.minimum(first, second) << 32 | np.maximum(first, second)
    order = np.argsort(tiles, kind="stable")
    starts = np.flatnonzero(np.diff(tiles[order], prepend=-1))
    return _Routed(
        scratch.put("tiles", pairs[order]), tiles[order[starts]], np.append(starts, len(pairs))
    )
