"""Make a collection of sourmash's signatures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dkmer.engine.planning import rebatched
from dkmer.engine.reading import portable
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Partial
from dkmer.engine.threads import stop_if_abandoned
from dkmer.engine.worker_faults import check_seen_here
from dkmer.errors import InputError, warn
from dkmer.formats.sourmash.reading import Census, Member, members_of, read_signatures
from dkmer.inputs.names import safe_names
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import MOST_K
from dkmer.kernels.sorting import sort_rows
from dkmer.messages import abbreviate, plural
from dkmer.sequences.sources import Source, check_all_unchanged
from dkmer.sketches.bucketed.building import COPIES, PARTIAL_BYTES, Merger, bin_starts
from dkmer.sketches.fracminhash.method import FracMinHashMethod
from dkmer.sketches.fracminhash.scheme import hashes_of, rows_of
from dkmer.sketches.sketch_set import SketchSet
from dkmer.store.details import Details, InputFile
from dkmer.store.scratch import ArrayWriter, Scratch, Stored


class _File(NamedTuple):
    """A signature file, or some of the members of a zip."""

    number: int
    source: Source
    members: list[Member] | None


class _Sample(NamedTuple):
    name: str
    scaled: int
    has_abundances: bool
    file: int
    """The number of its file among the inputs."""
    sketched_from: str


class _TaskResult(NamedTuple):
    """The samples that a task read. Its rows number them from 0."""

    samples: list[_Sample]
    batches: list[Stored]
    census: Census


def import_signatures(
    sources: Sequence[Source], k: int | None, writer: ArrayWriter, runner: Runner
) -> SketchSet[Any]:
    """One segment of the scaled DNA sketches of size k, at the coarsest scaled among them."""
    census = Census.empty()
    files = [InputFile.all_of([source]) for source in sources]
    label = abbreviate([source.label for source in sources], 3)
    with runner.scratch() as scratch:
        copies = [scratch.copy_of(one) if one.size is None else one for one in sources]
        tasks = _plan(portable(copies, scratch, runner), k, census, runner)
        _check_one_size(census, k, label)
        batch_bytes = min(runner.task_memory // COPIES, PARTIAL_BYTES)
        results = runner.map("Reading", partial(_read, k, scratch, batch_bytes), tasks)
        check_all_unchanged(sources)
        samples: list[_Sample] = []
        batches: list[Stored] = []
        ids: list[Array] = []
        for result in results:
            census.add(result.census)
            batches += result.batches
            ids += [len(samples) + np.arange(len(result.samples))] * len(result.batches)
            samples += result.samples
        method = _method_for(samples, census, k, label)
        binned = runner.map("Sorting", partial(_sort_into_bins, method, scratch), batches)
        partials = [one._replace(sample_ids=own) for one, own in zip(binned, ids, strict=True)]
        names = safe_names([sample.name for sample in samples])
        sketches = Merger(method, len(names), writer).merge(partials, names, 1, runner)
    details = Details.of_files([_origin(sample) or files[sample.file] for sample in samples])
    return replace(sketches, samples=sketches.samples.with_details(details))


def _origin(sample: _Sample) -> tuple[InputFile, ...]:
    """The sequence file that a signature names, of which nothing else is known."""
    path = sample.sketched_from
    return (InputFile(path, path, None, ""),) if path else ()


def _plan(
    sources: list[Source], k: int | None, census: Census, runner: Runner
) -> list[list[_File]]:
    """Each task has to read a zip's list of files anew, so there are few tasks."""
    files: list[_File] = []
    for number, source in enumerate(sources):
        members = members_of(source, k, census)
        if members is None:
            files.append(_File(number, source, None))
            continue
        step = len(members) // (4 * runner.workers) + 64
        starts = range(0, len(members), step)
        files += [_File(number, source, members[at : at + step]) for at in starts]
    step = len(files) // (16 * runner.workers) + 1
    return [files[at : at + step] for at in range(0, len(files), step)]


def _read(k: int | None, scratch: Scratch, batch_bytes: int, files: list[_File]) -> _TaskResult:
    samples: list[_Sample] = []
    census = Census.empty()

    def rows_of_each_sample() -> Iterator[Array]:
        for number, source, members in files:
            check_seen_here(source)
            for signature in read_signatures(source, members, k, census):
                stop_if_abandoned()
                yield rows_of(signature.hashes, len(samples), signature.abundances)
                has_abundances = signature.abundances is not None
                samples.append(
                    _Sample(
                        signature.name, signature.scaled, has_abundances, number, signature.filename
                    )
                )

    batches = [
        scratch.put("hashes", rows) for rows in rebatched(rows_of_each_sample(), batch_bytes)
    ]
    return _TaskResult(samples, batches, census)


def _check_one_size(census: Census, k: int | None, label: str) -> None:
    if k is None and len(census.sizes) > 1:
        sizes = abbreviate([str(size) for size in sorted(census.sizes)], 10)
        raise InputError(f"{label}: there are sketches of k {sizes}; choose one with -k")


def _method_for(
    samples: list[_Sample], census: Census, k: int | None, label: str
) -> FracMinHashMethod:
    """The parameters that suit all the samples. It warns of whatever is lost."""
    _check_one_size(census, k, label)
    skipped = [f"{count:,} {kind}" for kind, count in sorted(census.skipped.items())]
    if not samples:
        wanted = f" of k {k}" if k else ""
        others = skipped + [f"k {size}" for size in sorted(census.sizes)]
        instead = f"; it has {', '.join(others)}" if others else ""
        raise InputError(f"{label}: no scaled DNA sketch{wanted}{instead}")
    if skipped:
        warn(f"{label}: skipped the sketches that dkmer cannot use: {', '.join(skipped)}")
    if census.changed:
        changed = abbreviate(census.changed)
        warn(f"{label}: damaged or edited, since the md5 does not match: {changed}")
    finest = min(sample.scaled for sample in samples)
    coarsest = max(sample.scaled for sample in samples)
    if finest < coarsest:
        warn(f"{label}: scaled is {finest:,} to {coarsest:,}; all are kept at the last")
    flat = sum(not sample.has_abundances for sample in samples)
    if 0 < flat < len(samples):
        warn(
            f"{label}: abundances were left out, since there are none for {plural(flat, 'sample')}"
        )
    size = k or min(census.sizes)
    if not 1 <= size <= MOST_K:
        raise InputError(f"{label}: its k is {size}, and dkmer's is 1 to {MOST_K}")
    return FracMinHashMethod(size, coarsest, abundance=not flat)


def _sort_into_bins(method: FracMinHashMethod, scratch: Scratch, batch: Stored) -> Partial:
    rows = batch.read()
    rows = rows.compress(hashes_of(rows) <= method.max_hash, axis=0)
    if not method.abundance:
        rows[:, 1] = 0
    sort_rows(rows)
    return Partial(scratch.put("partial", rows), bin_starts(rows, method))
