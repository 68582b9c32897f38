"""Search a collection, and tell the user what the queries found."""

from dataclasses import replace
from typing import Any

import numpy as np

from dkmer.comparison.best_matches import BestMatches
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.request import Answer, Request
from dkmer.comparison.screen import Means
from dkmer.comparison.sketched import compare_sketches
from dkmer.engine.runner import Runner
from dkmer.formats.lineages import Taxonomy
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import SPECIES_ANI, without
from dkmer.sketches.combining import LabelledMethod
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.sketches.recorded_files import with_genomes
from dkmer.sketches.sensitive_screen import is_sensitive_enough

_FEW_QUERIES = 3
_MOST_OF_IT = 0.45


def search_collection(
    genomes: Inputs, queries: Inputs, lineage_tables: Any, request: Request
) -> Answer:
    """Each query against each of the genomes."""
    means = Means.of(genomes.method(request.options), genomes)
    request = replace(request, means=means)
    options = request.sketching
    is_sensitive = bool(request.screen and request.screen.sensitive)
    # For a top, a store's own sketches show the nearest, and only those need to be read.
    is_top_of_store = bool(genomes.stores and request.options.get("top"))
    of_genomes = without(options, ["min_count"])
    store = genomes.as_collection(of_genomes, request.options, is_sensitive and not is_top_of_store)
    taxonomy = Taxonomy.of(lineage_tables, store.content.samples)
    lineages = []
    if taxonomy:
        request.check_holds_lineages()
        lineages = _lineages(taxonomy, len(store.content))
    like = LabelledMethod.of(store.label, store.content)
    subjects = with_genomes(store.content) if request.screen else store.content

    def compare(runner: Runner) -> PairSet:
        asked = queries.sketches(options, runner, like)
        request.check_size(len(asked), len(store.content))
        # The queries' parameters are no finer than the collection's.
        comparison = compare_sketches(asked, asked.scheme.convert(subjects, runner), runner)
        of_samples = [None] * len(asked) + lineages if lineages else None
        return replace(comparison, lineages=of_samples)

    key = [queries.key(options), store.content.fingerprint()]
    answer = request.answer(compare, queries, key if all(key) else None)
    is_settled = answer.best and answer.best.is_same_species.sum() == answer.store.content.queries
    queried = (
        "1 query"
        if answer.store.content.queries == 1
        else f"{answer.store.content.queries:,} queries"
    )
    size = plural(len(store.content), "sample")
    # Once each query has its species, the distant matches are not worth a word.
    described = request.describe(answer._replace(unknown=0) if is_settled else answer)
    summary = f"searched {size} for {queried} {described}"
    verdicts = _verdicts(answer.store.content, answer.best) if answer.best else []
    if answer.best and len(answer.best.query) < answer.store.content.queries:
        is_thorough = is_sensitive and is_sensitive_enough(store.content)
        are_reads = queries.have_reads  # Those may be too few to be aligned.
        if not (is_thorough or are_reads) and answer.store.content.selection.threshold is None:
            verdicts.append(f"--sensitive{' without --top' * is_top_of_store} looks further")
    summarise("; ".join([summary, *verdicts]))
    return answer


def _lineages(taxonomy: Taxonomy, samples: int) -> list[str | None]:
    """Every sample is looked up, since a result can be asked for any of its pairs later."""
    found = taxonomy.lineages(set(range(samples)))
    return [found[sample].short_text if sample in found else None for sample in range(samples)]


def _verdicts(comparison: PairSet, best: BestMatches) -> list[str]:
    """What each of a few queries is, or for many, how many have a match of their own species."""
    names = comparison.samples.names
    verdicts = []
    if comparison.queries <= _FEW_QUERIES:
        for query, match, ani, is_same, share in zip(best.query, *best[2:], strict=False):
            found = names[match] + ("" if np.isnan(ani) else f" ({ani:.4f})")
            if is_same:
                verdict = "the same species as"
                if share < _MOST_OF_IT:
                    found += f", which has {share:.0%} of it; `dkmer profile` is for mixtures"
            elif ani >= SPECIES_ANI:
                verdict = "only a part in common with"
            else:
                verdict = "no match of the same species; the nearest is"
            verdicts.append(f"{names[query]}: {verdict} {found}")
    elif len(best.match):
        same = int(best.is_same_species.sum())
        verdicts.append(
            f"{same:,} with a match of the same species, and {comparison.queries - same:,} without"
        )
    if unmatched := [names[one] for one in np.setdiff1d(np.arange(comparison.queries), best.query)]:
        verdicts.append(f"found nothing for {abbreviate(unmatched)}")
    return verdicts
