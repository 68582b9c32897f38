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

from dkmer.alignment.aligner import Aim, Aligner
from dkmer.alignment.layout import lay_out
from dkmer.alignment.seeds import seeded_bytes
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.store.scratch import Scratch, Stored

_LARGEST_GROUP = 90_000_000  # bytes; a larger one would hardly spare any more seeding
_SMALLEST_GROUP = 1 << 23
_PAIR_BYTES = 400  # that a tile's task needs for each pair
_TILES_A_WORKER = 4
_LEAST_TILES_A_WORKER = 3
_GROUPS = 1 << 32  # The tile of two groups has the number ``lower * _GROUPS + higher``.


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
    most_bytes = min(runner.task_memory // 3, _LARGEST_GROUP)
    most_genomes = math.isqrt(runner.task_memory // 8 // _PAIR_BYTES)
    return most_bytes, most_genomes


def group_genomes(genomes: GenomeSet, families: Array, runner: Runner) -> Array:
    """The group of each genome. Genomes that are likely to be paired have one number in `families`.

    The genomes are lined up family by family, and the line is cut into groups. A genome whose
    family is -1 has no pairs, and its group is -1 too.
    """
    groups = np.full(len(families), -1)
    ids = np.flatnonzero(families >= 0)
    if not len(ids):
        return groups
    ids = ids[np.argsort(families[ids], kind="stable")]
    sizes = seeded_bytes(genomes.select(ids))
    if not runner.make_room(2 * int(sizes.max())):
        raise OptionError(
            f"aligning two genomes of {genomes.bases[ids].max():,} bases takes "
            f"{2 * sizes.max() / 1e6:,.0f} MB, and a task can have "
            f"{runner.task_memory / 1e6:,.0f} MB; raise --memory, or give workers fewer threads"
        )
    most_bytes, most_genomes = group_limits(runner)
    # A tiny genome counts as larger than it is, so a limit on bytes also limits their number.
    sizes = np.maximum(sizes, most_bytes // most_genomes)
    total = int(sizes.sum())
    tiles = _TILES_A_WORKER * runner.workers
    # The groups of one family make about half their square in tiles. Small families make one each.
    cut_above = min(max(int(total / math.sqrt(2 * tiles)), _SMALLEST_GROUP), most_bytes)
    join_up_to = min(max(total // tiles, _SMALLEST_GROUP), most_bytes)
    firsts = np.unique(families[ids], return_index=True)[1]
    starts_group = _cuts_within_families(sizes, firsts, cut_above)
    starts_group[firsts] = _cuts_before_families(np.add.reduceat(sizes, firsts), join_up_to)
    groups[ids] = np.cumsum(starts_group) - 1
    return groups


def _cuts_within_families(sizes: Array, firsts: Array, limit: int) -> Array:
    """Which genomes start a new piece, if each family is cut evenly into pieces of `limit` bytes.

    `firsts` has the place of each family's first genome.
    """
    is_cut = np.zeros(len(sizes), bool)
    for start, stop in pairwise([*firsts.tolist(), len(sizes)]):
        own = sizes[start:stop]
        total = int(own.sum())
        if total > limit:
            piece = (np.cumsum(own) - own) * math.ceil(total / limit) // total
            is_cut[start:stop] = np.diff(piece, prepend=0) > 0
    return is_cut


def _cuts_before_families(sizes: Array, limit: int) -> Array:
    """Which families, of these sizes, start a group instead of joining the family before them.

    The line is marked off in stretches of half the limit. Small families that start in the same
    stretch share a group, which thus stays within the limit.
    """
    half = limit // 2
    stretch = (np.cumsum(sizes) - sizes) // half
    is_first_in_stretch = np.diff(stretch, prepend=-1) > 0
    return is_first_in_stretch | (sizes > half)


def plan_tiles(
    arrays: Sequence[Stored], groups: Array, scratch: Scratch, runner: Runner
) -> list[list[PairRange]]:
    """The pairs of each tile, with the fullest tiles first so that no worker is left with one."""
    tiles: dict[int, list[PairRange]] = {}
    for pairs, numbers, starts in runner.map("Sorting", partial(_route, groups, scratch), arrays):
        for number, (start, stop) in zip(numbers.tolist(), pairwise(starts.tolist()), strict=True):
            tiles.setdefault(number, []).append(PairRange(pairs, start, stop))
    _fold_diagonal(tiles, _LEAST_TILES_A_WORKER * runner.workers)
    return sorted(tiles.values(), key=_pair_count, reverse=True)


def _fold_diagonal(tiles: dict[int, list[PairRange]], fewest: int) -> None:
    """Give the pairs within a group to a tile that seeds that group anyway, if enough are left."""
    of_group: dict[int, list[int]] = {}
    for number in tiles:
        for group in set(divmod(number, _GROUPS)):
            of_group.setdefault(group, []).append(number)
    for group, numbers in of_group.items():
        own = group * _GROUPS + group
        others = [tiles[number] for number in numbers if number != own]
        if own in tiles and others and len(tiles) > fewest:
            min(others, key=_pair_count).extend(tiles.pop(own))


def _pair_count(tile: list[PairRange]) -> int:
    return sum(stop - start for _, start, stop in tile)


def aligner_of(genomes: GenomeSet, ids: Array, aim: Aim) -> Aligner:
    """An aligner of some samples, which it knows by their places in `ids`."""
    return Aligner(lay_out(genomes.read(ids)), aim)


def align_tile(genomes: GenomeSet, tile: list[PairRange], aim: Aim) -> tuple[Array, Array]:
    """A tile's pairs, and the aligner's counts for each."""
    pairs = np.concatenate([rows.pairs.read(rows.start, rows.stop) for rows in tile])
    ids, numbers = np.unique(pairs[:, :2], return_inverse=True)
    return pairs, aligner_of(genomes, ids, aim).align(*numbers.reshape(-1, 2).T)


def _route(groups: Array, scratch: Scratch, stored: Stored) -> _Routed:
    pairs = stored.read()
    first = groups[pairs[:, 0]]
    second = groups[pairs[:, 1]]
    tiles = np.minimum(first, second) * _GROUPS + np.maximum(first, second)
    order = np.argsort(tiles, kind="stable")
    starts = np.flatnonzero(np.diff(tiles[order], prepend=-1))
    return _Routed(
        scratch.put("tiles", pairs[order]), tiles[order[starts]], np.append(starts, len(pairs))
    )
