"""Turn buckets, which list the samples of each window, into each sample's own list of windows.

A window is two words. The first is ``hash << 32 | right mask << 16 | left mask``, and the second
has the low and the high bits of the left side's bases, and then those of the right side's. Each of
those six *planes* has a bit for each base of its side. A mask has the bases that the window holds.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy import int64, uint64

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.kernels.bits import LOW_HALF, ONE, get_bits
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import BUCKET_FLANKS, KEY, RowLayout
from dkmer.overlap.sources import SCANNED_BYTES, BucketSource, HashRange, hash_ranges
from dkmer.sketches.bucketed.normalise import normalise
from dkmer.store.scratch import Scratch, Stored, gather_from_parts

WINDOW_BYTES = 16
MOST_COPIES = 63
"""A sample with more windows for one minimizer has a repeat there, which tells nothing."""
_PART_BYTES = 1 << 24
_SMALLEST_PART = 1 << 21
_SAMPLE_SHIFT = 10  # Until it is in its part, a window has its sample and trim in place of masks.
_LEAST_SAMPLE_BYTES = 64  # This keeps a part's samples within the bits that there are for them.


@dataclass(frozen=True, eq=False)
class WindowLists:
    """Each sample's windows in order of hash, less those whose minimizer nothing else has."""

    parts: list[Stored]
    part_of: Array
    starts: Array
    """The window of its part at which each sample starts."""
    counts: Array
    scratch: Scratch
    """It holds the parts for as long as this object lives."""

    def read(self, ids: Array) -> tuple[Array, Array]:
        """The windows of some samples, and where those of each start."""
        words, starts = gather_from_parts(
            self.parts, self.part_of[ids], 2 * self.starts[ids], 2 * self.counts[ids], spare=2
        )
        return words.reshape(-1, 2), starts // 2


def list_windows(
    source: BucketSource, sizes: Array, side: int, whole: RowLayout | None, runner: Runner
) -> WindowLists:
    """`sizes` are the samples' k-mers. If abundances have cut the windows, `whole` has none."""
    costs = np.maximum(WINDOW_BYTES * sizes // source.layout.window, _LEAST_SAMPLE_BYTES)
    ranges = split_by_cost(
        costs, min(_PART_BYTES, runner.task_memory // 16), runner.workers, _SMALLEST_PART
    )
    firsts = np.array([first for first, _ in ranges] + [len(sizes)])
    part_of = np.repeat(np.arange(len(ranges)), np.diff(firsts))
    destination = runner.scratch()
    with runner.scratch() as scratch:
        task = partial(_by_part, source, side, whole, firsts, part_of, scratch)
        hashes = hash_ranges(
            source, runner, colour_bytes=SCANNED_BYTES if whole else 8 + WINDOW_BYTES
        )
        pieces = runner.map("Sorting", task, hashes)
        merge = partial(_by_sample, pieces, firsts, side, destination)
        parts, edges = zip(*runner.map("Sorting", merge, range(len(ranges))), strict=True)
    starts = np.concatenate([own[:-1] for own in edges])
    counts = np.concatenate([np.diff(own) for own in edges])
    return WindowLists(list(parts), part_of, starts, counts, destination)


def _by_part(
    source: BucketSource,
    side: int,
    whole: RowLayout | None,
    firsts: Array,
    part_of: Array,
    scratch: Scratch,
    hashes: HashRange,
) -> tuple[Stored, Array]:
    """The windows of a range of buckets in order of part, and where each part starts."""
    buckets = source.buckets(*hashes)
    if whole:
        rows = buckets._replace(counts=np.empty(0, int64)).scanned()
        buckets = Buckets.of_scanned(normalise(rows, whole), whole)
    colours = np.append(0, np.cumsum(buckets.stops - buckets.starts))
    edges = np.flatnonzero(np.diff(buckets.hashes, prepend=-1, append=-1))
    is_shared = np.repeat(np.diff(colours[edges]) > 1, np.diff(edges))
    buckets = Buckets(*map(as_kernel_array, buckets.take(np.flatnonzero(is_shared))))
    windows = np.empty((int((buckets.stops - buckets.starts).sum()), 2), uint64)
    places = np.zeros(len(firsts), int64)
    _scatter_by_part(buckets, source.layout.flank, side, firsts, part_of, places, windows)
    return scratch.put("windows", windows), np.append(0, places[:-1])


@kernel
def _scatter_by_part(
    buckets: Buckets,
    flank: int,
    side: int,
    firsts: Array,
    part_of: Array,
    places: Array,
    windows: Array,
) -> None:
    """Afterwards, `places` has where each part ends."""
    for row in range(len(buckets.rows)):
        for place in range(uint64(buckets.starts[row]), uint64(buckets.stops[row])):
            places[uint64(part_of[uint64(buckets.colours[place])] + 1)] += 1
    for part in range(1, len(places)):
        places[part] += places[part - 1]
    unused = flank - side
    for row in range(len(buckets.rows)):
        key = buckets.rows[row, KEY]
        trim: int = int64(key)
        head = max((trim & 255) - unused, 0)
        tail = max((trim >> 8 & 255) - unused, 0)
        first_word = key & ~LOW_HALF | uint64(head | tail << 5)
        bases = get_bits(buckets.rows[row, BUCKET_FLANKS:], 2 * unused, 4 * side)
        for place in range(uint64(buckets.starts[row]), uint64(buckets.stops[row])):
            sample = buckets.colours[place]
            part = uint64(part_of[uint64(sample)])
            at = uint64(places[part])
            places[part] += 1
            windows[at, 0] = first_word | uint64(sample - firsts[part] << _SAMPLE_SHIFT)
            windows[at, 1] = bases


def _by_sample(
    pieces: list[tuple[Stored, Array]], firsts: Array, side: int, scratch: Scratch, part: int
) -> tuple[Stored, Array]:
    """Write a part. Returns it, and where each of its samples starts, and last its size."""
    read = [stored.read(*edges[part : part + 2].tolist()) for stored, edges in pieces]
    given = np.concatenate([np.empty((0, 2), uint64), *read])
    windows = np.zeros_like(given)
    places = np.zeros(firsts[part + 1] - firsts[part] + 1, int64)
    _scatter_by_sample(given, side, places, windows)
    return scratch.put("windows", windows.reshape(-1)), np.append(0, places[:-1])


@step
def _plane(bases: Any) -> Any:
    """The low bits of 16 bases, in a fixed order."""
    return bases & uint64(0x5555) | bases >> 15 & uint64(0xAAAA)


@step
def _insert(key: uint64, bases: uint64, windows: Array, end: int) -> None:
    """Put a window at the end of its sample's, or among the last ones if they have its minimizer.

    Those are kept in order of content, so that ties between them fall alike in any store.
    """
    at = end
    while at > max(end - MOST_COPIES, 0):
        other_key, other_bases = windows[uint64(at - 1), 0], windows[uint64(at - 1), 1]
        is_later = other_key > key or (other_key == key and other_bases > bases)
        if (other_key ^ key) >> _SAMPLE_SHIFT or not is_later:
            break
        windows[at, 0], windows[at, 1] = other_key, other_bases
        at -= 1
    windows[uint64(at), 0], windows[uint64(at), 1] = key, bases


@kernel
def _scatter_by_sample(given: Array, side: int, places: Array, windows: Array) -> None:
    for row in range(uint64(len(given))):
        places[((given[row, 0] & LOW_HALF) >> _SAMPLE_SHIFT) + ONE] += 1
    for sample in range(1, len(places)):
        places[sample] += places[sample - 1]
    for row in range(uint64(len(given))):
        sample = (given[row, 0] & LOW_HALF) >> _SAMPLE_SHIFT
        _insert(given[row, 0], given[row, 1], windows, places[sample])
        places[sample] += 1
    whole_side = (ONE << 2 * side) - ONE
    for row in range(uint64(len(windows))):
        key = windows[row, 0]
        left_mask = _plane(whole_side << 2 * (int64(key) & 31) & whole_side)
        right_mask = _plane(whole_side >> 2 * (int64(key) >> 5 & 31))
        left = windows[row, 1] & whole_side
        right = windows[row, 1] >> 2 * side
        windows[row, 0] = key & ~LOW_HALF | right_mask << 16 | left_mask
        windows[row, 1] = (
            _plane(left) | _plane(left >> 1) << 16 | _plane(right) << 32 | _plane(right >> 1) << 48
        )
