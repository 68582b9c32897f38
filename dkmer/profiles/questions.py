"""Put `gather` and `profile` to a collection, for queries of any kind."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from dkmer.checks import check_ani, check_int
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.output import check_output, write_records, write_whole
from dkmer.formats.profiles import Profile
from dkmer.inputs.names import safe_names
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import Destination, RunOptions, SketchOptions, TableOptions, only
from dkmer.profiles.gather import GatherRow, as_sourmash_gives, gather
from dkmer.profiles.profiling import USUAL_ERROR_RATE, Profiler
from dkmer.profiles.read_sets import ReadSets, sketch_read_sets
from dkmer.profiles.reports import ProfileReport
from dkmer.sketches.bucketed.method import BucketMethod
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.sketches.combining import LabelledMethod, with_parameters
from dkmer.sketches.method import Sketches
from dkmer.sketches.mixed_inputs import Inputs, query_density
from dkmer.store.samples import DENSITIES

if TYPE_CHECKING:
    import pandas

_HIGHEST_ERROR_RATE = 0.2
_THRESHOLD_BP = 50_000


def _with_abundances(store: Store[Sketches], command: str) -> LabelledMethod:
    """The queries' abundances count, whether or not the collection has any of its own."""
    method = store.content.scheme
    if not method.has_buckets:
        raise StoreError(
            f"{store.label} holds {method.noun}; {command} needs superkmer or fracminhash"
        )
    labelled = LabelledMethod.of(store.label, store.content)
    return labelled._replace(method=with_parameters(method, abundance=True))


def gather_inputs(
    store: Store[Sketches],
    inputs: Inputs,
    threshold_bp: int | None,
    format: str,
    output: Destination | None,
    force: bool,
    options: RunOptions,
) -> "pandas.DataFrame":
    """A row for each match of each query, by rank."""
    import pandas

    like = _with_abundances(store, "gather")
    if threshold_bp is None:
        bases = store.content.samples.sizes * store.content.scaled
        threshold_bp = int(bases[bases > 0].min(initial=2 * _THRESHOLD_BP)) // 2
    threshold_bp = check_int("threshold-bp", threshold_bp, 0)
    check_output(output, force)
    sketching = only(SketchOptions, options)
    if inputs.files:  # A rare k-mer can be a rare organism's, so none is taken for an error.
        sketching.setdefault("min_count", 1)
    with running(options) as runner:
        queries = inputs.sketches(sketching, runner, like)
        subjects = with_parameters(queries.scheme, abundance=False).convert(store.content, runner)
        genomes = cast(BucketSketches, subjects)
        rows = gather(cast(BucketSketches, queries), genomes, threshold_bp, runner)
        frame = pandas.DataFrame(rows, columns=list(GatherRow._fields))
        if format == "sourmash":
            frame = as_sourmash_gives(frame, genomes, store.label, runner)
    if format == "sourmash":
        write_whole(frame.to_csv(index=False).encode(), output, force)
    else:
        write_records(frame, output, force, only(TableOptions, options).get("columns"))
    summary = f"found {plural(frame['name'].nunique(), 'sample')}"
    if frame["query_name"].nunique() == 1:
        summary += f", with {frame['f_unique_weighted'].sum():.1%} of the query"
    if frame.empty and threshold_bp > 0:
        summary += "; a lower --threshold-bp finds smaller overlaps"
    summarise(summary)
    return frame


def profile_inputs(
    store: Store[Sketches],
    inputs: Inputs,
    min_ani: float,
    error_rate: float | None,
    report: ProfileReport,
    run: RunOptions,
) -> "pandas.DataFrame":
    """Profile the inputs, which are sketched like the genomes, and deliver the report."""
    sketches = store.content
    like = _with_abundances(store, "profile")
    min_ani = check_ani("min-ani", min_ani)
    if error_rate is not None and not 0 <= error_rate <= _HIGHEST_ERROR_RATE:
        raise OptionError(f"error-rate must be from 0 to {_HIGHEST_ERROR_RATE}, not {error_rate}")
    report.check_output(inputs.least_samples)
    profiles: list[Profile] = []
    files: list[str] = []
    with running(run) as runner:
        for read_sets in _read_sets(inputs, like, runner):
            genomes = _no_denser(sketches, read_sets.sketches.scheme.scaled, runner)
            profiler = Profiler(genomes, min_ani, runner)
            profiles += profiler.profiles(_with_error_rates(read_sets, error_rate))
            files += read_sets.sketches.samples.first_files()
    names = safe_names([profile.query_name for profile in profiles])
    profiles = [one._replace(query_name=name) for one, name in zip(profiles, names, strict=True)]
    frame = report.deliver(profiles, dict(zip(names, files, strict=True)))
    summarise(_summary(profiles))
    return frame


def _no_denser(sketches: Sketches, scaled: int, runner: Runner) -> BucketSketches:
    """The genomes, with those that are denser than `scaled` read at that."""
    if sketches.scheme.adaptive and scaled in DENSITIES:
        return cast(BucketSketches, replace(sketches, samples=sketches.samples.coarsened(scaled)))
    method = sketches.scheme.at(max(scaled, int(sketches.scaled.max())))
    return cast(BucketSketches, method.convert(sketches, runner))


def _read_sets(inputs: Inputs, like: LabelledMethod, runner: Runner) -> Iterator[ReadSets]:
    """Those that are sketched already, and then those in files."""
    if inputs.stores or inputs.signatures:
        for store in inputs.stores:
            if (getattr(store.content, "min_count", None) or 1) > 1:
                raise StoreError(f"{store.label} lacks its rare k-mers, which a profile needs")
        sketches = replace(inputs, files=None).sketches({}, runner, like)
        names = abbreviate(sketches.samples.names)
        if not sketches.scheme.abundance:
            raise StoreError(
                f"a profile needs abundances, which not all of {names} have; give the reads"
            )
        warn(f"{names}: a sketch keeps duplicate reads, which lower the ANI; the reads are better")
        yield ReadSets.of_sketches(cast(BucketSketches, sketches.at()))
    if inputs.files:
        with runner.scratch() as scratch:
            files = scratch.readable_twice(inputs.files)
            method = like.method
            if method.adaptive:
                method = method.at(query_density(files, method.k, like.finest, runner))
            read_sets = sketch_read_sets(files, cast(BucketMethod, method), runner)
        yield read_sets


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


def _summary(profiles: list[Profile]) -> str:
    empty = [profile.query_name for profile in profiles if not profile.organisms]
    if len(empty) == len(profiles):
        return f"found none of the genomes in {abbreviate(empty)}"
    if all(np.isnan(one.coverage) for profile in profiles for one in profile.organisms):
        return "the queries show no coverage; for an assembly, use `dkmer search` or `dkmer gather`"
    genomes = {organism.genome for profile in profiles for organism in profile.organisms}
    shares = sorted({f"{profile.unexplained:4.0%}" for profile in profiles})
    unexplained = " to ".join(share.strip() for share in dict.fromkeys([shares[0], shares[-1]]))
    summary = f"found {plural(len(genomes), 'genome')} in {plural(len(profiles), 'read set')}"
    summary += f", and none in {abbreviate(empty)}" if empty else ""
    return f"{summary}; {unexplained} of the reads are unexplained"
