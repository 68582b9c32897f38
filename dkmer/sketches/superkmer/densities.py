"""Choose each sample's density from its size, and scan it at that density in one pass."""

from collections.abc import Iterator

from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.sketches.superkmer.scan import Scanner
from dkmer.sketches.superkmer.scheme import SuperkmerScheme


class AdaptiveScanner:
    """Scans each sample as densely as the part of it that has been read so far needs.

    A sample can only turn out to be larger, so its rows include all those of its final density.
    """

    def __init__(self, scheme: SuperkmerScheme) -> None:
        self._scheme = scheme
        self._scanners: dict[int, Scanner] = {}
        self._latest_id = -1
        self._latest_kmers = 0

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        ids, kmers = runs.kmers_by_id(self._scheme.k)
        if ids[0] == self._latest_id:
            kmers[0] += self._latest_kmers
        self._latest_id, self._latest_kmers = ids[-1], kmers[-1]
        levels = self._scheme.levels_for(kmers)
        distinct = sorted(set(levels.tolist()))
        for level in distinct:
            if level not in self._scanners:
                self._scanners[level] = Scanner(self._scheme.by_level[level])
            if len(distinct) == 1:
                own = runs
            else:
                own = runs.select(levels[ids.searchsorted(runs.sample_ids)] == level)
            yield from self._scanners[level].scan(own)
