"""Turn runs of bases into an IBLT's keys: syncmers, or extended syncmers.

A k-mer is a closed syncmer (Edgar, 2021) if its first or last canonical z-mer has, or ties for,
the smallest hash among its z-mers. That depends on neither strand nor context.

An *extended syncmer* reaches from one cut through the next. The cuts are a run's syncmers and its
first and last k-mer. They are at most k - z apart, so the extended syncmers hold every k-mer. Two
flags after the bases say whether it starts its run and whether it ends it. Without them, a run that
ends at a syncmer where another sample's run goes on would seem to lack that syncmer.

A key is its bases, the first lowest, on whichever strand makes the smaller number.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint32, uint64

from dkmer.engine.planning import joined_runs
from dkmer.kernels.bits import ONE, ZERO, copy_bases, put_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import hash_key, nth_hash
from dkmer.kernels.mmers import hash_mmers, pack_codes, window_minima
from dkmer.kernels.runs import PADDING, Runs
from dkmer.sketches.iblt.cells import SAMPLING, SEED
from dkmer.sketches.iblt.scheme import IbltScheme

SUFFIX_BITS = 3
"""Above its bases an extended syncmer has its two flags, and a set bit that marks its length."""
_STARTS_RUN, _ENDS_RUN, _LENGTH_MARK = 1, 2, 4

_TILE = 1 << 12  # This many k-mers are marked at a time.
_BATCH_KEYS = 1 << 17

_START, _LENGTH, _SAMPLE_ID, _FLAGS = _SPAN_COLUMNS = range(4)
"""A *span* is a row that says where a key lies in the runs."""

_ZMER_HASHES = 2  # This is the row of `_mark`'s buffer that `window_minima` does not overwrite.


class _Unfinished(NamedTuple):
    """A batch's last extended syncmer, as a run of its own. The next batch may go on from it."""

    run: Runs
    starts_run: bool


def keys_of(scheme: IbltScheme, batches: Iterator[Runs]) -> Iterator[Array]:
    """Yield rows of a key, its sample id, and a 1 to count it by."""
    if scheme.keys == "syncmers":
        for runs in batches:
            yield from _keys(scheme, runs, _spans(scheme, runs))
    else:
        yield from _extended_syncmers(scheme, batches)


def _extended_syncmers(scheme: IbltScheme, batches: Iterator[Runs]) -> Iterator[Array]:
    unfinished = None
    for runs in batches:
        if unfinished:
            runs = joined_runs(unfinished.run, runs, scheme.k)
        spans = _spans(scheme, runs)
        if unfinished and not unfinished.starts_run:
            spans[0, _FLAGS] &= ~_STARTS_RUN
        codes = np.pad(runs.codes[spans[-1, _START] : runs.ends[-1]], (0, PADDING))
        ends = spans[-1:, _LENGTH].copy()
        last_run = Runs(codes, ends, runs.sample_ids[-1:].copy(), records=runs.records[-1:].copy())
        unfinished = _Unfinished(last_run, bool(spans[-1, _FLAGS] & _STARTS_RUN))
        yield from _keys(scheme, runs, spans[:-1])
    if unfinished:
        run = unfinished.run
        flags = _STARTS_RUN | _ENDS_RUN if unfinished.starts_run else _ENDS_RUN
        yield from _keys(scheme, run, np.array([[0, run.ends[0], run.sample_ids[0], flags]]))


def _spans(scheme: IbltScheme, runs: Runs) -> Array:
    """Find the span of each key."""
    total = int(runs.ends[-1])
    is_syncmer = np.empty(total, bool)
    fours = np.empty(_TILE + PADDING, uint8)
    hashes = np.empty((_ZMER_HASHES + 1, _TILE + PADDING), uint32)
    _mark(runs.codes, scheme.k, scheme.z, fours, hashes, is_syncmer)
    most = np.count_nonzero(is_syncmer[: total - scheme.k + 1]) + len(runs.ends) + 1
    spans = np.empty((most, len(_SPAN_COLUMNS)), int64)
    is_extended = scheme.keys == "kmers"
    count = _list_spans(is_syncmer, runs.ends, runs.sample_ids, scheme.k, is_extended, spans)
    return spans[:count]


def _keys(scheme: IbltScheme, runs: Runs, spans: Array) -> Iterator[Array]:
    """Yield the rows of the spans' keys that are sampled, a batch at a time."""
    bases = np.zeros(runs.ends[-1] // 32 + 2, uint64)
    _pack(runs.quads(), runs.ends[-1] // 4 + 1, bases.view(uint8))
    max_hash = uint64((2**64 - 1) // scheme.scaled)
    strands = np.empty((2, scheme.key_words), uint64)
    for start in range(0, len(spans), _BATCH_KEYS):
        batch = spans[start : start + _BATCH_KEYS]
        rows = np.empty((len(batch), scheme.key_words + 2), uint64)
        count = _write_keys(bases, batch, scheme.keys == "kmers", max_hash, strands, rows)
        yield rows[:count]


@kernel
def _pack(quads: Array, count: int, packed: Array) -> None:
    pack_codes(quads, 0, count, packed)


@kernel
def _mark(codes: Array, k: int, z: int, fours: Array, hashes: Array, is_syncmer: Array) -> None:
    """Note for each position whether a syncmer starts there, whatever the ends of the runs."""
    kmers = len(is_syncmer) - k + 1
    for at in range(0, kmers, _TILE):
        size = min(_TILE, kmers - at)
        hash_mmers(codes[at:], size + k - z, z, fours, hashes[_ZMER_HASHES])
        for place in range(uint64(size + k - z)):
            hashes[0, place] = hashes[_ZMER_HASHES, place]
        minima = hashes[window_minima(hashes, size, k - z + 1)]
        firsts, lasts = hashes[_ZMER_HASHES], hashes[_ZMER_HASHES, k - z :]
        marks = is_syncmer[at:]
        for place in range(uint64(size)):
            marks[place] = (firsts[place] == minima[place]) | (lasts[place] == minima[place])


@kernel
def _list_spans(
    is_syncmer: Array, ends: Array, sample_ids: Array, k: int, is_extended: bool, spans: Array
) -> int:
    """Write the spans of each run. Returns how many there are."""
    count = 0
    for run in range(len(ends)):
        first_kmer = ends[run - 1] if run else 0
        last_kmer = ends[run] - k
        first_span = count
        for at in range(uint64(first_kmer), uint64(last_kmer + 1)):
            # To spare a branch, every k-mer is written, and the next overwrites one that is no cut.
            spans[uint64(count), _START] = at
            # A run's last k-mer starts no extended syncmer, unless it is also the first.
            starts_extended = (int64(at) == first_kmer) | (is_syncmer[at] & (int64(at) < last_kmer))
            count += starts_extended if is_extended else is_syncmer[at]
        for span in range(first_span, count):
            is_last = span + 1 == count
            next_cut = last_kmer if is_last else spans[span + 1, _START]
            spans[span, _LENGTH] = next_cut + k - spans[span, _START] if is_extended else k
            spans[span, _SAMPLE_ID] = sample_ids[run]
            flags = _STARTS_RUN if span == first_span else 0
            spans[span, _FLAGS] = flags | _ENDS_RUN if is_last else flags
    return count


@step
def _smaller_strand(strands: Array) -> int64:
    """Which of two rows is the smaller number, with its last word highest."""
    for word in range(strands.shape[1] - 1, -1, -1):
        if strands[0, word] != strands[1, word]:
            return int64(strands[1, word] < strands[0, word])
    return int64(0)


@kernel
def _write_keys(
    bases: Array, spans: Array, is_extended: bool, max_hash: uint64, strands: Array, rows: Array
) -> int:
    """Write a row for each span whose key hashes to at most `max_hash`. Returns how many."""
    words = strands.shape[1]
    count = 0
    for span in range(len(spans)):
        start, length = spans[span, _START], spans[span, _LENGTH]
        for strand in range(2):
            for word in range(words):
                strands[strand, word] = ZERO
            copy_bases(strands[strand], 0, bases, start, length, strand == 1)
            if is_extended:
                flags = spans[span, _FLAGS]
                if strand == 1:  # On the other strand, a run's start is its end.
                    flags = (flags >> 1) | (flags & 1) << 1
                put_bits(strands[strand], 2 * length, uint64(_LENGTH_MARK | flags), SUFFIX_BITS)
        strand = _smaller_strand(strands)
        for word in range(words):
            rows[count, word] = strands[strand, word]
        rows[count, words] = spans[span, _SAMPLE_ID]
        rows[count, words + 1] = ONE
        count += nth_hash(hash_key(strands, strand, SEED), SAMPLING) <= max_hash
    return count
