"""What is asked of a comparison: which pairs, in which form, and where they go."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dkmer.comparison.blocks import count_stored_pairs, write_store
from dkmer.comparison.metrics import ALIGNED_ANI, Metric, cohort_metric, metric_named
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import COMPARISON, Overlaps, Screen
from dkmer.comparison.text import PairsFormat, TextFormat, format_named
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store, check_target, make_store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.output import (
    Destination,
    check_output,
    open_output,
    zarr_path_of,
)
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.options import AlignOptions, SketchOptions
from dkmer.sketches.method import Sketches
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter


class Answer(NamedTuple):
    store: Store[Overlaps]
    rows_written: int
    matched: Array | None = None
    """If a search wrote its pairs, the ids of the queries that have any."""


@dataclass(frozen=True)
class Request:
    """The arguments that `compare` and `search` have for their result."""

    output: Destination | None = None
    format: str = "pairs"
    metric: str | None = None
    threshold: float | None = None
    top: int | None = None
    force: bool = False
    aligning: AlignOptions = AlignOptions()  # noqa: RUF009 - It is frozen.
    of_cohort: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any], of_cohort: bool = False) -> "Request":
        """Pick them out of a function's arguments, as `locals()` gives them, and check them."""
        names = ("output", "format", "metric", "threshold", "top", "force")
        own = {name: arguments[name] for name in names}
        request = cls(**own, aligning=AlignOptions.among(arguments), of_cohort=of_cohort)
        request.check(arguments["run"])
        return request

    @property
    def text_format(self) -> type[TextFormat]:
        return format_named(self.format)

    @property
    def selection(self) -> Selection:
        format = self.text_format
        if format.is_square and (self.threshold is not None or self.top is not None):
            raise OptionError(
                f"{format.name} output has every pair, so it takes no threshold and no top"
            )
        if self.of_cohort:
            if not format.suits_cohorts:
                raise OptionError(
                    f"a cohort is written as pairs, matrix or phylip, not {format.name}"
                )
            self.aligning.check_unused_for_cohort()
            return Selection(cohort_metric(self.metric), self.threshold, self.top)
        default = ALIGNED_ANI if self.screen else format.default_metric
        metric = metric_named(self.metric) if self.metric else default
        return Selection(metric, self.threshold, self.top)

    @property
    def screen(self) -> Screen | None:
        """Which pairs are aligned, if any are."""
        if self.of_cohort:
            return None
        metric = metric_named(self.metric) if self.metric else None
        return Screen.of(self.aligning, metric, self.text_format.needs_alignment)

    @property
    def is_sensitive(self) -> bool:
        return bool(self.screen and self.screen.sensitive)

    @property
    def target(self) -> Target | None:
        """The store that the output names, if it names one."""
        return COMPARISON.target(zarr_path_of(self.output), self.force)

    def check(self, run: RunOptions) -> None:
        """Refuse what cannot be done, before any work starts."""
        self.selection  # noqa: B018 - Making it checks it.
        if self.target is None:
            check_output(self.output, self.force)
        elif self.text_format is PairsFormat:
            check_target(self.target, run)
        else:
            raise OptionError("a .zarr output has no format; choose one when reading it")

    def check_holds_lineages(self) -> None:
        if self.target:
            raise OptionError("a .zarr output cannot hold the lineages of --taxonomy; write text")
        if self.text_format is not PairsFormat:
            raise OptionError(
                f"{self.format} output has no column for the lineages of --taxonomy; "
                "use --format pairs"
            )

    def check_size(self, rows: int, columns: int) -> None:
        if self.output is not None:
            self.text_format.check_size(rows, columns)

    def with_needs(self, options: SketchOptions) -> SketchOptions:
        """The options, together with whatever the metric needs of a sketch."""
        abundance = options.abundance or self.selection.metric.needs_abundances
        return replace(options, abundance=abundance, sequences=self.screen is not None)

    def with_metric_of(self, store: Store[Overlaps]) -> "Request":
        """This request, with a comparison's own metric unless it names another."""
        metric = self.metric or store.content.chosen_metric
        request = replace(self, metric=metric, of_cohort=store.content.is_of_cohort)
        alignments = store.content.alignments
        if alignments is None:
            return request
        alignments.screen.check_matches(self.aligning, store.label)
        return replace(request, aligning=AlignOptions(align=True))

    def answer(self, job: Callable[[Runner], Overlaps], run: RunOptions, key: Any = None) -> Answer:
        """Run a job that compares, and write its result. With a `key`, a stored one can resume."""

        def compare(runner: Runner) -> Overlaps:
            overlaps = job(runner)
            overlaps.check_has(overlaps.selection.metric, "this comparison")
            return replace(overlaps, chosen_metric=self.metric)

        def store_pairs(draft: ArrayWriter, runner: Runner) -> Overlaps:
            return write_store(compare(runner), draft, runner)

        if self.target:
            if key is not None:
                key = [key, list(self.selection.record().values()), self.metric, self.screen]
            store = make_store(COMPARISON, store_pairs, self.target, run, key)
            matched = store.content.listed.entries.nonzero()[0]
            return Answer(store, count_stored_pairs(store.content), matched)
        with running(run) as runner:
            store = Store(COMPARISON, compare(runner))
            if self.output is None:
                return Answer(store, 0)
            with open_output(self.output, self.force) as output:
                best = self.text_format.write(store.content, output, runner)
        best.warn_of_few_kmers(store.content)
        return Answer(store, output.rows, None if self.text_format.is_square else best.query)

    def answer_from(self, store: Store[Overlaps], run: RunOptions) -> Answer:
        """Write a comparison that has been worked out already."""
        overlaps = self.select_from(store)
        self.text_format.check_has(overlaps, store.label)
        if overlaps.lineages and self.output is not None:
            self.check_holds_lineages()
        self.check_size(*overlaps.shape)
        answer = self.answer(lambda runner: overlaps, run)
        if self.target:
            return answer
        return answer._replace(store=replace(answer.store, manifest=store.manifest))

    def select_from(self, store: Store[Overlaps]) -> Overlaps:
        """The same comparison with this request's pairs wanted, if it has them."""
        request = self.with_metric_of(store)
        overlaps = store.content
        selection = request.selection
        if request.screen:
            overlaps.check_has(ALIGNED_ANI, store.label)
        if overlaps.selection.keeps_all:
            overlaps = replace(overlaps, selection=selection)
        else:
            fact = f"{store.label} was made with a threshold or a top"
            if self.text_format.is_square:
                raise OptionError(f"{fact}, so it has no matrix")
            is_other_metric = request.metric not in (None, overlaps.selection.metric.name)
            if is_other_metric or not selection.keeps_all:
                raise OptionError(f"{fact}, and takes no other")
        overlaps.check_has(overlaps.selection.metric, store.label)
        return overlaps

    def describe(self, answer: Answer) -> str:
        """The end of the summary of a command that compares."""
        overlaps = answer.store.content
        text = overlaps.scheme.description
        text = text if overlaps.is_of_cohort else f"at k={overlaps.scheme.k}, {text}"
        if self.text_format.is_square:
            return text + _about_unaligned(overlaps)
        noun = self.text_format.row_noun or ("aligned pair" if overlaps.alignments else "pair")
        rows = plural(answer.rows_written, noun)
        return f"{text}: {rows}{overlaps.selection}{_about_unaligned(overlaps)}"


def _about_unaligned(overlaps: Overlaps) -> str:
    if not overlaps.alignments or not overlaps.alignments.unaligned or overlaps.is_sensitive:
        return ""
    pairs = plural(overlaps.alignments.unaligned, "pair")
    return f"; {pairs} passed the screen but did not align, and --sensitive looks further"


def every_pair(store: Store[Overlaps], metric: str, wanted: str) -> Overlaps:
    """All against all by a metric, for an answer that needs every pair. `wanted` names it."""
    if not store.content.is_complete:
        raise StoreError(
            f"{store.label} lacks some pairs, so it gives no {wanted}; use its collection"
        )
    return Request(metric=metric).select_from(store)


def warn_of_unused_alignments(store: Store[Overlaps], default: Metric) -> None:
    """A command goes by its default metric, although the comparison has better."""
    if store.content.alignments:
        own = store.content.selection.metric
        name = own.name if own.needs_alignment else ALIGNED_ANI.name
        warn(
            f"{store.label} was aligned for {name}, but this goes by {default.name}, which comes "
            f"from k-mers; --metric {name} uses the alignments"
        )


def compare_inputs(
    inputs: Inputs, options: SketchOptions, request: Request, run: RunOptions
) -> Answer:
    """All against all of collections, signatures and sequence files."""
    request.check_size(inputs.least_samples, inputs.least_samples)

    def job(runner: Runner) -> Overlaps:
        return compare_sketches(
            inputs.sketches(options, runner, is_sensitive=request.is_sensitive), request, runner
        )

    return request.answer(job, run, inputs.key(options))


def compare_sketches(sketches: Sketches, request: Request, runner: Runner) -> Overlaps:
    """All against all."""
    request.check_size(len(sketches), len(sketches))
    matrix = sketches.scheme.compare(sketches, runner)
    overlaps = Overlaps(sketches.scheme, sketches.samples, matrix, request.selection)
    return with_alignments(overlaps, [sketches], request.screen, runner)


def with_alignments(
    overlaps: Overlaps, sets: list[Sketches], screen: Screen | None, runner: Runner
) -> Overlaps:
    """The comparison of these sets, aligned if there is a screen."""
    if screen is None:
        return overlaps
    from dkmer.comparison.aligning import align_pairs

    genomes = GenomeSet.concatenate([sketches.genomes for sketches in sets if sketches.genomes])
    return align_pairs(overlaps, genomes, screen, runner)
