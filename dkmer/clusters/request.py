"""What is asked of a dereplication: by which measure, in which order, and where it goes."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.clusters.greedy import Clusters, best_first, find_clusters, largest_first
from dkmer.clusters.greedy_aligned import cluster_by_alignment
from dkmer.comparison.metrics import ALIGNED_ANI, ANI, COHORT_SNPS, cohort_metric, metric_named
from dkmer.comparison.request import Request, compare_sketches, every_pair
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import Overlaps, Screen
from dkmer.engine.options import RunOptions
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
from dkmer.formats.quality import QualityReport
from dkmer.inputs.names import naming_path
from dkmer.kernels.jit import Array
from dkmer.messages import plural, summarise
from dkmer.options import AlignOptions, SketchOptions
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
    close: Selection
    aligning: AlignOptions
    screen: Screen | None
    quality: str | None
    representatives: Destination | None
    force: bool

    @classmethod
    def among(cls, arguments: Mapping[str, Any], of_cohort: bool = False) -> "ClusterRequest":
        """Pick them out of a function's arguments, as `locals()` gives them."""
        aligning = AlignOptions.among(arguments)
        if of_cohort:
            aligning.check_unused_for_cohort()
            metric = cohort_metric(arguments["metric"], ANI)
            screen = None
        else:
            metric = metric_named(arguments["metric"])
            screen = Screen.of(aligning, metric)
        if screen and metric is ANI:
            metric = ALIGNED_ANI
        if screen and not metric.needs_alignment:
            raise OptionError(f"{metric.name} comes from k-mers, so it does not go with --align")
        close = Selection(metric, arguments["threshold"])
        if metric in (ANI, ALIGNED_ANI) and 0 < (close.threshold or 0) <= _LARGEST_DISTANCE:
            warn(
                f"--threshold {close.threshold} is taken as an ANI, which joins all that are "
                "related; a Mash distance of 0.05 is an ANI of 0.95"
            )
        quality = arguments["quality"]
        return cls(
            arguments["output"],
            close,
            aligning,
            screen,
            None if quality is None else os.fspath(quality),
            arguments["representatives"],
            arguments["force"],
        )

    def cluster_inputs(
        self, inputs: Inputs, options: SketchOptions, run: RunOptions
    ) -> "pandas.DataFrame":
        """Dereplicate collections, signatures and sequence files."""
        report = self._prepare(inputs.paths)
        options = replace(
            options,
            abundance=options.abundance or self.close.metric.needs_abundances,
            sequences=self.screen is not None,
        )
        with running(run) as runner:
            is_sensitive = bool(self.screen and self.screen.sensitive)
            sketches = inputs.sketches(options, runner, is_sensitive=is_sensitive)
            order = self._order(sketches.samples, report)
            overlaps = compare_sketches(sketches, Request(), runner)
            if self.screen and sketches.genomes:
                clusters = cluster_by_alignment(
                    overlaps, sketches.genomes, self.screen, self.close, order, runner
                )
            else:
                overlaps.check_has(self.close.metric, "this comparison")
                clusters = find_clusters(overlaps, self.close, order, runner)
        return self._write(overlaps.samples, clusters)

    def cluster_comparison(self, store: Store[Overlaps], run: RunOptions) -> "pandas.DataFrame":
        """Dereplicate by a comparison that has been worked out already."""
        overlaps = every_pair(store, self.close.metric.name, "clusters")
        report = self._prepare([store.label])
        if self.screen and overlaps.alignments:
            stricter = overlaps.alignments.screen.made_stricter(self.aligning, store.label)
            overlaps = replace(overlaps, alignments=overlaps.alignments._replace(screen=stricter))
        order = self._order(overlaps.samples, report)
        with running(run) as runner:
            clusters = find_clusters(overlaps, self.close, order, runner)
        return self._write(overlaps.samples, clusters)

    def _prepare(self, read: list[Any]) -> QualityReport | None:
        """Refuse what cannot be done before any work starts, and read the report."""
        for output in (self.output, self.representatives):
            check_not_read(output, [*read, self.quality])
            check_output(output, self.force)
        if self.output is not None and self.representatives is not None:
            places = [path_of(one) or one for one in (self.output, self.representatives)]
            if len({absolute(one) if isinstance(one, str) else one for one in places}) == 1:
                raise OptionError("the clusters and the representatives need an output each")
        return None if self.quality is None else QualityReport(self.quality)

    def _order(self, samples: SampleTable, report: QualityReport | None) -> Array:
        """The order in which samples may become representatives."""
        if self.representatives is not None:
            _check_have_own_files(samples)
        if report is None:
            return largest_first(samples)
        paths = [naming_path(own[0].location) if own else None for own in samples.details().files]
        return best_first(samples, report.scores(samples.names, paths))

    def _write(self, samples: SampleTable, clusters: Clusters) -> "pandas.DataFrame":
        import pandas

        chosen = clusters.representatives
        numbers, distinct = pandas.factorize(chosen)
        names = pandas.Index(samples.names)
        frame = pandas.DataFrame(
            {"name": names, "cluster": numbers + 1, "representative": names[chosen]}
        )
        if self.screen:
            frame = frame.assign(**clusters.aligned_columns(samples, self.close.metric))
        if self.close.metric is COHORT_SNPS:
            frame["snps"] = np.where(
                samples.sizes, np.nan_to_num(-clusters.closeness, posinf=0) + 0, np.nan
            )
        write_records(frame, self.output, self.force)
        if self.representatives is not None:
            files = samples.select(distinct).details().files
            text = "".join(f"{file.path}\n" for own in files for file in own)
            write_whole(os.fsencode(text), self.representatives, self.force)
        summarise(
            f"{plural(len(samples), 'sample')} in {plural(len(distinct), 'cluster')} "
            f"by {self.close.metric.name} at {self.close.threshold}"
        )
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
