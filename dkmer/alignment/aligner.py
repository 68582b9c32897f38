"""Align pairs of genomes, each with the stage that its distance needs.

The fast stage goes first. Between species it aligns only the most conserved genes, so its identity
is too high. A pair that looks so distant is aligned again by the sensitive stage. If that finds an
identity of 0.90 or more, the fast stage's alignments stand. Just below that, each stage gets a
share of the query, so that there is no step where the two meet.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.alignment.layout import Layout
from dkmer.alignment.measures import COUNT_COLUMNS, PAIRED, TOTAL_EQUAL, AlignedValues, mirrored
from dkmer.alignment.rounds import JOB, Buffers, align_pairs
from dkmer.alignment.seeds import (
    SeededGenomes,
    exact_seeds,
    share_few_seeds,
    spaced_seeds,
    spaced_sparsity,
)
from dkmer.alignment.stacks import NoRoomError
from dkmer.alignment.views import EDIT
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.jit import Array

# A pair looks distant if this share of its paired bases is in distant alignments, or if the fast
# stage aligns less than this share of the smaller genome.
_DISTANT_SHARE = 0.25
_LITTLE_ALIGNED = 0.15
# So does one that shares fewer of its exact seeds than this, as genomes do below 87% identity. That
# is known at once, so the fast stage is then needed only if it could rule the pair out.
_FEW_SEEDS = 0.1
# Between these identities, the sensitive stage's share of the query falls from all to nothing.
_ALL_SENSITIVE = 0.885
_ALL_FAST = 0.90
_OUT_OF_REACH = 0.91  # The sensitive stage never lifts a pair's identity to this.

_MANY_PIECES = 30  # in both genomes together
_FIRST_CAPACITY = 1 << 14
_EDITS_A_BLOCK = 8
_BATCH_BASES = 1 << 29  # A call of the kernel takes about a second at the most.
_FEWEST_SPACED = 1 << 21  # So many spaced seeds may always be held at once.


class Aim(NamedTuple):
    """Which pairs are wanted. The counts of the others need only show that they are not."""

    min_aligned: float = 0
    """The least share of either genome that must align."""
    is_sensitive: bool = False
    """Whether pairs that the fast stage hardly aligns are wanted, and each pair's total ANI."""
    least_ani: float = 0
    most_snps: float = math.inf

    @property
    def wants_every_pair(self) -> bool:
        """Whether the fast stage can rule no pair out."""
        return self.is_sensitive and self.least_ani < _OUT_OF_REACH and self.most_snps == math.inf


class _Aligned(NamedTuple):
    counts: Array
    edits: Array


class Aligner:
    """Aligns pairs of the genomes of a layout. One thread may use it at a time."""

    def __init__(self, layout: Layout, aim: Aim) -> None:
        self._layout = layout
        self._aim = aim
        self._exact = exact_seeds(layout)
        self._capacity = _FIRST_CAPACITY
        self._buffers = Buffers.of([self._exact], 0, self._capacity)
        self._spaced = self._exact
        self._is_dense = False
        self._has_spaced = np.zeros(len(layout.bases), bool)

    def is_swapped(self, first: Array, second: Array) -> Array:
        """The genomes themselves decide which one is the query, so both orders agree exactly."""
        return self._layout.ranks[first] > self._layout.ranks[second]

    def align(self, first: Array, second: Array) -> Array:
        """A row of COUNT_COLUMNS for each pair of genomes, with `first` as the query."""
        jobs = self._jobs(first, second)
        counts = self._settle(jobs)
        self._refine_totals(jobs, counts)
        return mirrored(counts, self.is_swapped(first, second))

    def edits(self, first: Array, second: Array) -> Array:
        """The rows of EDIT of each pair. Where a pair is swapped, its query is `second`."""
        jobs = self._jobs(first, second)
        self._settle(jobs, wants_every_pair=True)
        return self._run(jobs, wants_edits=True).edits

    def edits_of_first(self, are_sensitive: Array) -> Array:
        """The rows of EDIT for the first genome, as the query, with each other, by either stage."""
        jobs = np.zeros(len(self._layout.bases) - 1, JOB)
        jobs["match"] = 1 + np.arange(len(jobs))
        jobs["sensitive_share"] = are_sensitive
        jobs["wants_places"] = True
        return self._run(jobs, wants_edits=True).edits

    def _jobs(self, first: Array, second: Array) -> Array:
        is_swapped = self.is_swapped(first, second)
        jobs = np.zeros(len(first), JOB)
        jobs["query"] = np.where(is_swapped, second, first)
        jobs["match"] = np.where(is_swapped, first, second)
        return jobs

    def _settle(self, jobs: Array, wants_every_pair: bool = False) -> Array:
        """Give each job its sensitive share, and return the counts that go with that."""
        counts = np.zeros((len(jobs), len(COUNT_COLUMNS)), int64)
        share_few = share_few_seeds(self._exact, jobs["query"], jobs["match"], _FEW_SEEDS)
        skip_fast = share_few & (wants_every_pair or self._aim.wants_every_pair)
        look_distant = share_few | self._run_fast(jobs, ~skip_fast, counts)
        are_wanted = self._may_be_wanted(self._values(jobs, counts)) | wants_every_pair | skip_fast

        jobs["min_aligned"] = self._aim.min_aligned
        jobs["wants_total"] = are_wanted & self._aim.is_sensitive
        self._run_sensitive(jobs, are_wanted & look_distant, counts)

        # What neither run has answered is a blend of the stages, a total, or a skipped fast stage.
        shares = jobs["sensitive_share"]
        are_open = (shares < 1) & ((shares > 0) | (jobs["wants_total"] > 0) | skip_fast)
        self._run_some(jobs, are_open, counts)
        return counts

    def _refine_totals(self, jobs: Array, counts: Array) -> None:
        """Small genomes that align in many pieces have shorter ones, which need denser seeds."""
        bases = self._layout.bases
        gains = spaced_sparsity(bases, is_dense=True) < spaced_sparsity(bases)
        is_broken = (jobs["pieces"] >= _MANY_PIECES) & (gains[jobs["query"]] | gains[jobs["match"]])
        if is_broken.any():
            self._has_spaced[:], self._is_dense = False, True
            counts[is_broken, TOTAL_EQUAL] = self._run(jobs[is_broken]).counts[:, TOTAL_EQUAL]
            self._has_spaced[:], self._is_dense = False, False

    def _run_some(self, jobs: Array, which: Array, counts: Array) -> None:
        """Fill in the counts of some jobs, and keep what the kernel notes in them."""
        chosen = jobs[which]
        counts[which] = self._run(chosen).counts
        jobs[which] = chosen

    def _run_fast(self, jobs: Array, which: Array, counts: Array) -> Array:
        """Fill in the fast stage's counts for some jobs. Returns which jobs then look distant."""
        # Whether a pair looks distant must not depend on what is wanted of it.
        jobs["min_aligned"] = min(self._aim.min_aligned, _LITTLE_ALIGNED)
        self._run_some(jobs, which, counts)
        align_little = ~self._values(jobs, counts).are_enough(_LITTLE_ALIGNED, of_both=False)
        return align_little | (jobs["distant"] >= _DISTANT_SHARE * counts[:, PAIRED])

    def _run_sensitive(self, jobs: Array, which: Array, counts: Array) -> None:
        """Give some jobs the share that their identity asks for, and where that is all, counts."""
        numbers = np.flatnonzero(which)
        jobs["sensitive_share"][numbers] = 1
        found = np.zeros_like(counts)
        self._run_some(jobs, numbers, found)
        found = found[numbers]
        identities = np.nan_to_num(self._values(jobs[numbers], found).aligned_ani)
        shares = np.clip((_ALL_FAST - identities) / (_ALL_FAST - _ALL_SENSITIVE), 0, 1)
        jobs["sensitive_share"][numbers] = shares
        counts[numbers[shares == 1]] = found[shares == 1]

    def _values(self, jobs: Array, counts: Array) -> AlignedValues:
        bases = self._layout.bases
        return AlignedValues.of(counts, bases[jobs["query"]], bases[jobs["match"]])

    def _may_be_wanted(self, fast: AlignedValues) -> Array:
        aim = self._aim
        may_be = fast.are_enough(aim.min_aligned, of_both=False) | aim.is_sensitive
        if aim.least_ani >= _OUT_OF_REACH:
            may_be &= fast.aligned_ani >= aim.least_ani
        return may_be & (fast.snps <= aim.most_snps)

    def _run(self, jobs: Array, wants_edits: bool = False) -> _Aligned:
        """Run jobs in an order of its own. Their results, and the edits' pairs, are in theirs."""
        counts = np.empty((len(jobs), len(COUNT_COLUMNS)), int64)
        edits = [np.empty(0, EDIT)]
        for numbers in self._batches(jobs):
            own = jobs[numbers]
            self._seed_spaced(own)
            counts[numbers], found = self._run_in_turn(own, wants_edits)
            jobs[numbers] = own
            found["pair"] = numbers[found["pair"]]
            edits.append(found)
        return _Aligned(counts, np.concatenate(edits))

    def _batches(self, jobs: Array) -> list[Array]:
        """The numbers of jobs whose spaced seeds fit in half the memory of the layout.

        They are in order of match, which keeps its index in the cache for a while.
        """
        bases = self._layout.bases
        seeds = self._need_spaced(jobs) * (bases // spaced_sparsity(bases, self._is_dense))
        most = max(int(bases.sum()) // 80, _FEWEST_SPACED)
        blocks = np.cumsum(seeds) // (most // 2) * (seeds.sum() > most)
        both = np.sort([blocks[jobs["query"]], blocks[jobs["match"]]], axis=0)
        batches = both[0] * len(bases) + both[1]
        order = np.lexsort([jobs["match"], batches])
        return np.split(order, np.flatnonzero(np.diff(batches[order])) + 1)

    def _need_spaced(self, jobs: Array) -> Array:
        """For each genome, whether these jobs use its spaced seeds."""
        using = jobs[(jobs["sensitive_share"] > 0) | (jobs["wants_total"] > 0)]
        are_needed = np.zeros(len(self._has_spaced), bool)
        are_needed[using["query"]] = are_needed[using["match"]] = True
        return are_needed

    def _seed_spaced(self, jobs: Array) -> None:
        are_needed = self._need_spaced(jobs)
        if (are_needed & ~self._has_spaced).any():
            self._spaced = self._exact  # The earlier seeds are let go first.
            self._spaced = spaced_seeds(
                self._layout, are_needed * spaced_sparsity(self._layout.bases, self._is_dense)
            )
            self._has_spaced = are_needed

    def _run_in_turn(self, jobs: Array, wants_edits: bool) -> _Aligned:
        """The buffers grow if even one pair does not fit them."""
        counts = np.empty((len(jobs), len(COUNT_COLUMNS)), int64)
        edits = [np.empty(0, EDIT)]
        seeds = max(_most_seeds(self._exact), _most_seeds(self._spaced))
        if seeds > len(self._buffers.is_spent):
            self._buffers = self._buffers._replace(is_spent=np.empty(seeds, bool))
        batch = _BATCH_BASES // int(self._layout.bases.max(initial=1) + 1) + 1
        done = 0
        while done < len(jobs):
            stop_if_abandoned()
            room = np.empty(_EDITS_A_BLOCK * self._capacity * wants_edits, EDIT)
            with contextlib.suppress(NoRoomError):
                some = jobs[done : done + batch]
                align_pairs(self._exact, self._spaced, some, self._buffers, counts[done:], room)
            jobs_done, edits_done = self._buffers.done.tolist()
            edits.append(room[:edits_done])
            edits[-1]["pair"] += done
            done += jobs_done
            if not jobs_done:
                self._capacity *= 4
                self._buffers = Buffers.of([self._exact], seeds, self._capacity)
        return _Aligned(counts, np.concatenate(edits))


def _most_seeds(genomes: SeededGenomes) -> int:
    return int(np.diff(genomes.seed_starts).max(initial=0))
