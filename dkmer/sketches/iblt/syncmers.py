"""From runs of bases to an IBLT's keys, and from keys back to k-mers.

A k-mer is a closed syncmer (Edgar, 2021) if its first or last canonical z-mer has, or ties for,
the smallest hash among its z-mers. That depends on neither strand nor context.

A *stretch* runs from one cut through the next. The cuts are a run's syncmers and its first and last
k-mer, and are at most k - z apart, so stretches hold every k-mer. Two bits after its bases say
whether it starts and whether it ends its run. Without them, a run that ends at a syncmer where
another sample's goes on would seem to lack that syncmer.

A key is bases, the first lowest, on whichever strand makes the smaller number.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint8, uint32, uint64

from dkmer.kernels.bits import ONE, ZERO, copy_bases, get_bits, put_bits
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import hash_key, nth_hash
from dkmer.kernels.kmers import key_words, lesser, other_strand_of
from dkmer.kernels.mmers import hash_mmers, pack_codes, window_minima
from dkmer.kernels.runs import PADDING, Runs
from dkmer.sketches.iblt.cells import SAMPLING, SEED
from dkmer.sketches.iblt.scheme import IbltScheme

_TILE = 1 << 12
_BATCH = 1 << 17  # keys
_STARTS_RUN, _ENDS_RUN = 1, 2


def keys_of(scheme: IbltScheme, batches: Iterator[Runs]) -> Iterator[Array]:
    """Yield rows of a key, its owner, and a 1 to count it by."""
    if scheme.keys == "syncmers":
        for runs in batches:
            yield from _keys(scheme, runs, _spans(scheme, runs))
        return
    # A batch's last run may go on in the next, so its last stretch is held back until then.
    held = None
    for runs in batches:
        runs = _behind(held.runs, runs, scheme.k) if held else runs
        spans = _spans(scheme, runs)
        if held and not held.starts_run:
            spans[0, 3] &= ~_STARTS_RUN
        codes = np.pad(runs.codes[spans[-1, 0] : runs.ends[-1]], (0, PADDING))
        last = Runs(codes, spans[-1:, 1].copy(), spans[-1:, 2].copy())
        held = _Held(last, bool(spans[-1, 3] & _STARTS_RUN))
        yield from _keys(scheme, runs, spans[:-1])
    if held:
        flags = _ENDS_RUN | _STARTS_RUN * held.starts_run
        yield from _keys(
            scheme, held.runs, np.array([[0, *held.runs.ends, *held.runs.sample_ids, flags]])
        )


def kmers_of(scheme: IbltScheme, keys: Array) -> tuple[Array, Array]:
    """The canonical numbers of the keys' k-mers, and which key each is from."""
    most = len(keys) * (scheme.key_bits // 2 - scheme.k + 1)
    kmers, origins = np.empty((most, key_words(scheme.k)), uint64), np.empty(most, int64)
    count = _kmers(keys, scheme.k, scheme.keys == "kmers", kmers, origins)
    return kmers[:count], origins[:count]


class _Held(NamedTuple):
    """A stretch, as a run of its own."""

    runs: Runs
    starts_run: bool


def _behind(held: Runs, runs: Runs, k: int) -> Runs:
    """The runs behind a held one: joined to it if the first goes on from it."""
    length = held.ends[0] - (k - 1) * runs.continues
    codes = np.append(held.codes[:length], runs.codes[: runs.ends[-1] + PADDING])
    if runs.continues:
        return Runs(codes, runs.ends + length, runs.sample_ids)
    return Runs(
        codes, np.append(0, runs.ends) + length, np.append(held.sample_ids, runs.sample_ids)
    )


def _spans(scheme: IbltScheme, runs: Runs) -> Array:
    """The start, length, owner and run-end flags of each key."""
    total = int(runs.ends[-1])
    marks, hashes = np.empty(total, bool), np.empty((3, _TILE + PADDING), uint32)
    _mark(runs.codes, scheme.k, scheme.z, np.empty(_TILE + PADDING, uint8), hashes, marks)
    spans = np.empty(
        (np.count_nonzero(marks[: total - scheme.k + 1]) + len(runs.ends) + 1, 4), int64
    )
    return spans[
        : _list(marks, runs.ends, runs.sample_ids, scheme.k, scheme.keys == "kmers", spans)
    ]


def _keys(scheme: IbltScheme, runs: Runs, spans: Array) -> Iterator[Array]:
    bases, limit = np.zeros(runs.ends[-1] // 32 + 2, uint64), uint64((2**64 - 1) // scheme.scaled)
    _pack(runs.quads(), runs.ends[-1] // 4 + 1, bases.view(uint8))
    for start in range(0, len(spans), _BATCH):
        some = spans[start : start + _BATCH]
        rows, strands = (
            np.empty((len(some), scheme.key_words + 2), uint64),
            np.empty((2, scheme.key_words), uint64),
        )
        yield rows[: _write(bases, some, scheme.keys == "kmers", limit, strands, rows)]


@kernel
def _pack(quads: Array, count: int, packed: Array) -> None:
    pack_codes(quads, 0, count, packed)


@kernel
def _mark(codes: Array, k: int, z: int, fours: Array, hashes: Array, marks: Array) -> None:
    for at in range(0, len(marks) - k + 1, _TILE):
        size = min(_TILE, len(marks) - k + 1 - at)
        hash_mmers(codes[at:], size + k - z, z, fours, hashes[2])
        for place in range(uint64(size + k - z)):
            hashes[0, place] = hashes[2, place]
        minima = hashes[window_minima(hashes, size, k - z + 1)]
        firsts, lasts, marked = hashes[2], hashes[2, k - z :], marks[at:]
        for place in range(uint64(size)):
            marked[place] = (firsts[place] == minima[place]) | (lasts[place] == minima[place])


@kernel
def _list(marks: Array, ends: Array, owners: Array, k: int, stretches: bool, spans: Array) -> int:
    count = 0
    for run in range(len(ends)):
        first, last, begun = ends[run - 1] if run else 0, ends[run] - k, count
        for at in range(uint64(first), uint64(last + 1)):
            spans[uint64(count), 0] = at
            # A run's last k-mer starts no stretch, unless it is also the first.
            starts_one = (int64(at) == first) | (marks[at] & (int64(at) < last))
            count += starts_one if stretches else marks[at]
        for span in range(begun, count):
            stop = spans[span + 1, 0] if span + 1 < count else last
            spans[span, 3] = _STARTS_RUN * (span == begun) | _ENDS_RUN * (span + 1 == count)
            spans[span, 1], spans[span, 2] = (
                stop + k - spans[span, 0] if stretches else k,
                owners[run],
            )
    return count


@step
def _smaller_strand(strands: Array) -> Any:
    for word in range(strands.shape[1] - 1, -1, -1):
        if strands[0, word] != strands[1, word]:
            return int64(strands[1, word] < strands[0, word])
    return 0


@kernel
def _write(
    bases: Array, spans: Array, stretches: bool, limit: Any, strands: Array, rows: Array
) -> int:
    count, words = 0, strands.shape[1]
    for span in range(len(spans)):
        for strand in range(2):
            for word in range(words):
                strands[strand, word] = ZERO
            copy_bases(strands[strand], 0, bases, spans[span, 0], spans[span, 1], strand == 1)
            flags = spans[span, 3]
            flags = (flags >> 1) | (flags & 1) << 1 if strand else flags
            put_bits(strands[strand], 2 * spans[span, 1], uint64(4 | flags), 3 * stretches)
        strand = _smaller_strand(strands)
        for word in range(words):
            rows[count, word] = strands[strand, word]
        rows[count, words], rows[count, words + 1] = spans[span, 2], ONE
        count += nth_hash(hash_key(strands, strand, SEED), SAMPLING) <= limit
    return count


@kernel
def _kmers(keys: Array, k: int, stretches: bool, kmers: Array, origins: Array) -> int:
    count, low_bits = 0, min(2 * k, 64)
    for key in range(len(keys)):
        length = k
        for word in range(keys.shape[1] if stretches else 0):
            length = (
                (64 * word + bit_length(keys[key, word]) - 3) // 2 if keys[key, word] else length
            )
        for start in range(length - k + 1):
            # Bases that have the first lowest are, complemented, the other strand's number.
            low = get_bits(keys[key], 2 * start, low_bits) ^ (~ZERO >> (64 - low_bits))
            high = get_bits(keys[key], 2 * start + 64, 2 * k - 64)
            high ^= ~ZERO >> (128 - 2 * k) if k > 32 else ZERO
            other_high, other_low = other_strand_of(high, low, k)
            high, low = lesser(high, low, other_high, other_low)
            kmers[count, kmers.shape[1] - 1], kmers[count, 0], origins[count] = high, low, key
            count += 1
    return count
