"""The `SketchMethod` of any scheme that keeps buckets."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Sequences
from dkmer.kernels.jit import Array
from dkmer.options import SketchOptions
from dkmer.overlap.matrix import Matrix
from dkmer.overlap.rows import SHARED, WEIGHTINGS
from dkmer.overlap.sources import SCANNED_BYTES, HashRange, hash_ranges
from dkmer.sketches.bucketed.building import (
    Part,
    SegmentBuilder,
    Totals,
    sketch_samples,
    totals_by_level,
)
from dkmer.sketches.bucketed.scheme import BucketScheme
from dkmer.sketches.bucketed.segments import BucketReader, BucketSegment
from dkmer.sketches.kmer_lists import KmerListing
from dkmer.sketches.method import SketchMethod
from dkmer.sketches.sketch_set import Segment, SketchSet
from dkmer.store.blocks import Blocks
from dkmer.store.manifest import Manifest
from dkmer.store.samples import DENSITIES
from dkmer.store.scratch import ArrayWriter


class BucketMethod(BucketScheme, SketchMethod):
    """A subclass supplies only its scheme and its scanner."""

    can_coarsen = True
    has_buckets = True

    def build(
        self, files: Sequences, options: SketchOptions, writer: ArrayWriter, runner: Runner
    ) -> SketchSet[Any]:
        min_count = options.get("min_count") or (None if self.drops_errors else 1)
        return sketch_samples(files, self, min_count, writer, runner)

    def load_segment(self, manifest: Manifest, record: dict[str, Any]) -> Segment:
        return BucketSegment(record["kmers"]["shape"][0], Blocks.load(manifest, record), self)

    def merge(
        self, sketches: SketchSet[Self], writer: ArrayWriter, runner: Runner
    ) -> SketchSet[Any]:
        reader = BucketReader(sketches)
        ranges = hash_ranges(reader, runner, colour_bytes=SCANNED_BYTES)
        segment = SegmentBuilder(sketches.samples.names)
        task = partial(_write_part, reader, writer)
        runner.each("Writing", task, list(enumerate(ranges)), segment.add)
        return segment.finish(self, writer)

    def digests(self, sketches: SketchSet[Self], runner: Runner) -> Array:
        reader = BucketReader(sketches)
        ranges = hash_ranges(reader, runner, colour_bytes=SCANNED_BYTES)
        sums = np.zeros(len(sketches), np.uint64)
        runner.each("Checking", partial(_digests, reader), ranges, sums.__iadd__)
        return sums

    def compare(self, sketches: SketchSet[Self], runner: Runner) -> Matrix:
        from dkmer.overlap.all_against_all import all_against_all

        matrix, _ = all_against_all(BucketReader(sketches), runner, sketches.samples.totals)
        return matrix

    def search(self, queries: SketchSet[Self], subjects: SketchSet[Self], runner: Runner) -> Matrix:
        from dkmer.overlap.grouping import group
        from dkmer.overlap.sums.class_matrix import class_matrix
        from dkmer.sketches.bucketed.search import SearchSource

        grouped = group(SearchSource(queries, subjects), runner, len(queries))
        return class_matrix(grouped, queries.samples.totals, runner)

    def list_kmers(self, sample: SketchSet[Self], runner: Runner) -> KmerListing:
        from dkmer.sketches.bucketed.listing import kmers_of_sample, listing_ranges

        reader = BucketReader(sample)
        return KmerListing(partial(kmers_of_sample, reader), listing_ranges(reader, runner))

    def list_differences(
        self, sketches: SketchSet[Self], pair: tuple[int, int], shared: bool, runner: Runner
    ) -> KmerListing:
        from dkmer.sketches.bucketed.listing import kmers_of_pair, listing_ranges

        reader = BucketReader(sketches)
        task = partial(kmers_of_pair, reader, pair, shared)
        return KmerListing(task, listing_ranges(reader, runner))

    def convert(self, sketches: SketchSet[Self], runner: Runner) -> SketchSet[Self]:
        """The buckets are filtered as they are read, so only the totals have to be worked out."""
        own = sketches.scheme
        if own.adaptive and not self.adaptive and self.scaled in DENSITIES:
            sketches = sketches.at(self.scaled)
        samples = sketches.samples
        if self.scaled != sketches.scheme.scaled and not (self.adaptive and own.adaptive):
            # Sketches of one density keep it in an adaptive scheme, and gain the coarser totals.
            scaled = own.scaled if self.adaptive else self.scaled
            level = DENSITIES.index(scaled) if self.adaptive else 0
            samples = replace(samples, levels=None, nested=None)
            reader = BucketReader(replace(sketches, scheme=self.at(scaled), samples=samples))
            totals = Totals(len(samples), np.full(len(samples), level, np.uint8))
            ranges = hash_ranges(reader, runner)
            runner.each("Measuring", partial(_totals, reader, self), ranges, totals.add)
            samples = replace(samples, **totals.columns())
        elif own.abundance and not self.abundance:
            flat = [SHARED] * len(WEIGHTINGS)
            nested = None if samples.nested is None else samples.nested[:, :, flat]
            samples = replace(samples, totals=samples.totals[:, flat], nested=nested)
        return replace(sketches, scheme=self, samples=samples)


def _write_part(reader: BucketReader, writer: ArrayWriter, item: tuple[int, HashRange]) -> Part:
    number, hashes = item
    rows = reader.buckets(*hashes).scanned()
    return Part.write(rows, reader.layout, reader.sample_count, writer, number)


def _digests(reader: BucketReader, hashes: HashRange) -> Array:
    return reader.buckets(*hashes).digests(reader.sample_count)


def _totals(reader: BucketReader, scheme: BucketScheme, hashes: HashRange) -> dict[int, Array]:
    return totals_by_level(reader.buckets(*hashes), scheme, reader.sample_count)
