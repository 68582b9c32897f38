"""What is noted of a search while its pairs are listed, so that no message needs another pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkmer.comparison.columns import are_alike, is_estimated
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Pairs
from dkmer.errors import warn
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.options import SPECIES_ANI
from dkmer.overlap.rows import UNKNOWN

_ANIS = ("ani", "aligned_ani")
_ENOUGH_KMERS = 10  # With fewer, the standard error of an ANI at k=31 is above 0.01.


class BestMatches(NamedTuple):
    """The queries that found something, and how many k-mers each shares with its first match."""

    query: Array = np.empty(0, np.int64)
    shared: Array = np.empty(0, np.int64)
    match: Array = np.empty(0, np.int64)
    """If the pairs go by ANI, each one's first match of its own species, or else its first."""
    ani: Array = np.empty(0)
    is_same_species: Array = np.empty(0, bool)
    share: Array = np.empty(0)
    """How much of the query that match has."""

    @classmethod
    def among(cls, pairs: Pairs, comparison: PairSet) -> "BestMatches":
        """Those of listed pairs. A comparison that is no search has none."""
        if not comparison.queries:
            return cls()
        firsts = np.flatnonzero(np.diff(pairs.query, prepend=-1))
        found = cls(pairs.query[firsts], pairs["intersection"][firsts])
        if not isinstance(pairs, Block) or comparison.selection.metric.heading not in _ANIS:
            return found
        is_same = (pairs["ani"] >= SPECIES_ANI) & are_alike(pairs)
        share = pairs["query_aligned"] if "query_aligned" in pairs.columns else np.ones(len(pairs))
        best = np.lexsort([~is_same, pairs.query])[firsts]
        return found._replace(
            match=pairs.match[best],
            ani=pairs["ani"][best],
            is_same_species=is_same[best],
            share=share[best],
        )

    @classmethod
    def concatenate(cls, blocks: Sequence["BestMatches"]) -> "BestMatches":
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    def warn_of_few_kmers(self, comparison: PairSet) -> None:
        """Name the queries whose best ANI is doubtful, if it comes from counts of k-mers alone."""
        if (
            not len(self.query)
            or comparison.alignments
            or is_estimated(comparison.schema.columns["ani"])
        ):
            return
        samples = comparison.samples
        is_doubtful = (self.shared < _ENOUGH_KMERS) & (self.shared != UNKNOWN)
        # Nothing is left to chance if all of a query's k-mers are kept, and are found.
        is_sampled = samples.scaled(comparison.scheme.scaled)[self.query] > 1
        is_doubtful &= is_sampled | (self.shared < samples.sizes[self.query])
        if doubtful := sorted(set(self.query[is_doubtful].tolist()) - comparison.warned_of):
            comparison.warned_of.update(doubtful)
            names = abbreviate([comparison.samples.names[query] for query in doubtful])
            warn(
                f"the ANI of the best match rests on fewer than {_ENOUGH_KMERS} shared k-mers, and "
                f"may be far off, for {names}"
            )
