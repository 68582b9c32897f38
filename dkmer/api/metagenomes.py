"""The questions that a collection answers about read sets."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np

from dkmer.api.docstrings import documented
from dkmer.api.listing import KmerLister
from dkmer.api.result import store_of
from dkmer.checks import check_fraction, check_int
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.output import (
    Destination,
    check_not_read,
    check_output,
    open_output,
    write_records,
)
from dkmer.formats.profiles import Profile
from dkmer.inputs.names import safe_names
from dkmer.inputs.samples import InputsLike, Path
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import InputOptions, SketchOptions
from dkmer.profiles.gather import GatherRow, as_sourmash_gives, gather
from dkmer.profiles.profiling import USUAL_ERROR_RATE, Profiler
from dkmer.profiles.read_sets import ReadSets, sketch_read_sets
from dkmer.profiles.reports import ProfileReport
from dkmer.sketches.bucketed.method import BucketMethod
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.sketches.combining import LabelledMethod, with_parameters
from dkmer.sketches.mixed_inputs import Inputs

if TYPE_CHECKING:
    import pandas

_HIGHEST_ERROR_RATE = 0.2


class MetagenomeIndex(KmerLister):
    """Says which of its samples are in a metagenome."""

    @documented
    def gather(
        self,
        queries: "InputsLike | KmerLister | Iterable[Path | KmerLister] | None" = None,
        output: Destination | None = None,
        *,
        threshold_bp: int = 50_000,
        format: str = "table",
        k: int | None = None,
        scaled: int | None = None,
        min_count: int | None = None,
        from_file: Path | None = None,
        samples: Path | None = None,
        per_record: bool = False,
        whole_title: bool = False,
        paired: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Say which of these samples each query, a metagenome, is made of.

        The sample that shares most with the query is taken, its k-mers are removed from the query,
        and so on. Ties go to the smaller sample, then by name.

        Args:
            threshold_bp: Stop when no sample shares this many more bases with the query.
            format: table, or sourmash for all the columns of its `gather`, with commas.
            k: The length of a k-mer. If it is given, it must be the collection's.
            scaled: Use one k-mer in this many, if that is fewer than the collection has.

        Returns:
            A frame with a row for each match, by rank. The columns have sourmash's names.

        Raises:
            InputError: A query is missing, damaged or not DNA.
            StoreError: The collection holds IBLTs, the queries were sketched otherwise, or the
                output cannot be written.
        """
        import pandas

        options = SketchOptions.among(locals())
        like = self._with_abundances("gather")
        if format not in ("table", "sourmash"):
            raise OptionError(f"unknown format {format!r}; choose from table, sourmash")
        threshold_bp = check_int("threshold-bp", threshold_bp, 0)
        inputs = Inputs.find(queries, InputOptions.among(locals()), store_of)
        check_not_read(output, [like.label, *inputs.paths])
        check_output(output, force)
        with running(run) as runner:
            asked = inputs.sketches(options, runner, like)
            subjects = with_parameters(asked.scheme, abundance=False).convert(
                self._sketches, runner
            )
            genomes = cast(BucketSketches, subjects)
            rows = gather(cast(BucketSketches, asked), genomes, threshold_bp, runner)
            frame = pandas.DataFrame(rows, columns=list(GatherRow._fields))
            if format == "sourmash":
                frame = as_sourmash_gives(frame, genomes, like.label, runner)
        if format == "sourmash" and output is not None:
            with open_output(output, force) as opened:
                opened.write(opened.pack(frame.to_csv(index=False).encode()))
        else:
            write_records(frame, output, force)
        return frame

    @documented
    def profile(
        self,
        queries: "InputsLike | KmerLister | Iterable[Path | KmerLister] | None" = None,
        output: Destination | None = None,
        *,
        min_ani: float = 0.95,
        taxonomy: Path | Iterable[Path] | None = None,
        format: str = "table",
        error_rate: float | None = None,
        from_file: Path | None = None,
        samples: Path | None = None,
        paired: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Say which of these genomes each read set holds, how close they are, and how abundant.

        ANI is corrected for low coverage, by the model of sylph (Shaw and Yu, 2024). Of several
        strains of one species, only the closest is listed.

        Args:
            queries: Files of reads, or a mapping from each read set's name to its reads or files.
                Sketches with abundances serve too, but their duplicate reads count.
            output: Where to write the text. For the kreports of several read sets it is a folder.
            min_ani: List the genomes that are at least this close to an organism in the reads.
            taxonomy: One or more files of lineages, as sourmash or GTDB has them. Or "metadata",
                or the heading of a column, for lineages from the genomes' sample sheet.
            format: How the output is written: table, kreport, cami or sylph.
            error_rate: The share of wrong bases in the reads. By default it is measured, or else
                taken from their qualities.

        Returns:
            A frame of `query_name`, `name`, `ani`, `naive_ani`, `coverage`, `taxonomic_abundance`
            and `sequence_abundance`, and with a taxonomy `lineage`. What could not be estimated is
            NaN. Its ``attrs["unexplained"]`` has each read set's share of unexplained reads.

        Raises:
            InputError: A read set or a file of lineages is missing or damaged.
            OptionError: An option is out of range, or the format needs a taxonomy.
            StoreError: The collection holds IBLTs, sketched queries lack abundances, or the output
                cannot be written.
        """
        like = self._with_abundances("profile")
        check_fraction("min-ani", min_ani)
        if error_rate is not None and not 0 <= error_rate <= _HIGHEST_ERROR_RATE:
            raise OptionError(
                f"error-rate must be from 0 to {_HIGHEST_ERROR_RATE}, not {error_rate}"
            )
        report = ProfileReport.of(self._samples, taxonomy, format, output, force)
        inputs = Inputs.find(queries, InputOptions.among(locals()), store_of)
        lineage_files = report.taxonomy.paths if report.taxonomy else []
        check_not_read(output, [like.label, *inputs.paths, *lineage_files])
        report.check_output(inputs.least_samples)
        profiles: list[Profile] = []
        files: list[str] = []
        with running(run) as runner:
            for read_sets in _read_sets(inputs, like, runner):
                scaled = read_sets.sketches.scheme.scaled
                method = with_parameters(self._sketches.scheme, scaled=scaled)
                genomes = cast(BucketSketches, method.convert(self._sketches, runner))
                profiler = Profiler(genomes, min_ani, runner)
                profiles += profiler.profiles(_with_error_rates(read_sets, error_rate))
                files += read_sets.sketches.samples.first_files()
        names = safe_names([profile.query_name for profile in profiles])
        profiles = [
            one._replace(query_name=name) for one, name in zip(profiles, names, strict=True)
        ]
        frame = report.deliver(profiles, dict(zip(names, files, strict=True)))
        summarise(_summary(profiles, like.label))
        return frame

    def _with_abundances(self, command: str) -> LabelledMethod:
        """The queries' abundances count, whether or not the collection has any of its own."""
        label = self._store.label
        method = self._sketches.scheme
        if not method.has_buckets:
            raise StoreError(
                f"{label} holds {method.noun}; {command} needs superkmer or fracminhash"
            )
        return LabelledMethod(label, with_parameters(method, abundance=True))


def _read_sets(inputs: Inputs, like: LabelledMethod, runner: Runner) -> Iterator[ReadSets]:
    """Those that are sketched already, and then those in files."""
    if inputs.stores or inputs.signatures:
        for store in inputs.stores:
            if (getattr(store.content, "min_count", None) or 1) > 1:
                raise StoreError(f"{store.label} lacks its rare k-mers, which a profile needs")
        sketches = replace(inputs, files=None).sketches(SketchOptions(), runner, like)
        names = abbreviate(sketches.samples.names)
        if not sketches.scheme.abundance:
            raise StoreError(
                f"a profile needs abundances, which not all of {names} have; give the reads"
            )
        warn(f"{names}: a sketch keeps duplicate reads, which lower the ANI; the reads are better")
        yield ReadSets.of_sketches(cast(BucketSketches, sketches))
    if inputs.files:
        yield sketch_read_sets(inputs.files, cast(BucketMethod, like.method), runner)


def _with_error_rates(read_sets: ReadSets, given: float | None) -> ReadSets:
    if given is not None:
        return read_sets._replace(error_rates=np.full(len(read_sets.sketches), float(given)))
    samples = read_sets.sketches.samples
    unknown = np.flatnonzero(np.isnan(read_sets.error_rates) & (samples.sizes > 0))
    if len(unknown):
        warn(
            f"{abbreviate([samples.names[one] for one in unknown])}: nothing shows the reads' "
            f"error rate, so it is taken to be {USUAL_ERROR_RATE}; --error-rate sets another"
        )
    return read_sets


def _summary(profiles: list[Profile], label: str) -> str:
    empty = [profile.query_name for profile in profiles if not profile.organisms]
    if len(empty) == len(profiles):
        return f"found none of the genomes of {label} in {abbreviate(empty)}"
    genomes = {organism.genome for profile in profiles for organism in profile.organisms}
    shares = sorted({f"{profile.unexplained:4.0%}" for profile in profiles})
    unexplained = " to ".join(share.strip() for share in dict.fromkeys([shares[0], shares[-1]]))
    summary = f"found {plural(len(genomes), 'genome')} in {plural(len(profiles), 'read set')}"
    summary += f", and none in {abbreviate(empty)}" if empty else ""
    return f"{summary}; {unexplained} of the reads are unexplained"
