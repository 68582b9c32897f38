"""Sketch samples into a new collection, or add them to one."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from dkmer.api.collection import Collection
from dkmer.api.docstrings import documented
from dkmer.api.result import store_of
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, warn
from dkmer.inputs.finding import find_samples
from dkmer.inputs.samples import InputsLike, Path, SampleFiles
from dkmer.messages import plural, summarise
from dkmer.options import InputOptions, SketchOptions
from dkmer.sketches.appending import Appender
from dkmer.sketches.building import build_collection, merge_collection
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.mixed_inputs import check_has_genomes, check_min_count
from dkmer.sketches.registry import COLLECTION, choose_method
from dkmer.store.draft import Target
from dkmer.store.manifest import root_of
from dkmer.store.scratch import ArrayWriter


@documented
def sketch(
    inputs: InputsLike | None = None,
    output: Path | None = None,
    *,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    abundance: bool = False,
    sequences: bool = False,
    decycling: bool = False,
    z: int | None = None,
    keys: str | None = None,
    max_diff: int | None = None,
    mutation_rate: float | None = None,
    checksum_bits: int | None = None,
    min_count: int | None = None,
    from_file: Path | None = None,
    samples: Path | None = None,
    per_record: bool = False,
    whole_title: bool = False,
    paired: bool = False,
    skip_bad: bool = False,
    append: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Collection:
    """Sketch samples into a collection.

    Args:
        output: The store to write. Without one, the collection stays in memory.
        append: Add to the store if there is one, with the parameters that it was sketched with.
            A sample that it has already changes nothing, and a file of the same path, size and
            time is not read again.

    Returns:
        The collection. After an append it has the earlier samples too.

    Raises:
        InputError: An input is missing, damaged or not DNA; or the store has another sample
            under one of these names.
        OptionError: An option is out of range, or does not go with the method.
        StoreError: The store exists, cannot be written, or was sketched otherwise.

    Example:
        >>> dkmer.sketch({"a": "GATTACAGGT"}, "genomes.zarr", k=5, scaled=1).names
        ['a']
        >>> dkmer.sketch({"b": ["GATTACA", "CCATGG"]}, "genomes.zarr", append=True).names
        ['a', 'b']
    """
    options = SketchOptions.among(locals())
    input_options = InputOptions.among(locals())
    target = COLLECTION.target(output, force)
    if append and (target is None or force):
        raise OptionError("append needs a store as the output, and does not go with force")
    if append and target and root_of(target.path):
        return _append(inputs, input_options, options, target, run)
    chosen = choose_method(options)
    files = find_samples(inputs, input_options)
    job = partial(build_collection, chosen, files, options)
    store = make_store(COLLECTION, job, target, run, _key(files, chosen, options))
    collection = Collection(store)
    kmers = plural(int(collection.sizes.sum()), "sampled k-mer")
    summarise(f"sketched {plural(len(collection), 'sample')}, {kmers}, into {output or 'memory'}")
    return collection


def _append(
    inputs: InputsLike | None,
    input_options: InputOptions,
    options: SketchOptions,
    target: Target,
    run: RunOptions,
) -> Collection:
    before = store_of(target.path, COLLECTION)
    earlier: Sketches = before.content
    earlier.scheme.check_matches(options, target.path)
    options = options.without(earlier.scheme.sizing_options)  # The first samples settled those.
    if options.sequences:
        check_has_genomes(before)
    min_count = _min_count_to_append(before, options)
    options = replace(options, sequences=earlier.genomes is not None, min_count=min_count)
    method = choose_method(options, earlier.scheme)
    appender = Appender(earlier)
    files = appender.unknown(find_samples(inputs, input_options))

    def sketch_new_samples(writer: ArrayWriter, runner: Runner) -> Sketches | None:
        if not files.samples:
            return None
        with runner.scratch() as scratch:
            read = build_collection(method, files, options, scratch, runner)
            new = appender.new_among(read, files, runner)
            if new is None:
                return None
            common = earlier.min_count if earlier.min_count == new.min_count else None
            return merge_collection(replace(new, min_count=common), writer, runner)

    target = target._replace(after=before.manifest, appends=True)
    key = _key(files, method, options)
    collection = Collection(make_store(COLLECTION, sketch_new_samples, target, run, key))
    added = plural(len(collection) - len(earlier), "sample")
    summarise(f"added {added} to {target.path}, which has {len(collection):,}")
    return collection


def _min_count_to_append(store: Store[Sketches], options: SketchOptions) -> int | None:
    """The store's own, except that reads can be added to a store of assemblies."""
    stored = store.content.min_count
    if stored == 1 and (options.min_count or 1) > 1:
        warn(
            f"{store.label} was sketched without --min-count, which now holds for the new samples "
            "only; give it with each later --append of reads"
        )
        return options.min_count
    check_min_count(store, options, "; sketch these into a store of their own, and merge the two")
    return stored or options.min_count


def _key(files: SampleFiles, method: SketchMethod, options: SketchOptions) -> Any:
    """All that a sketch depends on, however its parameters were chosen."""
    others = options.without(method.parameters())
    return files.key(method, sorted(others.given.items()))
