"""Write a collection as sourmash's signatures."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import BINS, Partial, Piece, merge_partitions
from dkmer.formats.output import Output
from dkmer.formats.sourmash.signature import Signature
from dkmer.formats.sourmash.writing import Entry, signature_writer
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import order_by_bin, sort_rows
from dkmer.overlap.layout import REPEATS
from dkmer.overlap.sources import SCANNED_BYTES, HashRange, hash_ranges
from dkmer.sketches.bucketed.segments import BucketReader, BucketSketches
from dkmer.sketches.fracminhash.scheme import hashes_of
from dkmer.sketches.scheme import Scheme
from dkmer.store.scratch import InMemory, Scratch

_SAMPLE, _HASH, _ABUNDANCE = range(3)
_ROW_BYTES = 24
_COPIES = 8


def export_signatures(
    sketches: BucketSketches, output: Output, as_zip: bool, runner: Runner
) -> None:
    """A store is in order of hash, so its rows are first shuffled by sample."""
    reader = BucketReader(sketches)
    # A row with an abundance of 0 opens each sample, so that an empty one is written too.
    openings = np.zeros((len(sketches), 3), np.uint64)
    openings[:, _SAMPLE] = np.arange(len(sketches))
    openings, starts = _order_by_sample(openings, len(sketches))
    with runner.scratch() as scratch, signature_writer(output, as_zip) as write:
        ranges = hash_ranges(reader, runner, colour_bytes=SCANNED_BYTES)
        partials = [Partial(InMemory(openings), starts)]
        partials += runner.map("Reading", partial(_read_range, reader, scratch), ranges)
        task = partial(_entries, sketches.scheme, sketches.samples.names, as_zip)
        merge_partitions("Writing", partials, task, _ROW_BYTES, _COPIES, runner, write)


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


def _entries(
    scheme: Scheme, names: list[str], as_zip: bool, partition: int, pieces: Iterator[Piece]
) -> list[Entry]:
    rows = np.concatenate([piece.rows for piece in pieces])
    sort_rows(rows)
    entries = []
    for sample_rows in np.split(rows, np.flatnonzero(rows[:, _ABUNDANCE] == 0))[1:]:
        name = names[sample_rows[0, _SAMPLE]]
        hashes = sample_rows[1:, _HASH]
        abundances = sample_rows[1:, _ABUNDANCE] if scheme.abundance else None
        entries.append(
            Entry.of(Signature(name, scheme.k, scheme.scaled, hashes, abundances), as_zip)
        )
    return entries
