"""Search a collection, and tell the user what the queries found."""

from dataclasses import replace

import numpy as np

from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.request import Answer, Request
from dkmer.comparison.screen import Means
from dkmer.comparison.sketched import compare_sketches
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store
from dkmer.formats.lineages import Taxonomy
from dkmer.messages import abbreviate, plural, summarise
from dkmer.sketches.combining import LabelledMethod
from dkmer.sketches.method import Sketches
from dkmer.sketches.mixed_inputs import Inputs, check_has_genomes


def search_collection(
    store: Store[Sketches], queries: Inputs, taxonomy: Taxonomy | None, request: Request
) -> Answer:
    """Each query against each sample of a collection."""
    request = replace(request, means=Means.of(store.content.scheme, Inputs([store], [], None, {})))
    options = request.sketching
    if request.screen:
        check_has_genomes(store)
    lineages = []
    if taxonomy:
        request.check_holds_lineages()
        lineages = _lineages(taxonomy, len(store.content))
    like = LabelledMethod.of(store.label, store.content)
    is_sensitive = bool(request.screen and request.screen.sensitive)

    def compare(runner: Runner) -> PairSet:
        asked = queries.sketches(options, runner, like, is_sensitive)
        request.check_size(len(asked), len(store.content))
        # The queries' parameters are no finer than the collection's.
        comparison = compare_sketches(asked, asked.scheme.convert(store.content, runner), runner)
        of_samples = [None] * len(asked) + lineages if lineages else None
        return replace(comparison, lineages=of_samples)

    key = [queries.key(options), store.content.fingerprint()]
    answer = request.answer(compare, queries, key if all(key) else None)
    size = plural(len(store.content), "sample")
    summary = f"searched {size} for {answer.store.content.queries:,} {request.describe(answer)}"
    if unmatched := _unmatched(answer):
        summary += f"; found nothing for {abbreviate(unmatched)}"
    summarise(summary)
    return answer


def _lineages(taxonomy: Taxonomy, samples: int) -> list[str | None]:
    """Every sample is looked up, since a result can be asked for any of its pairs later."""
    found = taxonomy.lineages(set(range(samples)))
    return [found[sample].short_text if sample in found else None for sample in range(samples)]


def _unmatched(answer: Answer) -> list[str]:
    """The queries that have no pair in the output, if pairs were written."""
    if answer.matched is None:
        return []
    comparison = answer.store.content
    ids = np.setdiff1d(np.arange(comparison.queries), answer.matched)
    return [comparison.samples.names[query] for query in ids]
