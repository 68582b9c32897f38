"""Sketch samples into a new collection, or add them to one."""

from functools import partial
from typing import Unpack

from dkmer.api.collection import Collection
from dkmer.api.opening import open_as
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.sequences.samples import InputsLike, Path, find_samples
from dkmer.sketches.combining import compacted, first_of_each_name, joined
from dkmer.sketches.options import Held, Job, Request
from dkmer.store.manifest import root_of
from dkmer.store.scratch import ArrayWriter


def sketch(
    inputs: InputsLike | None = None,
    output: Path | None = None,
    *,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    abundance: bool = False,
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
    skip_bad: bool = False,
    append: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Collection:
    """Sketch samples into the store `output`, or without one into memory.

    Args:
        inputs: Files, folders and URLs; or a mapping from each name to its sequences (str or
            bytes) or files (Path).
        method: superkmer, the default; fracminhash, as sourmash; or iblt, for near-identical
            genomes.
        k: The length of a k-mer, 1 to 64. Default 31.
        m: For superkmer, the length of a minimizer, 1 to 16. Default 15, or k if that is less.
        scaled: Keep one k-mer in so many. Default 100, where 1 makes every result exact; for
            fracminhash 1000; for iblt, one syncmer in so many, default 1.
        abundance: Keep how often a sample has each k-mer, for the weighted metrics.
        decycling: For superkmer, draw minimizers from a decycling set.
        z: For iblt, the length of the z-mers that pick syncmers. Default about k / 4.
        keys: For iblt, syncmers, the default; or kmers, to recover every differing k-mer.
        max_diff: For iblt, by how many keys two samples may differ. Default 2000.
        mutation_rate: For iblt, sets `max_diff` from the share of bases that may differ.
        checksum_bits: For iblt, kept in each cell, 0 to 32. Default 0.
        min_count: Leave out the k-mers that a sample has less often, as in reads.
        from_file: A list of more inputs.
        samples: A sample sheet: on each row a name, then its files.
        per_record: Make a sample of each record instead of each file.
        skip_bad: Leave out, with a warning, the samples that cannot be read.
        append: Add to the store, if there is one, as it was sketched. A sample that it has
            already changes nothing; its name with another sketch is an error.
        force: Replace a store that is there, once the new one is complete.
        run: threads, memory, scratch, scheduler, scheduler_file, quiet and chunk_size.
    """
    request = Request(
        method=method, k=k, m=m, scaled=scaled, abundance=abundance, decycling=decycling, z=z,
        keys=keys, max_diff=max_diff, mutation_rate=mutation_rate, checksum_bits=checksum_bits,
        min_count=min_count,
    )  # fmt: skip
    target, earlier = Collection._target(output, force), None
    if append and (target is None or force):
        raise OptionError("append needs a store as the output, and does not go with force")
    if append and target and root_of(target.path):
        earlier = open_as(target.path, Collection)
        target = target._replace(after=earlier._manifest, appends=True)
        request.check_against(earlier._scheme, target.path)
        if earlier.method == "iblt":  # whose first samples have settled the size
            request.given.pop("mutation_rate", None)
    scheme = request.scheme(earlier._scheme if earlier else None)
    found = find_samples(inputs, from_file, samples, per_record, skip_bad)
    job = request.job(found, scheme)
    made = partial(_new_samples, earlier._sketches, job) if earlier else job
    collection = Collection._made(made, target, run, request.key(found, scheme))
    collection._earlier = len(earlier) if earlier else 0
    return collection


def _new_samples(earlier: Held, sketch: Job, writer: ArrayWriter, runner: Runner) -> Held | None:
    with runner.scratch() as scratch:
        held = joined([earlier, sketch(scratch, runner)], earlier.scheme, runner)
        kept = first_of_each_name(held, "nothing was added; --samples gives other names", runner)
        new = kept[len(earlier.names) :]
        return compacted(held.select(new), writer, runner) if len(new) else None
