"""The de Bruijn graph of an isolate's k-mers, and the unitigs that a walk along it spells.

K-mer i has two *ends*: 2i before its first base, and 2i + 1 after its last. An end lies at a
*junction*, which is the k - 1 bases that a neighbour would share, and on one of its two *sides*.
A side is *forked* if its second commonest k-mer is too common to be an error. The commonest
k-mers of the two sides are linked unless a side is forked, and a unitig is a chain of links.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint8, uint64

from dkmer.counts.spectra import COUNT, SUPPORT
from dkmer.counts.table import Table
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.bits import LOW_HALF, ONE, THREE, ZERO
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import GOLDEN
from dkmer.kernels.kmers import lesser, mix_word, other_strand_of
from dkmer.kernels.sorting import sort_rows

_SHORTEST_UNITIG = 130  # The two arms around a SNP between copies of a repeat are shorter.
_FORK_RATIO = 5  # A side is forked if its best k-mer is less than this many times as common,
_OWN_COPY = 0.4  # or if the second has this share of the depth, as one copy of a repeat would.
_FAINTEST_UNITIG = 0.25  # of the depth
_SINGLE_COPY = 1.4  # A junction with less than this many times the depth is in no repeat.
_TWO_COPIES = 2.4
_LONGEST_ARM = 1000

_PASS_BITS = 3  # Junctions are sorted an eighth at a time, which bounds the memory.
_BYTES_A_KMER = 42
_RANGE_KMERS = 1 << 18
_MOST_COUNT = 1 << 28
_DEAD_END = -1
_LETTERS = np.frombuffer(b"ACGT", uint8)
_TITLE, _LINE_FEED = b">\n"


class Unitigs(NamedTuple):
    text: Array
    """FASTA, with empty titles."""
    bases: int
    mixed: int
    """At how many places the reads disagree. Those places are in no unitig."""
    bubbles: int
    """The same with repeats of two copies, since an even mixture of strains looks like one."""


class _Graph(NamedTuple):
    kmers: Array
    """The low and the high word of each k-mer's number."""
    counts: Array
    """The walk sets these to 0 as it passes."""
    links: Array
    """For each end, the end that it is linked to, or _DEAD_END. An end that has a rival on its
    side has _DEAD_END less the sum of that side's counts."""
    k: int
    depth: float
    least_walked: int
    """A rarer k-mer can fork a side, but is in no unitig."""


def graph_bytes(table: Table, depth: float) -> int:
    return _BYTES_A_KMER * _kmers_in_graph(table, depth)


def spell_unitigs(table: Table, depth: float) -> Unitigs:
    """The unitigs of reads that hold each k-mer of their genome about `depth` times."""
    graph = _graph_of(table, depth)
    passes = np.empty(len(graph.links), uint8)
    _choose_passes(graph, passes)
    for number in range(1 << _PASS_BITS):
        stop_if_abandoned()
        rows = np.empty((np.count_nonzero(passes == number), 2), uint64)
        _list_ends(graph, passes, number, rows)
        sort_rows(rows)
        _link(graph, rows)
    del passes, rows
    text = np.empty(2 * len(graph.counts) + 2 * _SHORTEST_UNITIG, uint8)
    size, bases, mixed_arms, arms = _walk_all(graph, text)
    return Unitigs(text[:size].copy(), bases, mixed_arms, arms)


def _least_count(depth: float) -> int:
    return max(2, int(depth) // 20)


def _kmers_in_graph(table: Table, depth: float) -> int:
    return int(table.spectrum[table.spectrum[:, COUNT] >= _least_count(depth), SUPPORT].sum())


def _graph_of(table: Table, depth: float) -> _Graph:
    count = _kmers_in_graph(table, depth)
    kmers = np.zeros((count, 2), uint64)
    counts = np.empty(count, int32)
    step = HASHES // (table.distinct // _RANGE_KMERS + 1) + 1
    filled = 0
    for low in range(0, HASHES, step):
        rows = table.numbers(low, min(low + step, HASHES))
        filled = _add_common(rows, _least_count(depth), kmers, counts, filled)
    links = np.full(2 * count, _DEAD_END, int32)
    return _Graph(kmers, counts, links, table.counting.k, float(depth), max(3, int(depth) // 5))


@kernel
def _add_common(rows: Array, least: int, kmers: Array, counts: Array, filled: int) -> int:
    """Copy the rows of a table that have at least this count. Returns how many k-mers there are."""
    last = rows.shape[1] - 1
    for row in range(len(rows)):
        if int64(rows[row, last]) >= least:
            for column in range(last):
                kmers[filled, column] = rows[row, column]
            counts[filled] = min(int64(rows[row, last]), _MOST_COUNT)
            filled += 1
    return filled


@step
def _strands(graph: _Graph, end: int) -> tuple[uint64, uint64, uint64, uint64]:
    """The high and low words of a k-mer as it reads towards one of its ends, and from it."""
    low = graph.kmers[uint64(end >> 1), 0]
    high = graph.kmers[uint64(end >> 1), 1]
    other_high, other_low = other_strand_of(high, low, graph.k)
    return (high, low, other_high, other_low) if end & 1 else (other_high, other_low, high, low)


@step
def _junction_of(graph: _Graph, end: int) -> uint64:
    """A hash of an end's junction, whose lowest bit is the side. A palindrome has only one side."""
    high, low, back_high, back_low = _strands(graph, end)
    bits = 2 * graph.k - 2
    high &= ~(~ZERO << max(bits - 64, 0))
    low &= ~ZERO >> max(64 - bits, 0)
    least_high, least_low = lesser(high, low, back_high >> 2, back_low >> 2 | back_high << 62)
    is_turned = (least_high != high) | (least_low != low)
    return mix_word(least_low ^ mix_word(least_high + GOLDEN)) & ~ONE | uint64(is_turned)


@kernel
def _choose_passes(graph: _Graph, passes: Array) -> None:
    for end in range(len(passes)):
        passes[end] = _junction_of(graph, end) >> (64 - _PASS_BITS)


@kernel
def _list_ends(graph: _Graph, passes: Array, number: int, rows: Array) -> None:
    """Fill a row for each end of a pass: its junction, and then ``count << 32 | end``."""
    filled = 0
    for end in range(len(passes)):
        if filled < len(rows):
            rows[uint64(filled), 1] = end
        filled += passes[uint64(end)] == number
    for row in range(len(rows)):
        end = int(int64(rows[row, 1]))
        rows[row, 0] = _junction_of(graph, end)
        rows[row, 1] = int64(graph.counts[uint64(end >> 1)]) << 32 | end


@kernel
def _link(graph: _Graph, rows: Array) -> None:
    """In sorted rows a junction's sides follow each other, each with its commonest last."""
    first = 0
    waiting = _DEAD_END  # the end that the side before this one offers
    for last in range(len(rows)):
        if last + 1 < len(rows) and rows[last + 1, 0] == rows[last, 0]:
            continue
        offered = _settle_side(graph, rows, first, last)
        if waiting >= 0 and offered >= 0 and rows[first - 1, 0] == rows[first, 0] ^ ONE:
            graph.links[waiting] = offered
            graph.links[offered] = waiting
        waiting = offered
        first = last + 1


@step
def _settle_side(graph: _Graph, rows: Array, first: int, last: int) -> int:
    """Mark the ends of a side that have a rival. Returns the one that may be linked, if any."""
    best = int64(rows[last, 1] >> 32)
    is_forked = False
    if first < last:
        second = int64(rows[last - 1, 1] >> 32)
        is_forked = bool(_FORK_RATIO * second > best or second >= _OWN_COPY * graph.depth)
        total = 0
        for row in range(first, last + 1):
            total += int(int64(rows[row, 1] >> 32))
        for row in range(first, last + is_forked):
            graph.links[rows[row, 1] & LOW_HALF] = _DEAD_END - total
    if is_forked or best < graph.least_walked:
        return _DEAD_END
    return int(int64(rows[last, 1] & LOW_HALF))


@kernel
def _walk_all(graph: _Graph, text: Array) -> tuple[int, int, int, int]:
    """Spell the unitigs that are kept.

    Returns the text's size, its bases, and the two counts of bubbles.
    """
    size = 0
    bases = 0
    mixed_arms = 0
    arms = 0
    for is_circle in (False, True):  # What is left after the first round has no end to start at.
        for start in range(len(graph.links)):
            if graph.counts[start >> 1] < graph.least_walked:
                continue
            if graph.links[start] >= 0 and not is_circle:
                continue
            length, total, last = _walk(graph, start, text, size + 2)
            depth = total / (length - graph.k + 1)
            flanks = (2 * _DEAD_END - graph.links[start] - graph.links[last]) / 2
            is_arm = (
                max(graph.links[start], graph.links[last]) < _DEAD_END and length <= _LONGEST_ARM
            )
            # A bubble counts by its fainter arm. A branch into an adapter ends at a faint junction.
            least_flank = _DEAD_END - max(graph.links[start], graph.links[last])
            is_fainter = is_arm and graph.least_walked <= depth <= flanks / 2
            is_fainter = is_fainter and 3 * least_flank >= 2 * flanks
            arms += is_fainter and flanks < _TWO_COPIES * graph.depth
            if is_arm and flanks < _SINGLE_COPY * graph.depth:
                mixed_arms += is_fainter
            elif length >= _SHORTEST_UNITIG and depth >= _FAINTEST_UNITIG * graph.depth:
                text[size] = _TITLE
                text[size + 1] = text[size + 2 + length] = _LINE_FEED
                size += length + 3
                bases += length
    return size, bases, mixed_arms, arms


@step
def _walk(graph: _Graph, start: int, text: Array, at: int) -> tuple[int, int, int]:
    """Spell a unitig from one end. Returns its length, the sum of its counts, and its other end."""
    high, low, _, _ = _strands(graph, start ^ 1)
    for place in range(graph.k - 1):
        shift = 2 * (graph.k - 1 - place)
        text[at + place] = _LETTERS[(high >> (shift - 64) if shift >= 64 else low >> shift) & THREE]
    length = graph.k - 1
    total = 0
    entered = start
    while entered >= 0 and graph.counts[uint64(entered >> 1)]:
        left = entered ^ 1
        total += graph.counts[uint64(entered >> 1)]
        graph.counts[uint64(entered >> 1)] = 0
        text[uint64(at + length)] = _LETTERS[_strands(graph, left)[1] & THREE]
        length += 1
        entered = graph.links[uint64(left)]
    return length, total, left
