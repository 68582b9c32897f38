"""What a pair's windows say of its ANI. docs/method.md explains the method.

A *window* is a super-k-mer: a minimizer with up to 16 bases on each side. Two windows of one
minimizer are a small alignment. Over all of those, a pair has three *sums*: of their k-mers, of
their bases, and of their mismatches. Each window is weighted by how seldom such a one is seen.
"""

import functools
from math import comb
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.lanes import TABLE_BYTES
from dkmer.sketches.scheme import Scheme

MOST_SIDE = 16
LEAST_SIDE = 6
LEAST_M = 11  # A shorter minimizer comes many times in any genome.
WEIGHT_OF_ONE = 8
MOST_WEIGHT = 12 * WEIGHT_OF_ONE  # Higher weights would add more noise than they remove bias.
MOST_KMER_WEIGHT = 5 * WEIGHT_OF_ONE  # A window that meets an indel must not add much sequence.
_FARTHEST = 0.15
_STEPS = 300
# Beyond this divergence, the fastest genes of real genomes are out of sight of any window. The
# factor stands for them, and is fitted.
_ALL_IN_SIGHT = 0.07
_OUT_OF_SIGHT = 7.0
_SPREAD = 2.5  # The weights and the uneven rates of real genomes widen the error by about this.
# In a dense sketch, a mutation often makes or breaks a smaller minimizer nearby, which cuts a
# window short or displaces it. These say how much that hides at scaled 1, in random sequence.
_HIDDEN = 0.16
_DISPLACED = 7.0


class Model(NamedTuple):
    """How the windows of one k and m are judged."""

    side: int
    """The bases that are used on each side of a minimizer."""
    slack: int
    """A window counts if its bases and this are more than four times its mismatches."""
    weights: Array
    """For each number of mismatches, the inverse of the chance that they all miss the minimizer."""
    highest_ratio: float
    divergences: Array
    """For even steps up to that ratio of mismatches to bases, the divergence that gives it."""
    yields: Array
    """At the same steps, the weighted k-mers that are expected for each k-mer that aligns."""

    @classmethod
    def of(cls, k: int, m: int) -> "Model":
        side = min(k - m, MOST_SIDE)
        exact = [comb(2 * side + m, j) / max(comb(2 * side, j), 1) for j in range(TABLE_BYTES)]
        weights = np.minimum(np.rint(WEIGHT_OF_ONE * np.array(exact)), MOST_WEIGHT).astype(np.uint8)
        slack = min((MOST_SIDE - side) // 2, 4)
        rates = np.linspace(0, _FARTHEST, _STEPS + 1)
        kmers, totals, mismatches = _expected_sums(rates, side, m, slack, weights)
        ratios = np.maximum.accumulate(mismatches / totals / (2 * side))
        steps = np.linspace(0, ratios[-1], _STEPS + 1)
        yields = np.interp(steps, ratios, kmers) * (side + 1) / (k - m + 1)
        divergences = rates * (1 + _OUT_OF_SIGHT * np.maximum(rates - _ALL_IN_SIGHT, 0))
        divergences = np.interp(steps, ratios, divergences)
        return cls(side, slack, weights, float(ratios[-1]), divergences, yields)

    def ratio_at(self, identities: Array) -> Array:
        """The ratio of mismatches to bases above which a pair is below each identity."""
        steps = np.linspace(0, self.highest_ratio, _STEPS + 1)
        return np.interp(1 - identities + 1e-9, self.divergences, steps, right=np.inf)

    def estimates(self, measured: "Measured") -> "Estimates":
        found = Estimates(*np.empty((len(Estimates._fields), len(measured.bases))))
        _estimate(self, Measured._make(as_kernel_array(one, int64) for one in measured), found)
        return found


def model_of(scheme: Scheme) -> Model | None:
    """That of sketches with these parameters, or None if they have no windows."""
    m = scheme.parameters().get("m")
    return _model(scheme.k, m) if m and m >= LEAST_M and scheme.k - m >= LEAST_SIDE else None


_model = functools.cache(Model.of)


class Estimates(NamedTuple):
    """An array for each, with a value for each pair. Without a window, the identity is NaN."""

    identity: Array
    error: Array
    """The identity's standard error."""
    query_share: Array
    match_share: Array


class Measured(NamedTuple):
    """For each pair, its three sums, the sizes of its samples, and its `scaled`."""

    kmers: Array
    bases: Array
    mismatches: Array
    query_kmers: Array
    match_kmers: Array
    scaled: Array


@step
def counted_mismatches(bases: int, mismatches: int) -> int:
    """A side with too many has met an indel or the end of the homology, and counts as fewer."""
    return 1 + bases // 4 if mismatches > 2 + bases // 4 else mismatches


@step
def window_score(model: Model, bases: int, mismatches: int) -> int:
    """How well two windows fit each other, or 0 if they do not count."""
    return max(bases + model.slack - 4 * mismatches, 0) if bases >= model.side else 0


def _expected_sums(rates: Array, side: int, m: int, slack: int, weights: Array) -> list[Array]:
    """A whole window's two weights and its mismatches, if bases differ at each even rate."""
    counts = np.arange(side + 1)
    changed = _powers(rates, side)
    kept = _powers(1 - rates, max(side, m))
    chances = changed * kept[:, side - counts] * [comb(side, count) for count in counts]
    counted = np.where(counts > 2 + side // 4, 1 + side // 4, counts)
    mismatches = counted[:, None] + counted
    window = weights[mismatches] * (2 * side + slack > 4 * mismatches)
    both_sides = kept[:, m, None, None] * chances[:, :, None] * chances[:, None]
    terms = np.minimum(window, MOST_KMER_WEIGHT), window, window * mismatches
    return [(both_sides * term).sum((1, 2)) for term in terms]


def _powers(bases: Array, highest: int) -> Array:
    """A row for each base. Products round alike on every processor, where `**` does not."""
    return np.cumprod(np.column_stack([np.ones(len(bases)), *[bases] * highest]), axis=1)


@kernel
def _estimate(model: Model, measured: Measured, found: Estimates) -> None:
    kmers, bases, mismatches, query_kmers, match_kmers, scaled = measured
    for pair in range(uint64(len(bases))):
        ratio = mismatches[pair] / max(bases[pair], 1)
        place = min(ratio / model.highest_ratio, 1.0) * _STEPS
        below = uint64(min(int(place), _STEPS - 1))
        low, high = model.divergences[below], model.divergences[below + uint64(1)]
        density = 1 / scaled[pair]
        divergence = (low + (place - below) * (high - low)) / (1 - _HIDDEN * density * density)
        aligned = kmers[pair] / model.yields[below] * (1 + _DISPLACED * density * divergence)
        seen = bases[pair] / WEIGHT_OF_ONE
        found.identity[pair] = 1 - divergence if bases[pair] else np.nan
        found.error[pair] = _SPREAD * np.sqrt((divergence + 1 / seen) / seen)
        found.query_share[pair] = min(aligned / query_kmers[pair], 1.0)
        found.match_share[pair] = min(aligned / match_kmers[pair], 1.0)
