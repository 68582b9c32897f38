"""What is asked of a clustering: by which rule, of which samples, and where it goes."""

import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dkmer.clusters.clustering import Job, find_clusters, value_columns
from dkmer.clusters.links import AlignedLinks, ComparedLinks, Links
from dkmer.clusters.previous import Earlier, Previous
from dkmer.clusters.ranking import Ranking
from dkmer.clusters.rule import Rule, options_of
from dkmer.clusters.table import cluster_frame, numberings_of, summary_of
from dkmer.comparison.aligning import PairAligner
from dkmer.comparison.columns import ALIGNED_ANI, ANI, IDENTITIES, metric_named, needs_alignment
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Column, Coverage
from dkmer.comparison.request import check_aligned_as, every_pair, is_worth_resuming, sketch_options
from dkmer.comparison.screen import Means, Screen
from dkmer.comparison.sketched import compare_sketches
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError
from dkmer.formats.cluster_table import ClusterTable
from dkmer.formats.output import check_output, path_of, running_for, write_records, write_whole
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, chose, summarise
from dkmer.options import AlignOptions, ClusterOptions, Destination, only
from dkmer.sketches.method import Sketches
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.files import absolute
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas


class ClusterRequest:
    """Making it refuses what cannot be done, and reads the user's tables, before any work."""

    def __init__(
        self, metric: Column, output: Destination | None, force: bool, options: ClusterOptions
    ) -> None:
        self.rule = Rule.of(metric, options)
        self._output = output
        self._listings = _listings(options.get("representatives"), self.rule)
        self._force = force
        self._columns = options.get("columns")
        outputs = [one for one in (output, *self._listings.values()) if one is not None]
        for one in outputs:
            check_output(one, force)
        places = [path_of(one) or one for one in outputs]
        if len({absolute(one) if isinstance(one, str) else one for one in places}) < len(places):
            raise OptionError("the clusters and the representatives need an output each")
        self._previous = None
        if table := cast(ClusterTable | None, options.get("previous")):
            headings = list(value_columns(metric))
            self._previous = Previous(table, self.rule, headings, "linkage" in options)
        self._ranking = Ranking(options)
        is_coverage_given = options.keys() & Coverage._fields
        self._asks_likeness = metric.name in IDENTITIES and not is_coverage_given

    def cluster(
        self, samples: SampleTable, links_for: Callable[[Array], Links], runner: Runner
    ) -> "pandas.DataFrame":
        """`links_for` gives links that include those of the samples with some ids."""
        if self._listings:
            _check_have_own_files(samples)
        order, quality = self._ranking.of(samples)
        job = Job(self.rule, samples, order, Earlier.none(self.rule, len(samples)))
        if self._previous:
            job = job._replace(earlier=self._previous.of_samples(samples.names, job.groups == 0))
        runner.depend_on([str(self.rule), order, job.earlier.numbers, job.earlier.representatives])
        links = links_for(np.flatnonzero(job.are_open[-1]))
        clusters = find_clusters(job, replace(links, asks_likeness=self._asks_likeness), runner)
        numberings = numberings_of(job, clusters)
        frame = cluster_frame(job, clusters, numberings, quality, self._previous is not None)
        write_records(frame, self._output, self._force, self._columns)
        for level, listing in self._listings.items():
            chosen = clusters.representatives[level]
            numbers, firsts = np.unique(numberings[level].numbers, return_index=True)
            files = samples.select(chosen[firsts[numbers > 0]]).details().files
            text = "".join(f"{file.path}\n" for own in files for file in own)
            write_whole(os.fsencode(text), listing, self._force)
        summarise(summary_of(job, numberings, self._previous is not None))
        return frame


def with_previous(options: ClusterOptions) -> ClusterOptions:
    """The options with any earlier table opened. What they leave open is as in that table."""
    if "previous" not in options:
        return options
    table = ClusterTable(options["previous"])
    earlier: Any = options_of(min(table.rules(), default=""))
    if options.keys() & {"align", "sensitive", "metric"}:
        earlier.pop("metric", None)
    elif earlier.get("metric") == ANI.name:
        earlier["align"] = False
    return earlier | options | {"previous": table}


def _listings(asked: Destination | None, rule: Rule) -> dict[int, Destination]:
    """Where each level's representatives go. Further thresholds add theirs to the file's name."""
    if asked is None:
        return {}
    others = [level for level in range(len(rule.levels)) if level != rule.first]
    if others and not (path := path_of(asked)):
        raise OptionError("with several thresholds, --representatives needs the name of a file")
    listings = {rule.first: asked}
    for level in others:
        stem, ending = re.fullmatch(r"(.*?)((?:\.[a-z]+)?(?:\.gz)?)", path or "").groups()  # type: ignore[union-attr]
        listings[level] = f"{stem}_{rule.thresholds[level]}{ending}"
    if others:
        chose(f"the representatives are in {abbreviate([*map(str, listings.values())])}")
    return listings


def _aligns_by_default(inputs: Inputs, options: ClusterOptions) -> bool:
    """Reads may be of a metagenome, which cannot be aligned, and their estimate is as good."""
    if options.keys() & {"align", "sensitive", "method", "min_count"} or inputs.signatures:
        return False
    if not all(store.content.genomes for store in inputs.stores):
        chose("ani is estimated, and --align measures it")
        return False
    if inputs.have_reads:
        chose("ani is estimated, since there are reads")
        return False
    return True


def cluster_inputs(
    inputs: Inputs, output: Destination | None, force: bool, options: ClusterOptions
) -> "pandas.DataFrame":
    """Cluster collections, signatures and sequence files."""
    method = inputs.method(options)
    metric = metric_named(options.get("metric") or method.default_metric)
    if metric is ANI and _aligns_by_default(inputs, options):
        options = options | {"align": True}
    widest = Rule.of(metric, options).levels[0].threshold
    screen = Screen.of(options, metric, Means.of(method, inputs), widest)
    if screen and (metric is ANI or "metric" not in options):
        metric = ALIGNED_ANI
    if screen and not needs_alignment(metric):
        raise OptionError(f"{metric.name} comes from k-mers, so it does not go with --align")
    request = ClusterRequest(metric, output, force, options)
    sketching = sketch_options(options, metric, screen)
    key = inputs.key(sketching) if is_worth_resuming(inputs, screen) else None
    with running_for(output, key and [key, screen, only(AlignOptions, options)], options) as runner:
        sketches = inputs.sketches(
            sketching, runner, is_sensitive=bool(screen and screen.sensitive)
        )
        links_for = partial(_links_of, sketches, request.rule, screen, options, runner)
        return request.cluster(sketches.samples, links_for, runner)


def _links_of(
    sketches: Sketches,
    rule: Rule,
    screen: Screen | None,
    options: ClusterOptions,
    runner: Runner,
    ids: Array,
) -> Links:
    """Compare at least the samples with these ids against all."""
    if 2 * len(ids) > len(sketches):
        links = ComparedLinks(compare_sketches(None, sketches, runner))
    else:
        ids = ids if len(ids) else np.arange(1)
        links = ComparedLinks(compare_sketches(sketches.select(ids), sketches, runner), ids)
    if screen is None:
        links.comparison.metric(rule.metric.name)  # This refuses one that it lacks.
        return replace(links, comparison=links.comparison.with_coverage(options))
    assert sketches.genomes is not None
    aligner = PairAligner(
        sketches.genomes, sketches.samples, sketches.scheme, screen, rule.levels[0]
    )
    return AlignedLinks(links, aligner, list(value_columns(rule.metric).values()))


def cluster_comparison(
    store: Store[PairSet], output: Destination | None, force: bool, options: ClusterOptions
) -> "pandas.DataFrame":
    """Cluster by a comparison that has been worked out already."""
    comparison = store.content
    if alignments := comparison.alignments:
        stricter = alignments._replace(screen=alignments.screen.made_stricter(options))
        store = replace(store, content=replace(comparison, alignments=stricter))
    check_aligned_as(store, options)
    comparison = every_pair(store, options.get("metric"), "clusters").with_coverage(options)
    request = ClusterRequest(comparison.selection.metric, output, force, options)
    with running(options) as runner:
        return request.cluster(comparison.samples, lambda _: ComparedLinks(comparison), runner)


def _check_have_own_files(samples: SampleTable) -> None:
    """A list of files stands for the representatives only if each sample has files to itself."""
    all_files = samples.details().files
    users = Counter(all_files)
    for name, files in zip(samples.names, all_files, strict=True):
        if not files or users[files] > 1 or any(set(file.path) & set("\r\n") for file in files):
            raise OptionError(
                f"--representatives lists files a line each, and {name} has no such file of its "
                "own; the representative column has the names"
            )
