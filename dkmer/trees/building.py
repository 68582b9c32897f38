"""From a comparison to a tree."""

from functools import partial
from typing import Any

import numpy as np

from dkmer.comparison.columns import LOWEST_ESTIMATE, OfCounts
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Column, Pairs, RowRange
from dkmer.comparison.request import Request, compare_inputs, every_pair, named_metric
from dkmer.comparison.schemes import CohortScheme
from dkmer.comparison.squares import distances, each_square
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import room_for_result, running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.newick import newick
from dkmer.formats.output import write_whole
from dkmer.kernels.jit import Array
from dkmer.limits import TREE_LEAVES
from dkmer.messages import abbreviate, collecting_summaries, plural, summarise
from dkmer.options import Destination, RunOptions
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.trees.far_pairs import even_out_far_pairs
from dkmer.trees.neighbour_joining import Triangle, neighbour_joining
from dkmer.trees.shape import Tree

_PIECE = 1 << 20  # So many distances are looked at in one go, to keep the masks small.


def check_tree(metric: Column, samples: int, room: float = np.inf) -> None:
    """Refuse a tree that cannot be made in `room` bytes, before any work is done for it."""
    if metric.either_way:
        raise OptionError(f"a tree needs the same distance both ways; use {metric.either_way.name}")
    advice = "`dkmer cluster` them, and draw the representatives"
    if samples > TREE_LEAVES:
        raise OptionError(f"a tree can have {TREE_LEAVES:,} samples, not {samples:,}; {advice}")
    if Triangle.nbytes(samples) > room:
        raise OptionError(
            f"the distances of {samples:,} samples take {Triangle.nbytes(samples) / 1e6:,.0f} MB, "
            f"and there is room for {room / 1e6:,.0f} MB; raise --memory, or {advice}"
        )


def build_tree(comparison: PairSet, label: str, runner: Runner) -> tuple[Tree, list[str]]:
    """The tree of the selection's metric, and the names of its leaves.

    `label` is what messages call the comparison.
    """
    names = comparison.samples.names
    check_tree(comparison.selection.metric, len(names), runner.result_room)
    kept = np.flatnonzero(comparison.samples.sizes)
    if not len(kept):
        raise StoreError(f"every sample of {label} is empty, so there is no tree")
    if len(kept) < len(names):
        empty = [names[sample] for sample in np.flatnonzero(comparison.samples.sizes == 0)]
        warn(f"left {plural(len(empty), 'empty sample')} out of the tree: {abbreviate(empty)}")
    return neighbour_joining(_distances(comparison, kept, runner)), [
        names[sample] for sample in kept
    ]


def _distances(comparison: PairSet, kept: Array, runner: Runner) -> Triangle:
    triangle = Triangle.empty(len(kept))
    runner.reserve(triangle.values.nbytes)
    filled = guesses = 0

    def fill(result: tuple[Array, int]) -> None:
        nonlocal filled, guesses
        values, block_guesses = result
        triangle.values[filled : filled + len(values)] = values
        filled += len(values)
        guesses += block_guesses

    each_square(comparison, partial(_block_distances, kept), fill, runner)
    metric = comparison.selection.metric
    if metric.stand_in:
        samples = comparison.samples.select(kept)
        ranks = np.argsort(np.lexsort([samples.name_ranks, -samples.sizes * samples.scaled(1)]))
        even_out_far_pairs(triangle, ranks, 1 - LOWEST_ESTIMATE)
    if guesses and metric.stand_in:
        summarise(f"{plural(guesses, 'pair')} without an ANI got a distance from their k-mers")
    elif guesses and not isinstance(metric.formula, OfCounts):
        _put_unaligned_far(triangle.values, guesses)
    elif guesses:
        warn(
            f"no k-mer is shared within {plural(guesses, 'pair')}, so the deepest branches are "
            "guesses; a lower -k or --scaled reaches further"
        )
    return triangle


def _block_distances(
    kept: Array, comparison: PairSet, memory: int, rows: RowRange
) -> tuple[Array, int]:
    """A block's part of the triangle, and for how many of its pairs the distance is a guess."""
    metric = comparison.selection.metric
    first = rows[0]
    ids = np.arange(first, len(comparison.samples))
    is_kept = np.isin(ids, kept)
    height = rows[1] - first
    is_wanted = (ids[:height, None] < ids) & is_kept[:height, None] & is_kept
    block, is_missing = distances(comparison, memory, rows, first, of_wholes=True)
    if not isinstance(metric.formula, OfCounts):
        return block[is_wanted], int(np.count_nonzero(is_missing & is_wanted))
    # From one shared k-mer to none, the Mash distance leaps from about 0.3 to 1. That would
    # pull a sample with one stray match out of its species, so none counts as half a k-mer.
    is_guess = (block == 1) & is_wanted
    if is_guess.any():
        halves = Pairs(ids[:height, None], ids, {metric.needs: np.array(0.5)})
        values = comparison.schema.block(halves)[metric.heading]
        np.copyto(block, values if metric.is_distance else 1 - values, where=is_guess)
    if np.isnan(wanted := block[is_wanted]).any():
        raise StoreError("a tree needs every distance; sketch again with a larger --max-diff")
    return wanted, int(np.count_nonzero(is_guess))


def _put_unaligned_far(distances: Array, count: int) -> None:
    """Give the `count` pairs that did not align twice the largest distance of those that did."""
    guess = 2 * float(np.fmax.reduce(distances, initial=0)) or 1
    warn(
        f"{plural(count, 'pair')} did not align, so the deepest branches are guesses; such a pair "
        f"is taken to be {guess:.3g} apart"
    )
    for start in range(0, len(distances), _PIECE):
        np.nan_to_num(distances[start : start + _PIECE], copy=False, nan=guess)


def comparison_for_tree(inputs: Inputs, options: Any) -> Store[PairSet]:
    check_tree(named_metric(options), inputs.least_samples, room_for_result(options))
    return compare_inputs(inputs, Request(None, False, options)).store


def write_tree(
    store: Store[PairSet],
    metric: str | None,
    bare_names: bool,
    output: Destination | None,
    force: bool,
    run: RunOptions,
) -> str:
    """A comparison's tree as Newick text, which also goes to the output if there is one."""
    comparison = every_pair(store, metric, "tree")
    with running(run) as runner, collecting_summaries() as notes:
        tree, names = build_tree(comparison, store.label, runner)
    is_cohort = isinstance(comparison.scheme, CohortScheme)  # Its alignment has bare names.
    text = newick(tree.children, tree.lengths, names, bare_names or is_cohort)
    write_whole(text.encode(), output, force)
    summarise("; ".join([f"an unrooted tree by {comparison.selection.metric.name}", *notes]))
    return text
