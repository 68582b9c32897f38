"""A collection of sketches, and the questions that it answers."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from dkmer.api.comparison import Comparison
from dkmer.api.inputs import Given, key_of
from dkmer.api.listing import Listing
from dkmer.api.request import Report
from dkmer.checks import check_int
from dkmer.comparison import gather as gathering
from dkmer.comparison.counts import Search
from dkmer.comparison.overlaps import Overlaps
from dkmer.comparison.selection import Selection
from dkmer.comparison.trees import check_tree
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import (
    Destination,
    check_not_read,
    check_output,
    open_output,
    path_of,
    write_records,
)
from dkmer.messages import abbreviate
from dkmer.overlap.all_against_all import compare_holdings, group
from dkmer.plots.html import ROWS
from dkmer.sequences.samples import InputsLike, Path, as_list
from dkmer.sketches.bucketed.segments import Sketches
from dkmer.sketches.combining import read_at
from dkmer.sketches.fracminhash.scheme import HashScheme
from dkmer.sketches.fracminhash.signatures import export_signatures
from dkmer.sketches.iblt.comparing import compare_iblts
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import Iblts
from dkmer.sketches.options import Held, Request
from dkmer.store.manifest import Manifest
from dkmer.store.samples import KIND, scheme_of

if TYPE_CHECKING:
    import pandas


class Collection(Listing):
    """The sketches of some samples. `sketch`, `merge`, `import_` and `open` make one."""

    _kind, _noun, _maker = KIND, "a collection of sketches", "sketch"

    def __init__(self, sketches: Held, manifest: Manifest | None) -> None:
        super().__init__(sketches, manifest)
        self._sketches = sketches
        self._earlier = 0  # samples before `sketch` appended, for the command's summary

    @staticmethod
    def _load(manifest: Manifest) -> Held:
        return (Iblts if isinstance(scheme_of(manifest), IbltScheme) else Sketches).load(manifest)

    def select(self, names: str | Iterable[str]) -> "Collection":
        """These samples, in this order, without a copy. `merge` stores them by themselves."""
        wanted = as_list(names)
        if twice := [name for name, count in Counter(wanted).items() if count > 1]:
            raise OptionError(f"a sample can be selected only once: {abbreviate(twice)}")
        if not wanted:
            raise OptionError("select at least one sample")
        return Collection(self._sketches.select([*map(self._number, wanted)]), None)

    def compare(
        self,
        output: Destination | None = None,
        *,
        format: str = "pairs",
        metric: str | None = None,
        threshold: float | None = None,
        top: int | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Comparison:
        """Compare all samples against all, and write the result if `output` is given.

        Args:
            output, format, force: As for `Comparison.write`.
            metric: What a matrix holds, and what `threshold` and `top` go by: jaccard,
                containment, max-containment, ani, max-ani or mash; with abundances also
                weighted-jaccard, bray-curtis or angular. By default jaccard, but mash for the
                phylip and mash formats.
            threshold: Keep only the pairs that are at least this close.
            top: Keep only each sample's closest so many.
            run: As for `dkmer.sketch`. The comparison keeps them for its own work.
        """
        report = Report(output, format, metric, threshold, top, force).checked(run)
        check_not_read(output, [self._label])
        Request(abundance=report.is_weighted).check_against(self._scheme, self._label)
        job = partial(all_against_all, self._sketches, report)
        return Comparison._answered(job, report, run, key_of([self._sketches]))

    def search(
        self,
        queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
        output: Destination | None = None,
        *,
        format: str = "pairs",
        metric: str | None = None,
        threshold: float | None = None,
        top: int | None = None,
        k: int | None = None,
        scaled: int | None = None,
        min_count: int | None = None,
        from_file: Path | None = None,
        samples: Path | None = None,
        per_record: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Comparison:
        """Compare queries with these samples, each query's closest first.

        The queries are sequence files, which are sketched as this collection was, signatures or
        collections. Only their buckets are read. The arguments are those of `dkmer.compare`.
        """
        report = Report(output, format, metric, threshold, top, force).checked(run)
        given = Given(queries, from_file, samples, per_record, skip_bad)
        request = Request(k=k, scaled=scaled, min_count=min_count, abundance=report.is_weighted)
        check_not_read(output, [self._label, *given.paths])

        def job(runner: Runner) -> Overlaps:
            asked: Any = given.held(request, [(self._label, self._scheme)], runner)
            report.check_size(count := len(asked.names), len(self))
            own: Any = read_at(self._sketches, asked.scheme, runner)
            both = asked.joined([asked, own], asked.scheme)
            matrix = (
                compare_iblts(both, runner, count)
                if isinstance(both, Iblts)
                else group(Search(asked, own), runner)
            )
            return Overlaps(both.scheme, both.names, both.totals, matrix, report.selection, count)

        return Comparison._answered(job, report, run)

    def gather(
        self,
        queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
        output: Destination | None = None,
        *,
        threshold_bp: int = 50_000,
        k: int | None = None,
        scaled: int | None = None,
        min_count: int | None = None,
        from_file: Path | None = None,
        samples: Path | None = None,
        per_record: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Which of these samples each query, a metagenome, is made of: a row for each, by rank.

        The sample that shares most with the query is taken, its k-mers are removed, and so on
        while one shares `threshold_bp` bases or more. Ties go to the smaller sample, then by name.
        The columns have sourmash's names. The other arguments are those of `search`.
        """
        import pandas

        if isinstance(self._sketches, Iblts):
            raise StoreError(f"{self._label} holds IBLTs; gather needs superkmer or fracminhash")
        least = check_int("threshold-bp", threshold_bp, 0)
        given = Given(queries, from_file, samples, per_record, skip_bad)
        check_not_read(output, [self._label, *given.paths])
        check_output(output, force)
        counting = dataclasses.replace(self._sketches.scheme, abundance=True)
        with running(run) as runner:
            request = Request(k=k, scaled=scaled, min_count=min_count)
            asked: Any = given.held(request, [(self._label, counting)], runner)
            flat = dataclasses.replace(asked.scheme, abundance=False)
            own: Any = read_at(self._sketches, flat, runner)
            rows = list(gathering.gather(Search(asked, own), least, runner))
        frame = pandas.DataFrame(rows, columns=list(gathering.COLUMNS))
        write_records(frame, output, force)
        return frame

    def cluster(
        self,
        output: Destination | None = None,
        *,
        threshold: float,
        metric: str = "ani",
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Dereplicate, as `Comparison.cluster` does."""
        Selection(metric, threshold)
        result = self._compared_for(output, metric, force, run)
        return result.cluster(output, threshold=threshold, metric=metric, force=force)

    def tree(
        self,
        output: Destination | None = None,
        *,
        metric: str = "mash",
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> str:
        """The neighbour-joining tree as Newick, as `Comparison.tree` gives it."""
        check_tree(metric, len(self))
        return self._compared_for(output, metric, force, run).tree(
            output, metric=metric, force=force
        )

    def export(self, output: Destination, *, force: bool = False, **run: Unpack[RunOptions]) -> int:
        """Write FracMinHash sketches as a .sig, .sig.gz or .zip for sourmash. Returns how many."""
        if not isinstance(self._sketches, Sketches) or not isinstance(self._scheme, HashScheme):
            raise StoreError(
                f"{self._label} is of {self.method} sketches, which sourmash cannot read; "
                "sketch with --method fracminhash"
            )
        as_zip = (path_of(output) or "").lower().endswith(".zip")
        with open_output(output, force, is_text=not as_zip) as opened, running(run) as runner:
            export_signatures(self._sketches, opened, as_zip, runner)
        return opened.rows

    def _compared_for(
        self, output: Destination | None, metric: str, force: bool, run: RunOptions
    ) -> Comparison:
        check_output(output, force)
        return self.compare(metric=metric, **run)

    def _preview(self) -> tuple[str, list[Any]]:
        rows = zip(self._names[:ROWS], self._sizes[:ROWS].tolist(), strict=True)
        return f"The first {ROWS}" * (len(self) > ROWS), [("sample", "sampled k-mers"), *rows]

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"segments": len(self._sketches.segments)}


def all_against_all(held: Held, report: Report, runner: Runner) -> Overlaps:
    report.check_size(len(held.names), len(held.names))
    matrix = (
        compare_iblts(held, runner)
        if isinstance(held, Iblts)
        else compare_holdings(held, runner)[0]
    )
    return Overlaps(held.scheme, held.names, held.totals, matrix, report.selection)
