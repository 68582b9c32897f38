"""Build and merge a collection: its sketches, and its whole genomes if it keeps them."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

from dkmer.checks import check_int
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.samples import SampleFiles
from dkmer.messages import abbreviate
from dkmer.options import RunOptions, SketchOptions, without
from dkmer.sketches.combining import LabelledMethod, are_same, combine, common_method
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.registry import COLLECTION
from dkmer.store.draft import Target
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter


def sketch_key(files: SampleFiles, method: SketchMethod, options: SketchOptions) -> Any:
    """All that a sketch depends on, however its parameters were chosen."""
    others = without(options, method.parameters())
    return files.key(method, sorted(others.items()))


def build_collection(
    method: SketchMethod,
    files: SampleFiles,
    options: SketchOptions,
    writer: ArrayWriter | None,
    runner: Runner,
) -> Sketches:
    """Sketch samples as one segment, whose arrays go to `writer` or else stay in scratch space."""
    min_count = options.get("min_count") or 1
    if not options.get("sequences"):
        sketches = method.build(files, options, writer or runner.scratch(), runner)
        drops_errors = method.drops_errors and "min_count" not in options
        return replace(sketches, min_count=min_count, drops_errors=drops_errors)
    check_no_min_count(options)
    from dkmer.assembly.isolates import read_isolates

    scratch = runner.scratch()
    with contextlib.ExitStack() as ending:
        if writer is not None:
            ending.enter_context(scratch)
        # The genomes come first, so that reads are sketched as their unitigs.
        isolates = read_isolates(files, scratch, runner, with_details=True)
        genomes = isolates.genomes
        sketches = sketch_genomes(
            method, genomes, isolates.describe(), options, writer or scratch, runner
        )
        return replace(sketches, genomes=genomes.rewrite(writer, runner)) if writer else sketches


def check_no_min_count(options: SketchOptions) -> None:
    if (options.get("min_count") or 1) > 1:
        raise OptionError(
            "--min-count does not go with aligning or with --sequences; there reads are assembled, "
            "with a cut-off that comes from their depth"
        )


def sketch_genomes(
    method: SketchMethod,
    genomes: GenomeSet,
    samples: SampleTable,
    options: SketchOptions,
    writer: ArrayWriter,
    runner: Runner,
) -> Sketches:
    """Sketch genomes that have been read, and keep them."""
    from dkmer.genomes.replaying import PackedSamples

    sketches = method.build(PackedSamples(genomes, samples), options, writer, runner)
    samples = replace(sketches.samples, bases=genomes.bases)
    return replace(sketches, samples=samples, genomes=genomes, min_count=1)


def merge_collection(sketches: Sketches, writer: ArrayWriter, runner: Runner) -> Sketches:
    """Write the same samples again as one segment."""
    merged = sketches.scheme.merge(sketches, writer, runner)
    return replace(
        merged,
        samples=replace(sketches.samples, totals=merged.samples.totals),
        genomes=sketches.genomes and sketches.genomes.rewrite(writer, runner),
        min_count=sketches.min_count,
        drops_errors=sketches.drops_errors,
    )


def copy_selected(
    store: Store[Sketches], ids: list[int], target: Target | None, run: RunOptions
) -> Store[Sketches]:
    """Some of a store's samples. Without a target, nothing is copied."""
    selected = store.content.select(ids)
    if target is None:
        return Store(COLLECTION, selected)
    job = partial(merge_collection, selected)
    return make_store(COLLECTION, job, target, run, selected.fingerprint())


def join_collections(
    stores: list[Store[Sketches]], target: Target | None, scaled: int | None, run: RunOptions
) -> Store[Sketches]:
    """Make one segment of several collections, with each sample once."""
    methods = [LabelledMethod.of(store.label, store.content) for store in stores]
    common = common_method(
        methods, "merge", None if scaled is None else check_int("scaled", scaled, 1)
    )
    _check_all_keep_sequences_or_none(stores)
    _warn_of_other_min_counts(stores)
    for store, (_, method, finest, _) in zip(stores, methods, strict=True):
        loses_kmers = finest != common.scaled and not common.adaptive
        if method.abundance != common.abundance:
            flat = next(other.label for other in methods if not other.method.abundance)
            raise StoreError(
                f"cannot merge {store.label}, which has abundances, with {flat}, which has none; "
                "sketch them alike"
            )
        if loses_kmers and scaled is None:
            warn(f"{store.label} has scaled {finest}; it is merged at {common.scaled}")
        if target and store.is_at(target):
            if loses_kmers:
                raise StoreError(f"{target.path} would lose k-mers; merge into another store")
            target = store.replaced_by(target)
    sets = [store.content for store in stores]

    def job(writer: ArrayWriter, runner: Runner) -> Sketches:
        combined = combine(sets, common, runner)
        kept = combined.samples.first_of_each_name(
            partial(are_same, combined, runner=runner),
            "to keep both, sketch one under another name",
        )
        return merge_collection(combined.select(kept), writer, runner)

    fingerprints = [sketches.fingerprint() for sketches in sets]
    key = [fingerprints, common] if all(fingerprints) else None
    return make_store(COLLECTION, job, target, run, key)


def _check_all_keep_sequences_or_none(stores: list[Store[Sketches]]) -> None:
    labels = {store.content.genomes is not None: store.label for store in stores}
    if len(labels) > 1:
        raise StoreError(
            f"cannot merge {labels[True]}, which keeps its sequences, with {labels[False]}, which "
            "does not; sketch them alike"
        )


def _warn_of_other_min_counts(stores: list[Store[Sketches]]) -> None:
    labels = {store.content.min_count: store.label for store in stores if store.content.min_count}
    if len(labels) > 1:
        each = abbreviate([f"{label} with {count}" for count, label in labels.items()])
        warn(f"the stores differ in --min-count ({each}), so give it with each later --append")
