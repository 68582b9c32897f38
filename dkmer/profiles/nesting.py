"""Genomes that lie within others, as a prophage, a plasmid or a part of a genome does."""

from typing import Any

import numpy as np

from dkmer.comparison.sketched import compare_sketches
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.sketches.sketch_set import SketchSet

_LEAST_SHARE = 0.5  # So much of a genome must be in another, to lie within it.
_LEAST_ANI = 0.94
_UNEVENNESS = 0.5  # A part of a genome can be deeper than the rest by this share, by itself.


def hosts_among(genomes: SketchSet[Any], ids: Array, runner: Runner) -> dict[int, list[int]]:
    """For each of these genomes that lies within larger ones among them, those."""
    chosen = genomes.select(ids)
    comparison = compare_sketches(None, chosen, runner)
    headings = [
        one for one in comparison.headings if one.endswith(("containment", "aligned", "ani"))
    ]
    pairs = comparison.all_wanted(headings, runner)
    bases = chosen.samples.sizes * chosen.scaled
    hosts: dict[int, list[int]] = {}
    for way in (pairs, pairs.reversed()):
        is_within = way["query_containment"] >= _LEAST_SHARE
        if "query_aligned" in way.columns:
            is_within |= (way["ani"] >= _LEAST_ANI) & (way["query_aligned"] >= _LEAST_SHARE)
        found = way.take(is_within & (bases[way.query] < bases[way.match]))
        for genome, host in zip(ids[found.query].tolist(), ids[found.match].tolist(), strict=True):
            hosts.setdefault(genome, []).append(host)
    return hosts


def own_depths(depths: dict[int, float], hosts: dict[int, list[int]]) -> dict[int, float]:
    """Each genome's depth beyond that of its hosts. They come from the largest down.

    One that its hosts explain is left out.
    """
    own: dict[int, float] = {}
    for genome, depth in depths.items():
        of_hosts = [own[host] for host in hosts.get(genome, []) if host in own]
        explained = float(np.nansum(of_hosts))
        if not of_hosts or depth > (1 + _UNEVENNESS) * explained:
            own[genome] = depth - explained
    return own
