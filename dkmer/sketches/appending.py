"""Append to a collection the samples that it lacks."""

from dataclasses import replace

from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store, make_store
from dkmer.errors import StoreError, warn
from dkmer.inputs.finding import find_samples
from dkmer.messages import plural, summarise
from dkmer.options import InputOptions, InputsLike, RunOptions, SketchOptions, without
from dkmer.sketches.building import build_collection, merge_collection, sketch_key
from dkmer.sketches.combining import are_same, with_parameters
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.mixed_inputs import check_min_count
from dkmer.sketches.registry import COLLECTION, choose_method
from dkmer.sketches.sketch_set import SketchSet
from dkmer.sketches.superkmer.scheme import DEFAULT_SCALED, SuperkmerScheme
from dkmer.store.appender import Appender
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter


def append_samples(
    before: Store[Sketches],
    inputs: InputsLike | None,
    input_options: InputOptions,
    options: SketchOptions,
    target: Target,
    run: RunOptions,
) -> Store[Sketches]:
    """Sketch the samples that a store lacks, with its parameters, and add them as a segment."""
    earlier = before.content
    earlier.scheme.check_matches(options, target.path)
    options = without(options, earlier.scheme.sizing_options)  # The first samples settled those.
    if options.get("sequences") and earlier.genomes is None:
        raise StoreError(
            f"{target.path} keeps no sequences, and an append cannot change that; leave out "
            "--sequences, or sketch all the files into a new store"
        )
    min_count = _min_count_to_append(before, options)
    options = options | {"sequences": earlier.genomes is not None}
    if "min_count" in options or not earlier.drops_errors:
        options |= {"min_count": min_count or 1}
    method = choose_method(options, _method_to_append(before, options))
    earlier = replace(earlier, scheme=method)
    sketching = method.at(method.scaled) if "scaled" in options else method
    appender = Appender(earlier.samples)
    files = appender.unknown(find_samples(inputs, input_options))

    def sketch_new_samples(writer: ArrayWriter, runner: Runner) -> Sketches | None:
        if not files.samples:
            return None
        with runner.scratch() as scratch:
            read = build_collection(sketching, files, options, scratch, runner)
            read = replace(read, scheme=method)
            both = SketchSet.concatenate([earlier, read])
            ids, names = appender.new_among(
                read.samples,
                files.samples,
                lambda new, stored: are_same(both, len(earlier) + new, stored, runner),
            )
            if not len(ids):
                return None
            new = read.select(ids)
            new = replace(new, samples=replace(new.samples, names=names))
            common = earlier.min_count if earlier.min_count == new.min_count else None
            new = replace(new, min_count=common, drops_errors=earlier.drops_errors)
            return merge_collection(new, writer, runner)

    target = target._replace(after=before.manifest, appends=True)
    key = sketch_key(files, sketching, options)
    store = make_store(COLLECTION, sketch_new_samples, target, run, key)
    added = plural(len(store.content) - len(earlier), "sample")
    summarise(f"added {added} to {target.path}, which has {len(store.content):,}")
    return store


def _method_to_append(store: Store[Sketches], options: SketchOptions) -> SketchMethod:
    """The store's own. One from before format version 5 that has the default becomes adaptive."""
    method = store.content.scheme
    is_old = store.manifest and "adaptive" not in store.manifest.fields
    is_default = isinstance(method, SuperkmerScheme) and method.scaled == DEFAULT_SCALED
    if is_old and is_default and "scaled" not in options:
        return with_parameters(method, adaptive=True)
    return method


def _min_count_to_append(store: Store[Sketches], options: SketchOptions) -> int | None:
    """The store's own, except that reads can be added to a store of assemblies."""
    stored = store.content.min_count
    if stored == 1 and (options.get("min_count") or 1) > 1:
        warn(
            f"{store.label} was sketched without --min-count, which now holds for the new samples "
            "only; give it with each later --append of reads"
        )
        return options.get("min_count")
    check_min_count(store, options, "; sketch these into a store of their own, and merge the two")
    return stored or options.get("min_count")
