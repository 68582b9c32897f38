"""A spectrum says how many k-mers have each count."""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.jit import Array
from dkmer.kernels.sums import add_up

COUNT, SUPPORT = range(2)
"""The columns of a spectrum: a count, and the number of k-mers that have it."""

_DENSE = 1 << 16  # Counts below this are tallied in an array, and the few others by sorting.
_HIGHEST_PEAK = 10_000
_GAPLESS_COUNTS = 10_000  # GenomeScope wants a histogram to have every count up to this.


def spectrum_of(counts: Array) -> Array:
    """Rows of a count and the number of k-mers that have it, in order of count."""
    supports = np.bincount(np.minimum(counts.view(int64), _DENSE), minlength=_DENSE + 1)
    small_counts = np.flatnonzero(supports[:_DENSE])
    small = np.column_stack([small_counts, supports[small_counts]])
    large = np.column_stack(np.unique(counts[counts >= _DENSE].astype(int64), return_counts=True))
    return np.concatenate([small, large])


def add_spectra(spectra: list[Array]) -> Array:
    """The spectrum of all the k-mers of several spectra, which share no k-mer."""
    rows = np.concatenate([np.empty((0, 2), int64), *spectra])
    return add_up(rows.view(uint64), min_count=0).view(int64).copy()


def histogram(spectrum: Array) -> tuple[Array, Array]:
    """The counts and the numbers of k-mers that have them, with no gap among the low counts."""
    present, numbers = spectrum.T
    counts = np.union1d(np.arange(1, min(present.max(initial=0), _GAPLESS_COUNTS) + 1), present)
    kmers = np.zeros_like(counts)
    kmers[counts.searchsorted(present)] = numbers
    return counts, kmers


def valley_and_peak(spectrum: Array) -> tuple[int, int] | None:
    """Of reads, the count between errors and true k-mers, and the k-mer coverage. Else None."""
    low = spectrum[spectrum[:, COUNT] <= _HIGHEST_PEAK]
    kmers = np.bincount(low[:, COUNT], low[:, SUPPORT], minlength=3)
    first = int(np.argmax(kmers > 0))
    rises = np.flatnonzero(np.diff(kmers[first:]) > 0)
    if not len(rises):
        return None
    occurrences = kmers * np.arange(len(kmers))
    rise = first + int(rises[0])
    # A contaminant or a mixture can have a taller peak, but the reads hold fewer of its k-mers.
    start = max((rise + int(occurrences[rise:].argmax())) * 3 // 4, rise)
    peak = start + int(kmers[start:].argmax())
    valley = first + int(kmers[first:peak].argmin())
    # A genome's repeats make bumps too, but those hold few of its k-mers.
    is_reads = peak >= 5 and occurrences[valley : 2 * peak].sum() > occurrences.sum() / 3
    return (valley, peak) if is_reads else None


def size_and_depth(spectrum: Array, valley: int, peak: int) -> tuple[int, float]:
    """The size of the genome that reads are of, and how often they hold each of its k-mers."""
    counts, kmers = spectrum.T.astype(float)
    is_solid = counts > valley
    # The peak is a whole number; the mean around it is a finer depth.
    is_near = is_solid & (counts < 1.75 * peak)
    depth = float(np.average(counts[is_near], weights=kmers[is_near]))
    return round((counts * kmers)[is_solid].sum() / depth), depth
