"""What is asked of a comparison: which pairs, in which form, and where they go."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dkmer.comparison.best_matches import BestMatches
from dkmer.comparison.columns import (
    ALIGNED_ANI,
    ANI,
    LOWEST_ESTIMATE,
    is_estimated,
    metric_named,
    needs_abundances,
)
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Column, Coverage
from dkmer.comparison.schemes import CohortScheme
from dkmer.comparison.screen import Means, Screen
from dkmer.comparison.selection import Selection, threshold_for
from dkmer.comparison.sketched import compare_sketches
from dkmer.comparison.stored_comparison import (
    COMPARISON,
    WrittenComparison,
    count_stored_pairs,
    write_comparison,
)
from dkmer.comparison.text import FORMATS, PairsFormat, TextFormat
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store, check_target, make_store
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import (
    check_has_columns,
    check_output,
    open_output,
    running_for,
    zarr_path_of,
)
from dkmer.messages import plural
from dkmer.options import AlignOptions, Destination, ReportOptions, SketchOptions, flag_name, only
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter


class Answer(NamedTuple):
    store: Store[PairSet]
    rows_written: int
    best: BestMatches | None = None
    """If a search wrote its pairs, the queries that have any."""
    unknown: int = 0
    """How many of the pairs that were written as text have no ANI."""


@dataclass(frozen=True)
class Request:
    """The arguments of `compare` or `search`. Making it refuses an output that cannot be had."""

    output: Destination | None
    force: bool
    options: ReportOptions
    means: Means = Means()  # noqa: RUF009 - It is a tuple.

    def __post_init__(self) -> None:
        if self.format.is_square and {"threshold", "top"} & self.options.keys():
            raise OptionError(
                f"{self.format.name} output has every pair, so it takes no threshold and no top"
            )
        check_has_columns(".zarr" if self.target else self.format.name, self.options.get("columns"))
        if self.target is None:
            check_output(self.output, self.force)
        elif self.format is PairsFormat:
            check_target(self.target, self.options)
        else:
            raise OptionError("a .zarr output has no format; choose one when reading it")

    @property
    def format(self) -> type[TextFormat]:
        return FORMATS[self.options.get("format") or "pairs"]

    @property
    def target(self) -> Target | None:
        """The store that the output names, if it names one."""
        return COMPARISON.target(zarr_path_of(self.output), self.force)

    @property
    def screen(self) -> Screen | None:
        """Which pairs of sequences are aligned, if any are."""
        aligning = self.options | {"align": True} if self.format.is_aligned else self.options
        name = self.options.get("metric") or self.format.default_metric or ANI.name
        return Screen.of(aligning, metric_named(name), self.means, self.options.get("threshold"))

    @property
    def sketching(self) -> SketchOptions:
        """The options for sequence files. Asking for them checks the threshold, before any work."""
        metric = self._selection(named_metric(self.options)).metric
        return sketch_options(self.options, metric, self.screen)

    def check_size(self, rows: int, columns: int) -> None:
        if self.output is not None:
            self.format.check_size(rows, columns)

    def check_holds_lineages(self) -> None:
        if self.target:
            raise OptionError("a .zarr output cannot hold the lineages of --taxonomy; write text")
        if self.format is not PairsFormat:
            raise OptionError(
                f"{self.format.name} output has no column for the lineages of --taxonomy; "
                "use --format pairs"
            )

    def answer(self, compare: Callable[[Runner], PairSet], inputs: Inputs, key: Any) -> Answer:
        """Compare, align and write. With a `key` of all that `compare` reads, this can resume."""

        def job(runner: Runner) -> PairSet:
            comparison = compare(runner)
            if screen := self.screen:
                from dkmer.comparison.aligning import align_pairs

                metric = named_metric(self.options)
                selection = self._selection(ALIGNED_ANI if metric is ANI else metric)
                comparison = align_pairs(comparison, screen, selection, runner)
            return self.select(Store(COMPARISON, comparison), "this comparison")

        asked = [
            self.options.get(name)
            for name in ("format", "metric", "threshold", "top", *Coverage._fields)
        ]
        can_resume = key is not None and (self.target or is_worth_resuming(inputs, self.screen))
        return self._write(job, [key, asked, self.screen] if can_resume else None)

    def answer_from(self, store: Store[PairSet]) -> Answer:
        """Write a comparison that has been worked out already."""
        check_aligned_as(store, self.options)
        comparison = self.select(store)
        if comparison.lineages and self.output is not None:
            self.check_holds_lineages()
        self.check_size(*comparison.shape)
        answer = self._write(lambda runner: comparison, None)
        if self.target:
            return answer
        return answer._replace(store=replace(answer.store, manifest=store.manifest))

    def select(self, store: Store[PairSet], label: str | None = None) -> PairSet:
        """The same comparison with this request's pairs wanted, if it has them."""
        comparison = store.content
        label = label or store.label
        self.format.check_has(comparison, label)
        comparison = comparison.with_coverage(self.options)
        name = self.options.get("metric")
        if comparison.selection.keeps_all:
            default = None if comparison.alignments else self.format.default_metric
            metric = comparison.metric(name or default, label)
            return replace(comparison, selection=self._selection(metric))
        fact = f"{label} was made with a threshold or a top"
        if self.format.is_square:
            raise OptionError(f"{fact}, so it has no matrix")
        own = comparison.selection.metric
        is_other_metric = name and comparison.metric(name, label).name != own.name
        is_other_coverage = comparison.coverage != store.content.coverage
        if is_other_metric or is_other_coverage or not self._selection(own).keeps_all:
            raise OptionError(f"{fact}, and takes no other")
        return comparison

    def describe(self, answer: Answer) -> str:
        """The end of the summary of a command that compares."""
        comparison = answer.store.content
        alignments = comparison.alignments
        text = comparison.scheme.describe(comparison.samples)
        if not self.format.is_square:
            noun = self.format.row_noun or ("aligned pair" if alignments else "pair")
            text += f": {plural(answer.rows_written, noun)}{comparison.selection}"
        if alignments and alignments.unaligned and not alignments.screen.sensitive:
            pairs = plural(alignments.unaligned, "pair")
            text += f"; {pairs} passed the screen but did not align, and --sensitive looks further"
        if not alignments:
            text += about_estimates(comparison, answer.unknown)
        return text

    def _selection(self, metric: Column) -> Selection:
        threshold = threshold_for(metric, self.options.get("threshold"))
        return Selection(metric, threshold, self.options.get("top"))

    def _write(self, job: Callable[[Runner], PairSet], key: Any) -> Answer:
        def store_pairs(draft: ArrayWriter, runner: Runner) -> WrittenComparison:
            return write_comparison(job(runner), draft, runner)

        if self.target:
            store = make_store(COMPARISON, store_pairs, self.target, self.options, key)
            best = BestMatches(store.content.listed.entries.nonzero()[0])
            return Answer(store, count_stored_pairs(store.content), best)
        with running_for(self.output, key, self.options) as runner:
            store = Store(COMPARISON, job(runner))
            if self.output is None:
                return Answer(store, 0)
            with open_output(self.output, self.force) as output:
                best, unknown = self.format.write(
                    store.content, output, runner, self.options.get("columns")
                )
        best.warn_of_few_kmers(store.content)
        return Answer(store, output.rows, None if self.format.is_square else best, unknown)


def about_estimates(comparison: PairSet, unknown: int = 0) -> str:
    """What a summary must say of a comparison's ANI, which `unknown` of its pairs lack."""
    column = comparison.schema.columns.get("ani")
    if column is None:
        return ""
    if not is_estimated(column) and comparison.scheme.default_metric == ANI.name:
        return "; without windows, ani comes from k-mers and is too low for incomplete genomes"
    if is_estimated(column) and unknown:
        return (
            f"; ani is NA for {plural(unknown, 'pair')} below {LOWEST_ESTIMATE} or with little in "
            "common, and --sensitive measures those"
        )
    return ""


def is_worth_resuming(inputs: Inputs, screen: Screen | None) -> bool:
    """Text is always made anew, and that is most of the work if nothing is read or aligned."""
    return inputs.files is not None or screen is not None


def named_metric(options: Any) -> Column:
    """The metric that decides what must be read. No default metric needs more than ani does."""
    return metric_named(options.get("metric", ANI.name))


def sketch_options(options: Any, metric: Column, screen: Screen | None) -> SketchOptions:
    """Those among a job's options, together with whatever its metric needs of a sketch."""
    needs = {"abundance": needs_abundances(metric), "sequences": screen is not None}
    return only(SketchOptions, options | {name: True for name, one in needs.items() if one})


def check_aligned_as(store: Store[PairSet], options: AlignOptions) -> None:
    """Refuse options of alignment that contradict the way in which a comparison was made."""
    comparison = store.content
    if comparison.alignments:
        comparison.alignments.screen.check_matches(options, store.label)
    elif not isinstance(comparison.scheme, CohortScheme):
        if Screen.of(options, ANI, Means(is_estimated(comparison.schema.columns["ani"]))):
            comparison.metric(ALIGNED_ANI.name, store.label)
    elif others := only(AlignOptions, options).keys() - {"align"}:
        raise OptionError(f"a cohort is aligned already, so it takes no --{flag_name(min(others))}")


def every_pair(store: Store[PairSet], metric: str | None, wanted: str) -> PairSet:
    """All against all by a metric, for an answer that needs every pair. `wanted` names it."""
    comparison = store.content
    if not comparison.is_complete:
        raise StoreError(
            f"{store.label} lacks some pairs, so it gives no {wanted}; use its collection"
        )
    return comparison.select(comparison.metric(metric, store.label)).with_every_value()


def compare_inputs(inputs: Inputs, request: Request) -> Answer:
    """All against all of collections, signatures and sequence files."""
    request = replace(request, means=Means.of(inputs.method(request.options), inputs))
    options = request.sketching
    screen = request.screen
    request.check_size(inputs.least_samples, inputs.least_samples)

    def compare(runner: Runner) -> PairSet:
        sketches = inputs.sketches(options, runner, is_sensitive=bool(screen and screen.sensitive))
        request.check_size(len(sketches), len(sketches))
        return compare_sketches(None, sketches, runner)

    return request.answer(compare, inputs, inputs.key(options))
