"""What is asked of a clustering: by which rule, of which samples, and where it goes."""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.clusters.clustering import Clusters, Job, find_clusters, value_headings
from dkmer.clusters.links import Source
from dkmer.clusters.previous import Earlier, Previous
from dkmer.clusters.ranking import Ranking
from dkmer.clusters.rule import Rule
from dkmer.clusters.table import cluster_frame, numberings_of, summary_of
from dkmer.comparison.metrics import ALIGNED_ANI, ANI, cohort_metric, metric_named
from dkmer.comparison.request import (
    Request,
    compare_sketches,
    every_pair,
    warn_of_unused_alignments,
)
from dkmer.comparison.stored_comparison import Overlaps, Screen
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, warn
from dkmer.formats.output import (
    Destination,
    check_not_read,
    check_output,
    path_of,
    write_records,
    write_whole,
)
from dkmer.kernels.jit import Array
from dkmer.messages import summarise
from dkmer.options import AlignOptions, ClusterOptions, SketchOptions, Unchosen
from dkmer.sketches.method import Sketches
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.files import absolute
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas

_LARGEST_DISTANCE = 0.3  # A threshold up to this was probably meant as a distance.


@dataclass(frozen=True)
class ClusterRequest:
    """The arguments that every form of `cluster` has."""

    output: Destination | None
    rule: Rule
    is_metric_chosen: bool
    aligning: AlignOptions
    screen: Screen | None
    options: ClusterOptions
    force: bool

    @classmethod
    def among(cls, arguments: Mapping[str, Any], of_cohort: bool = False) -> "ClusterRequest":
        """Pick them out of a function's arguments, as `locals()` gives them."""
        aligning = AlignOptions.among(arguments)
        options = ClusterOptions.among(arguments)
        name = arguments["metric"]
        if of_cohort:
            aligning.check_unused_for_cohort()
            metric = cohort_metric(name)
            screen = None
        else:
            metric = metric_named(name)
            screen = Screen.of(aligning, metric)
        if screen and metric is ANI:
            metric = ALIGNED_ANI
        if screen and not metric.needs_alignment:
            raise OptionError(f"{metric.name} comes from k-mers, so it does not go with --align")
        rule = Rule.of(options.linkage, metric, arguments["threshold"])
        widest = rule.levels[0].threshold or 0
        if metric in (ANI, ALIGNED_ANI) and 0 < widest <= _LARGEST_DISTANCE:
            warn(
                f"--threshold {widest} is taken as an ANI, which joins all that are related; a "
                "Mash distance of 0.05 is an ANI of 0.95"
            )
        if of_cohort and 0 < widest < 1:
            warn(f"--threshold {widest} is taken as a number of SNPs, since this is a cohort")
        is_chosen = not isinstance(name, Unchosen)
        return cls(
            arguments["output"], rule, is_chosen, aligning, screen, options, arguments["force"]
        )

    def cluster_inputs(
        self, inputs: Inputs, options: SketchOptions, run: RunOptions
    ) -> "pandas.DataFrame":
        """Cluster collections, signatures and sequence files."""
        ranking, previous = self._prepare(inputs.paths)
        options = replace(
            options,
            abundance=options.abundance or self.rule.metric.needs_abundances,
            sequences=self.screen is not None,
        )
        with running(run) as runner:
            is_sensitive = bool(self.screen and self.screen.sensitive)
            sketches = inputs.sketches(options, runner, is_sensitive=is_sensitive)
            source_for = partial(self._source_of, sketches, runner)
            return self._cluster(sketches.samples, source_for, ranking, previous, runner)

    def cluster_comparison(self, store: Store[Overlaps], run: RunOptions) -> "pandas.DataFrame":
        """Cluster by a comparison that has been worked out already."""
        overlaps = every_pair(store, self.rule.metric.name, "clusters")
        ranking, previous = self._prepare([store.label])
        if self.screen and overlaps.alignments:
            stricter = overlaps.alignments.screen.made_stricter(self.aligning, store.label)
            overlaps = replace(overlaps, alignments=overlaps.alignments._replace(screen=stricter))
        else:
            if not self.is_metric_chosen:
                warn_of_unused_alignments(store, self.rule.metric)
            overlaps = replace(overlaps, alignments=None)
        with running(run) as runner:
            source = Source(overlaps)
            return self._cluster(overlaps.samples, lambda _: source, ranking, previous, runner)

    def _source_of(self, sketches: Sketches, runner: Runner, queries: Array) -> Source:
        """Compare at least the samples with these ids against all."""
        genomes = sketches.genomes if self.screen else None
        if 2 * len(queries) > len(sketches):
            overlaps = compare_sketches(sketches, Request(), runner)
            source = Source(overlaps, None, genomes, self.screen)
        else:
            queries = queries if len(queries) else np.arange(1)
            asked = sketches.select(queries)
            samples = SampleTable.concatenate([asked.samples, sketches.samples])
            matrix = sketches.scheme.search(asked, sketches, runner)
            overlaps = Overlaps(sketches.scheme, samples, matrix, Request().selection, len(asked))
            source = Source(overlaps, queries, genomes, self.screen)
        if not self.screen:
            overlaps.check_has(self.rule.metric, "this comparison")
        return source

    def _prepare(self, read: list[Any]) -> tuple[Ranking, Previous | None]:
        """Refuse what cannot be done before any work starts, and read the user's tables."""
        options = self.options
        outputs = [one for one in (self.output, options.representatives) if one is not None]
        for output in outputs:
            check_not_read(output, [*read, options.quality, options.previous])
            check_output(output, self.force)
        places = [path_of(one) or one for one in outputs]
        if len({absolute(one) if isinstance(one, str) else one for one in places}) < len(places):
            raise OptionError("the clusters and the representatives need an output each")
        previous = None
        if options.previous is not None:
            headings = value_headings(self.rule.metric)
            previous = Previous(options.previous, self.rule, headings, options.linkage is not None)
        return Ranking(options), previous

    def _cluster(
        self,
        samples: SampleTable,
        source_for: Callable[[Array], Source],
        ranking: Ranking,
        previous: Previous | None,
        runner: Runner,
    ) -> "pandas.DataFrame":
        if self.options.representatives is not None:
            _check_have_own_files(samples)
        order, quality = ranking.of(samples)
        job = Job(self.rule, samples, order, Earlier.none(self.rule, len(samples)))
        if previous:
            job = job._replace(earlier=previous.of_samples(samples.names, job.groups == 0))
        source = source_for(np.flatnonzero(job.are_open[-1]))
        return self._write(job, find_clusters(job, source, runner), quality, previous is not None)

    def _write(
        self, job: Job, clusters: Clusters, quality: Array | None, has_previous: bool
    ) -> "pandas.DataFrame":
        numberings = numberings_of(job, clusters)
        frame = cluster_frame(job, clusters, numberings, quality, has_previous)
        write_records(frame, self.output, self.force)
        if self.options.representatives is not None:
            chosen = clusters.representatives[self.rule.first]
            numbers, firsts = np.unique(numberings[self.rule.first].numbers, return_index=True)
            files = job.samples.select(chosen[firsts[numbers > 0]]).details().files
            text = "".join(f"{file.path}\n" for own in files for file in own)
            write_whole(os.fsencode(text), self.options.representatives, self.force)
        summarise(summary_of(job, numberings, has_previous))
        return frame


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
