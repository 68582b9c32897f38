"""Compare sketches: all against all, or queries against a collection."""

from collections.abc import Callable
from dataclasses import replace

from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Source
from dkmer.comparison.windowed import Windows
from dkmer.engine.runner import Runner
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.sketches.method import Sketches
from dkmer.store.samples import SampleTable

SourceMaker = Callable[[Sketches | None, Sketches], Source | None]
"""From any queries and the other samples, a source of columns if these sketches allow it.

The queries have the first sample ids.
"""
SOURCE_MAKERS: list[SourceMaker] = [Windows.of]


def compare_sketches(queries: Sketches | None, sketches: Sketches, runner: Runner) -> PairSet:
    """Each of the queries against each of the sketches, or without queries all against all."""
    method = sketches.scheme
    if queries is None:
        comparison = PairSet.of_overlaps(method, sketches.samples, method.compare(sketches, runner))
        genomes = sketches.genomes
    else:
        samples = SampleTable.concatenate([queries.samples, sketches.samples])
        matrix = method.search(queries, sketches, runner)
        comparison = PairSet.of_overlaps(method, samples, matrix, len(queries))
        both = [one.genomes for one in (queries, sketches) if one.genomes]
        genomes = GenomeSet.concatenate(both) if len(both) == 2 else None
    sources = [source for make in SOURCE_MAKERS if (source := make(queries, sketches))]
    comparison = replace(comparison, sources=sources, genomes=genomes)
    return comparison.select(comparison.metric(None))
