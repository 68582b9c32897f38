"""Sort the k-mers of each bucket into colour classes.

A k-mer's *colours* are the samples that have it. A *colour class* is a set of two colours or more,
and its *weight* is the number of k-mers that have just those colours. With abundances, the k-mers
of a class also have the same abundance in each colour. `dkmer.overlap.terms` says how a colour
class is held.

A sample has a k-mer in only one super-k-mer, so a k-mer's colours are a disjoint union of its
super-k-mers' colours. Its tag (see `class_table`) is therefore the sum of theirs.
"""

from collections.abc import Iterator

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.chains import Chains, chains_in
from dkmer.overlap.clades import Clades
from dkmer.overlap.class_table import (
    HIGH,
    LOW,
    ClassTable,
    add_weight,
    insert,
    look_up,
    tag_of,
    with_value,
)
from dkmer.overlap.layout import RowLayout
from dkmer.overlap.term_writing import TermWork, write_terms
from dkmer.overlap.terms import COLUMN_COUNT, HEADER_WORDS, ROW_COUNT, WEIGHT, ColourClasses

_TABLE_CLASSES = 1 << 16  # The hash table is emptied when it has this many, to stay in the cache.
_BATCH_WORDS = 1 << 22


def colour_classes(
    buckets: Buckets, scheme: RowLayout, clades: Clades, batch_bytes: int = 1 << 30
) -> Iterator[ColourClasses]:
    """Yield the colour classes in batches. A class may come more than once."""
    if not len(buckets.rows):
        return
    hashes = buckets.hashes
    firsts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
    most_colours = int(np.add.reduceat(buckets.stops - buckets.starts, firsts).max())
    row_tags = np.empty((len(buckets.rows), 2), uint64)
    _sum_tags(buckets, row_tags)
    work = TermWork.of(buckets, clades, most_colours)
    table = ClassTable.empty(min(_TABLE_CLASSES, scheme.window * len(buckets.rows)))
    # The batch has room to spare for one last class.
    spare = HEADER_WORDS + most_colours + 1
    has_values = len(buckets.counts) > 0
    words = min(_BATCH_WORDS, batch_bytes // (12 if has_values else 4))
    batch = ColourClasses.with_room(words + spare, has_values)
    count = at = 0
    for chains in chains_in(buckets, scheme):
        done = 0
        while done < len(chains.weights):
            done, count, at = _add_chains(chains, done, row_tags, work, table, count, batch, at)
            is_batch_full = at >= len(batch.stream) - spare
            if is_batch_full or done < len(chains.weights):
                table.slots[:] = -1
                count = 0
            if is_batch_full:
                yield batch.cut(at)
                at = 0
    yield batch.cut(at)


@kernel
def _sum_tags(buckets: Buckets, row_tags: Array) -> None:
    """For each super-k-mer, sum the tags of its colours, each mixed with any abundance."""
    for row in range(uint64(len(buckets.starts))):
        low = high = ZERO
        for place in range(uint64(buckets.starts[row]), uint64(buckets.stops[row])):
            tag_low, tag_high = tag_of(int64(buckets.colours[place]))
            if len(buckets.counts):
                tag_low, tag_high = with_value(tag_low, tag_high, buckets.counts[place])
            low += tag_low
            high += tag_high
        row_tags[row, LOW], row_tags[row, HIGH] = low, high


@kernel
def _add_chains(
    chains: Chains,
    chain: int,
    row_tags: Array,
    work: TermWork,
    table: ClassTable,
    count: int,
    batch: ColourClasses,
    at: int,
) -> tuple[int, int, int]:
    """Add chains, from number `chain`, until the table of `count` classes or the batch is full.

    Only a set of colours that the table lacks has its terms written, from position `at`. Returns
    the new values of those three numbers.
    """
    room = len(batch.stream) - HEADER_WORDS - len(work.plain) - 1
    while chain < len(chains.weights) and count < len(table.positions) and at < room:
        low = high = ZERO
        for item in range(uint64(chains.offsets[chain]), uint64(chains.offsets[chain + 1])):
            row = uint64(chains.items[item])
            low += row_tags[row, LOW]
            high += row_tags[row, HIGH]
        slot, colour_class = look_up(table, low, high)
        if colour_class >= 0:
            if not add_weight(table, colour_class, chains.weights[chain], batch.stream):
                break
        else:
            insert(table, slot, count, low, high, at)
            count += 1
            end = write_terms(chains, chain, work, batch, at + HEADER_WORDS)
            batch.stream[at + WEIGHT] = chains.weights[chain]
            batch.stream[at + ROW_COUNT] = end - at - HEADER_WORDS
            batch.stream[at + COLUMN_COUNT] = 0
            at = end
        chain += 1
    return chain, count, at
