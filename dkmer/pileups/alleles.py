"""Go through a pileup, and say of each position which base prevails there, if any does."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.alignment.words import bases_at
from dkmer.kernels.jit import Array, kernel, step
from dkmer.pileups import events
from dkmer.pileups.events import DETAILS, KIND_SHIFT, NEAR_END, POSITION_SHIFT, PRIMER

LEAST_READS = 4
IS_CALLED, IN_PRIMER = 1, 2
"""The flags of a position."""
POSITION, BEST, SECOND, ON_BOTH_STRANDS, COUNTS = range(5)
"""The columns of a table of alleles, of which the last is followed by those of C, G and T."""

_AMPLICON_READS = 20
_AMPLICON_SHARE = 0.3  # Where this share of the reads start or end together, a primer lies.
_LEAST_MINOR_READS, _LEAST_MINOR_SHARE = 3, 0.03
_DELETED = 4


class Rule(NamedTuple):
    share: float
    """Of the two commonest bases, the first needs this share to prevail."""
    least_a_strand: int
    least_minor: int
    """Each strand needs so many reads of the first base, and so many of a second that counts."""


SHORT_READS, LONG_READS = Rule(0.8, 0, 0), Rule(0.75, 2, 3)


class Alleles(NamedTuple):
    """The first two have an item for each position of the first strand."""

    depths: Array
    flags: Array
    table: Array
    """A row for each position at which the reads have more than the reference's base and errors."""
    error_rate: float = 0.0

    @classmethod
    def of(cls, steps: Array, rows: Array, packed: Array, rule: Rule) -> "Alleles":
        half = len(steps) // 2
        flags = np.zeros(half, uint8)
        _mark_primers(steps, flags)
        most = min(len(rows), half) + 1  # Only the rows that are filled take memory.
        found = cls(np.empty(half, np.int32), flags, np.empty((most, COUNTS + 4), int64))
        tally, deleted = np.zeros((2, 5), int64), np.zeros((64, 2), int64)
        count, errors = _find_alleles(steps, rows, packed, rule, found, tally, deleted)
        return found._replace(
            table=found.table[:count].copy(), error_rate=errors / max(found.depths.sum(), 1)
        )


def _mark_primers(steps: Array, flags: Array) -> None:
    """Flag the positions beside each place at which many reads start or end together."""
    jumps = np.flatnonzero((steps >= _AMPLICON_READS) | (steps <= -_AMPLICON_READS))
    if not len(jumps):
        return
    depths = np.cumsum(steps, dtype=np.int32)
    beside = np.maximum(depths[jumps], depths[jumps - 1])
    jumps = jumps[abs(steps[jumps]) >= _AMPLICON_SHARE * beside]
    primers = (jumps - PRIMER * (steps[jumps] < 0))[:, None] + np.arange(PRIMER)
    flags[np.minimum(primers, 2 * len(flags) - 1 - primers)] = IN_PRIMER


@step
def _ending_near(steps: Array, position: int) -> int:
    """How many of the reads at a position of either strand start or end within a primer of it."""
    reads = 0
    for offset in range(PRIMER):
        reads += max(steps[position - offset], 0) - min(steps[position + 1 + offset], 0)
    return reads


@step
def _is_backed(count: int, depth: int, rule: Rule) -> bool:
    """Whether one strand lets an allele prevail. A strand with few reads has little say."""
    return count >= rule.least_a_strand and (depth < LEAST_READS or 2 * count > depth)


@step
def _judge(tally: Array, position: int, own: int, rule: Rule, found: Alleles, row: Array) -> bool:
    """Fill in a position's flags, and a row for it. Returns whether the row is worth keeping."""
    best, bases = own, 0
    for base in range(4):
        row[COUNTS + base] = tally[0, base] + tally[1, base]
        bases += row[COUNTS + base]
        best = base if row[COUNTS + base] > tally[0, best] + tally[1, best] else best
    second = best ^ 1
    for base in range(4):
        second = base if base != best and row[COUNTS + base] > row[COUNTS + second] else second
    most, others = row[COUNTS + best], row[COUNTS + second]
    depth = bases + tally[0, _DELETED] + tally[1, _DELETED]
    prevails = most >= max(LEAST_READS, rule.share * (most + others)) and 5 * most >= 3 * depth
    for strand in range(2):
        on_strand = tally[strand, 0] + tally[strand, 1] + tally[strand, 2] + tally[strand, 3]
        prevails &= _is_backed(tally[strand, best], on_strand, rule)
    on_both_strands = 8 * min(tally[0, second], tally[1, second]) >= max(
        others, 8 * rule.least_minor
    )
    on_both_strands &= 8 * min(tally[0, best], tally[1, best]) >= most
    found.flags[position] |= prevails
    row[POSITION], row[BEST], row[SECOND], row[ON_BOTH_STRANDS] = (
        position,
        best,
        second,
        on_both_strands,
    )
    may_be_minor = on_both_strands and others >= max(_LEAST_MINOR_READS, _LEAST_MINOR_SHARE * depth)
    return bool(may_be_minor or (best != own if prevails else others > 1))


@kernel
def _find_alleles(
    steps: Array,
    rows: Array,
    packed: Array,
    rule: Rule,
    found: Alleles,
    tally: Array,
    deleted: Array,
) -> tuple[int, int]:
    """Returns the table's rows, and how many bases of the reads are not their position's commonest.

    `deleted` counts the reads that lack each of the next positions.
    """
    half = len(found.depths)
    forward = backward = event = count = errors = 0
    last_deleted = -1
    for position in range(half):
        forward += steps[uint64(position)]
        backward -= steps[uint64(2 * half - position)]
        depths = forward, backward
        # A primer has the reference's bases whatever the sample has, so only other reads count.
        if found.flags[uint64(position)]:
            depths = (
                max(forward - _ending_near(steps, position), 0),
                max(backward - _ending_near(steps, 2 * half - 1 - position), 0),
            )
        found.depths[uint64(position)] = depths[0] + depths[1]
        has_events = (
            event < len(rows) and int64(rows[uint64(event), 0] >> POSITION_SHIFT) == position
        )
        if not has_events and position > last_deleted:
            is_deep = min(depths) >= rule.least_a_strand and depths[0] + depths[1] >= LEAST_READS
            found.flags[uint64(position)] |= is_deep
            continue
        for strand in range(2):
            for base in range(4):
                tally[strand, base] = 0
        while event < len(rows) and int64(rows[uint64(event), 0] >> POSITION_SHIFT) == position:
            word, reads = int64(rows[uint64(event), 0]), int64(rows[uint64(event), 1])
            kind, detail = word >> KIND_SHIFT & 3, word >> 1 & DETAILS
            event += 1
            if kind == events.DELETION:
                last_deleted = max(last_deleted, position + detail - 1)
                for lost in range(position, position + detail):
                    deleted[lost & 63, word & 1] += reads
            elif kind == events.MISMATCH and not (detail & NEAR_END and found.flags[position]):
                tally[word & 1, detail & 3] += reads
        own: int = int64(bases_at(packed, position)) & 3
        for strand in range(2):
            tally[strand, _DELETED] = deleted[position & 63, strand]
            deleted[position & 63, strand] = 0
            others = 0
            for base in range(5):
                others += tally[strand, base]
            tally[strand, own] = max(depths[strand] - others, 0)
        row = found.table[count]
        count += _judge(tally, position, own, rule, found, row)
        errors += row[COUNTS] + row[COUNTS + 1] + row[COUNTS + 2] + row[COUNTS + 3]
        errors -= row[COUNTS + row[BEST]]
    return count, errors
