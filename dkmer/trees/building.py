"""From a comparison to a tree."""

from functools import partial

import numpy as np

from dkmer.comparison.blocks import row_blocks, square_block
from dkmer.comparison.metrics import MASH, Metric, cohort_metric
from dkmer.comparison.pairs import RowRange
from dkmer.comparison.request import every_pair, warn_of_unused_alignments
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.newick import newick
from dkmer.formats.output import Destination, check_output, write_whole
from dkmer.kernels.jit import Array
from dkmer.limits import TREE_LEAVES
from dkmer.messages import abbreviate, plural
from dkmer.options import Unchosen
from dkmer.trees.neighbour_joining import Triangle, neighbour_joining
from dkmer.trees.shape import Tree

_PIECE = 1 << 20  # So many distances are looked at in one go, to keep the masks small.


def check_tree(metric: Metric, samples: int, room: float = np.inf) -> None:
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


def build_tree(overlaps: Overlaps, label: str, runner: Runner) -> tuple[Tree, list[str]]:
    """The tree of the selection's metric, and the names of its leaves.

    `label` is what messages call the comparison.
    """
    names = overlaps.samples.names
    check_tree(overlaps.selection.metric, len(names), runner.result_room)
    kept = np.flatnonzero(overlaps.samples.sizes)
    if not len(kept):
        raise StoreError(f"every sample of {label} is empty, so there is no tree")
    if len(kept) < len(names):
        empty = [names[sample] for sample in np.flatnonzero(overlaps.samples.sizes == 0)]
        warn(f"left {plural(len(empty), 'empty sample')} out of the tree: {abbreviate(empty)}")
    return neighbour_joining(_distances(overlaps, kept, runner)), [names[sample] for sample in kept]


def _distances(overlaps: Overlaps, kept: Array, runner: Runner) -> Triangle:
    triangle = Triangle.empty(len(kept))
    runner.reserve(triangle.values.nbytes)
    filled = guesses = 0

    def fill(result: tuple[Array, int]) -> None:
        nonlocal filled, guesses
        distances, block_guesses = result
        triangle.values[filled : filled + len(distances)] = distances
        filled += len(distances)
        guesses += block_guesses

    task = partial(_block_distances, overlaps, kept, runner.task_memory)
    runner.each("Comparing", task, row_blocks(overlaps, runner, dense=True), fill)
    if guesses and overlaps.selection.metric.needs_alignment:
        _put_unaligned_far(triangle.values, guesses)
    elif guesses:
        warn(
            f"no k-mer is shared within {plural(guesses, 'pair')}, so the deepest branches are "
            "guesses; a lower -k or --scaled reaches further"
        )
    return triangle


def _block_distances(
    overlaps: Overlaps, kept: Array, memory: int, rows: RowRange
) -> tuple[Array, int]:
    """A block's part of the triangle, and for how many of its pairs the distance is a guess."""
    metric = overlaps.selection.metric
    first = rows[0]
    ids = np.arange(first, len(overlaps.samples))
    is_kept = np.isin(ids, kept)
    height = rows[1] - first
    is_wanted = (ids[:height, None] < ids) & is_kept[:height, None] & is_kept
    block = square_block(overlaps, memory, rows, first)
    if metric.needs_alignment:
        is_guess = np.isnan(block) & is_wanted
    else:
        # From one shared k-mer to none, the Mash distance leaps from about 0.3 to 1. That would
        # pull a sample with one stray match out of its species, so none counts as half a k-mer.
        is_guess = (block == metric.farthest) & is_wanted
        if is_guess.any():
            halves = overlaps.values_of(metric, np.array(0.5), ids[:height, None], ids)
            np.copyto(block, halves, where=is_guess)
    values = block[is_wanted]
    if not metric.needs_alignment and np.isnan(values).any():
        raise StoreError("a tree needs every distance; sketch again with a larger --max-diff")
    return values if metric.is_distance else 1 - values, int(np.count_nonzero(is_guess))


def _put_unaligned_far(distances: Array, count: int) -> None:
    """Give the `count` pairs that did not align twice the largest distance of those that did."""
    guess = 2 * float(np.fmax.reduce(distances, initial=0)) or 1
    warn(
        f"{plural(count, 'pair')} did not align, so the deepest branches are guesses; such a pair "
        f"is taken to be {guess:.3g} apart"
    )
    for start in range(0, len(distances), _PIECE):
        np.nan_to_num(distances[start : start + _PIECE], copy=False, nan=guess)


def write_tree(
    store: Store[Overlaps],
    metric: str,
    bare_names: bool,
    output: Destination | None,
    force: bool,
    run: RunOptions,
) -> str:
    """A comparison's tree as Newick text, which also goes to the output if there is one."""
    if store.content.is_of_cohort:
        metric = cohort_metric(metric).name
    elif isinstance(metric, Unchosen):
        warn_of_unused_alignments(store, MASH)
    overlaps = every_pair(store, metric, "tree")
    check_output(output, force)
    with running(run) as runner:
        tree, names = build_tree(overlaps, store.label, runner)
    text = newick(tree.children, tree.lengths, names, bare_names)
    write_whole(text.encode(), output, force)
    return text
