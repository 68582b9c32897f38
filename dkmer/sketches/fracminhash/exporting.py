"""Write a collection as sourmash's signatures."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import BINS, Partial, Piece, merge_partitions
from dkmer.formats.output import Output
from dkmer.formats.sourmash.signature import Signature
from dkmer.formats.sourmash.writing import Entry, json_writer, zip_writer
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import order_by_bin, sort_rows
from dkmer.overlap.layout import REPEATS
from dkmer.overlap.sources import SCANNED_BYTES, HashRange, hash_ranges
from dkmer.sketches.bucketed.segments import BucketReader, BucketSketches
from dkmer.sketches.fracminhash.scheme import hashes_of
from dkmer.sketches.scheme import Scheme
from dkmer.store.scratch import InMemory, Scratch

_Result = TypeVar("_Result")

_SAMPLE, _HASH, _ABUNDANCE = range(3)
_ROW_BYTES = 24
_COPIES = 8


def export_signatures(
    sketches: BucketSketches, output: Output, as_zip: bool, runner: Runner
) -> None:
    with zip_writer(output) if as_zip else json_writer(output) as write:
        _each_signature(sketches, "Writing", partial(Entry.of, for_zip=as_zip), write, runner)


def signature_md5s(sketches: BucketSketches, runner: Runner) -> list[str]:
    """The md5 that sourmash gives each sample."""
    md5s: list[str] = []
    _each_signature(sketches, "Checking", Signature.md5, md5s.extend, runner)
    return md5s


def _each_signature(
    sketches: BucketSketches,
    label: str,
    function: Callable[[Signature], _Result],
    consume: Callable[[list[_Result]], object],
    runner: Runner,
) -> None:
    """A store is in order of hash, so its rows are first shuffled by sample."""
    reader = BucketReader(sketches)
    # A row with an abundance of 0 opens each sample, so that an empty one is written too.
    openings = np.zeros((len(sketches), 3), np.uint64)
    openings[:, _SAMPLE] = np.arange(len(sketches))
    openings, starts = _order_by_sample(openings, len(sketches))
    with runner.scratch() as scratch:
        ranges = hash_ranges(reader, runner, colour_bytes=SCANNED_BYTES)
        partials = [Partial(InMemory(openings), starts)]
        partials += runner.map("Reading", partial(_read_range, reader, scratch), ranges)
        task = partial(_results, sketches.scheme, sketches.samples.names, function)
        merge_partitions(label, partials, task, _ROW_BYTES, _COPIES, runner, consume)


def _order_by_sample(rows: Array, samples: int) -> tuple[Array, Array]:
    bins = rows[:, _SAMPLE] * np.uint64(BINS) // np.uint64(samples)
    return order_by_bin(rows, bins.astype(np.uint16), BINS)


def _read_range(reader: BucketReader, scratch: Scratch, hashes: HashRange) -> Partial:
    scanned = reader.buckets(*hashes).scanned()
    samples = scanned[:, 0] & LOW_HALF
    abundances = (scanned[:, 1] >> REPEATS) + np.uint64(1)
    rows = np.column_stack([samples, hashes_of(scanned), abundances])
    rows, starts = _order_by_sample(rows, reader.sample_count)
    return Partial(scratch.put("hashes", rows), starts)


def _results(
    scheme: Scheme,
    names: list[str],
    function: Callable[[Signature], _Result],
    partition: int,
    pieces: Iterator[Piece],
) -> list[_Result]:
    rows = np.concatenate([piece.rows for piece in pieces])
    sort_rows(rows)
    results = []
    for sample_rows in np.split(rows, np.flatnonzero(rows[:, _ABUNDANCE] == 0))[1:]:
        name = names[sample_rows[0, _SAMPLE]]
        hashes = sample_rows[1:, _HASH]
        abundances = sample_rows[1:, _ABUNDANCE] if scheme.abundance else None
        results.append(function(Signature(name, scheme.k, scheme.scaled, hashes, abundances)))
    return results
