"""From sourmash's signatures to a collection, and back."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import rebatched
from dkmer.engine.reading import portable
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import BINS, Partial, Piece, merge_partitions
from dkmer.engine.threads import stop_if_abandoned
from dkmer.errors import InputError, warn
from dkmer.formats.output import Output
from dkmer.formats.sourmash import (
    Census,
    Entry,
    Member,
    Signature,
    members_of,
    read_signatures,
    signature_writer,
)
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import MOST_K
from dkmer.kernels.sorting import order_by_bin, sort_rows
from dkmer.messages import abbreviate, plural
from dkmer.overlap.all_against_all import SCANNED_BYTES, hash_ranges
from dkmer.overlap.layout import REPEATS
from dkmer.sequences.names import safe_names
from dkmer.sequences.sources import Source
from dkmer.sketches.bucketed.building import COPIES, PARTIAL_BYTES, bin_starts, merge_scanned
from dkmer.sketches.bucketed.segments import Sketches
from dkmer.sketches.fracminhash.scheme import HashScheme, hashes_of, rows_of
from dkmer.store.samples import BucketScheme
from dkmer.store.scratch import ArrayWriter, InMemory, Scratch, Stored

_File = tuple[Source, list[Member] | None]


class _Read(NamedTuple):
    """What a task found: each sketch's name, scaled and whether it has abundances; and the rows."""

    samples: list[tuple[str, int, bool]]
    rows: list[Stored]
    census: Census


def import_signatures(
    sources: Sequence[Source], k: int | None, writer: ArrayWriter, runner: Runner
) -> Sketches:
    """One segment of the scaled DNA sketches of size k, at the coarsest scaled among them."""
    census, label = Census.empty(), abbreviate([source.label for source in sources], 3)
    with runner.scratch() as scratch:
        sources = [scratch.copy_of(one) if one.size is None else one for one in sources]
        tasks = _share_out(portable(sources, scratch, runner), k, census, runner)
        _check_sizes(census, k, label)
        size = min(runner.task_memory // COPIES, PARTIAL_BYTES)
        reads = runner.map("Reading", partial(_read, k, scratch, size), tasks)
        for read in reads:
            census.add(read.census)
        samples = [sample for read in reads for sample in read.samples]
        scheme = _scheme(samples, census, k, label)
        firsts = np.cumsum([0, *(len(read.samples) for read in reads)]).tolist()
        owned = [
            (rows, own) for r, own in zip(reads, pairwise(firsts), strict=True) for rows in r.rows
        ]
        cells = runner.map("Sorting", partial(_in_cells, scheme, scratch), [r for r, _ in owned])
        partials = [
            Partial(*one, np.arange(*own)) for one, (_, own) in zip(cells, owned, strict=True)
        ]
        names = safe_names([name for name, _, _ in samples])
        return merge_scanned(partials, names, scheme, 1, writer, runner)


def _share_out(
    sources: list[Source], k: int | None, census: Census, runner: Runner
) -> list[list[_File]]:
    """Each task reads a zip's list of files anew, so there are few tasks."""
    files: list[_File] = []
    for source in sources:
        if (members := members_of(source, k, census)) is None:
            files.append((source, None))
        else:
            step = len(members) // (4 * runner.workers) + 64
            files += [(source, members[at : at + step]) for at in range(0, len(members), step)]
    step = len(files) // (16 * runner.workers) + 1
    return [files[at : at + step] for at in range(0, len(files), step)]


def _read(k: int | None, scratch: Scratch, size: int, files: list[_File]) -> _Read:
    read = _Read([], [], Census.empty())

    def rows() -> Iterator[Array]:
        for source, members in files:
            for one in read_signatures(source, members, k, read.census):
                stop_if_abandoned()
                yield rows_of(one.hashes, len(read.samples), one.abundances)
                read.samples.append((one.name, one.scaled, one.abundances is not None))

    read.rows.extend(scratch.put("hashes", some_rows) for some_rows in rebatched(rows(), size))
    return read


def _check_sizes(census: Census, k: int | None, label: str) -> None:
    if k is None and len(census.sizes) > 1:
        sizes = abbreviate([str(size) for size in sorted(census.sizes)], 10)
        raise InputError(f"{label}: there are sketches of k {sizes}; choose one with -k")


def _scheme(
    samples: list[tuple[str, int, bool]], census: Census, k: int | None, label: str
) -> HashScheme:
    _check_sizes(census, k, label)
    skipped = ", ".join(f"{count:,} {kind}" for kind, count in sorted(census.skipped.items()))
    if not samples:
        others = [skipped, *(f"k {size}" for size in sorted(census.sizes))]
        there = f"; it has {', '.join(filter(None, others))}" * any(others)
        raise InputError(f"{label}: no scaled DNA sketch{f' of k {k}' * bool(k)}{there}")
    if skipped:
        warn(f"{label}: skipped the sketches that dkmer cannot use: {skipped}")
    if census.changed:
        warn(
            f"{label}: damaged or edited, since the md5 does not match: {abbreviate(census.changed)}"
        )
    _, scales, counted_ones = zip(*samples, strict=True)
    if min(scales) < max(scales):
        warn(f"{label}: scaled is {min(scales):,} to {max(scales):,}; all are kept at the last")
    if any(counted_ones) and not all(counted_ones):
        lacking = plural(counted_ones.count(False), "sample")
        warn(f"{label}: abundances were left out, since there are none for {lacking}")
    size = k or min(census.sizes)
    if not 1 <= size <= MOST_K:
        raise InputError(f"{label}: its k is {size}, and dkmer's is 1 to {MOST_K}")
    return HashScheme(size, max(scales), all(counted_ones))


def _in_cells(scheme: HashScheme, scratch: Scratch, stored: Stored) -> tuple[Stored, Array]:
    rows = stored.read()
    rows = rows.compress(hashes_of(rows) <= scheme.max_hash, axis=0)
    rows[:, 1] *= np.uint64(scheme.abundance)
    sort_rows(rows)
    return scratch.put("partial", rows), bin_starts(rows, scheme)


def export_signatures(sketches: Sketches, output: Output, as_zip: bool, runner: Runner) -> None:
    """A store is in order of hash, so its rows are shuffled by sample."""
    # A row with an abundance of 0 opens each sample, even an empty one.
    openings = np.zeros((len(sketches.names), 3), np.uint64)
    openings[:, 0] = np.arange(len(openings))
    with runner.scratch() as scratch, signature_writer(output, as_zip) as write:
        ranges = hash_ranges(sketches, runner, colour_bytes=SCANNED_BYTES)
        partials = runner.map("Reading", partial(_spread, sketches, scratch), ranges)
        rows, starts = _by_sample(openings, len(openings))
        task = partial(_entries, sketches.scheme, sketches.names, as_zip)
        merge_partitions(
            "Writing", [Partial(InMemory(rows), starts), *partials], task, 24, 8, runner, write
        )


def _by_sample(rows: Array, samples: int) -> tuple[Array, Array]:
    cells = rows[:, 0] * np.uint64(BINS) // np.uint64(samples)
    return order_by_bin(rows, cells.astype(np.uint16), BINS)


def _spread(sketches: Sketches, scratch: Scratch, hashes: tuple[int, int]) -> Partial:
    """Rows of a sample, a hash and its abundance."""
    rows = sketches.buckets(*hashes).scanned()
    columns = rows[:, 0] & LOW_HALF, hashes_of(rows), (rows[:, 1] >> REPEATS) + np.uint64(1)
    ordered, starts = _by_sample(np.column_stack(columns), len(sketches.names))
    return Partial(scratch.put("hashes", ordered), starts)


def _entries(
    scheme: BucketScheme, names: list[str], as_zip: bool, _: int, pieces: Iterator[Piece]
) -> list[Entry]:
    rows = np.concatenate([piece.rows for piece in pieces])
    sort_rows(rows)
    entries = []
    for own in np.split(rows, np.flatnonzero(rows[:, 2] == 0))[1:]:
        counts = own[1:, 2] if scheme.abundance else None
        signature = Signature(names[own[0, 0]], scheme.k, scheme.scaled, own[1:, 1], counts)
        entries.append(Entry.of(signature, as_zip))
    return entries
