"""The sketch method for near-identical genomes."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

from dkmer.checks import check_probability
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Sequences
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.options import SketchOptions
from dkmer.overlap.matrix import Matrix
from dkmer.sketches.iblt.building import sketch_iblts
from dkmer.sketches.iblt.comparing import compare_iblts, differences_of_pair
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import (
    IbltSegment,
    IbltSegmentBuilder,
    fingerprints_of,
    read_tables,
    sample_blocks,
)
from dkmer.sketches.kmer_lists import KmerListing
from dkmer.sketches.method import SketchMethod
from dkmer.sketches.sketch_set import Segment, SketchSet
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import ArrayWriter


@dataclass(frozen=True)
class IbltMethod(IbltScheme, SketchMethod):
    """An IBLT for each sample. Its size is its syncmers, or with extended ones its k-mers."""

    noun = "IBLTs"
    sizing_options: ClassVar[Mapping[str, str]] = {"mutation_rate": "max_diff"}
    keeps_kmers = False

    def build(
        self, files: Sequences, options: SketchOptions, writer: ArrayWriter, runner: Runner
    ) -> SketchSet[Any]:
        min_count = int(options.get("min_count") or 1)
        if min_count > 1 and self.is_extended:
            raise OptionError(
                "--keys kmers is for assemblies; with --min-count it would miss k-mers"
            )
        rate = options.get("mutation_rate")
        if rate is not None:
            rate = check_probability("mutation-rate", rate)
        return sketch_iblts(files, self, min_count, rate, writer, runner)

    def load_segment(self, manifest: Manifest, record: dict[str, Any]) -> Segment:
        self.choose(**dataclasses.asdict(self))  # This checks the stored parameters.
        return IbltSegment.load(manifest, record, self.shape)

    def merge(
        self, sketches: SketchSet[Self], writer: ArrayWriter, runner: Runner
    ) -> SketchSet[Self]:
        builder = IbltSegmentBuilder(self.shape, writer)
        blocks = sample_blocks(self.shape, len(sketches), runner)
        runner.each("Writing", partial(read_tables, sketches), blocks, builder.add)
        min_count = max(segment.min_count for segment in sketches.segments)
        return SketchSet.of_segments(self, sketches.samples, [builder.finish(min_count)])

    def digests(self, sketches: SketchSet[Self], runner: Runner) -> Array:
        return fingerprints_of(sketches)

    def compare(self, sketches: SketchSet[Self], runner: Runner) -> Matrix:
        return compare_iblts(sketches, runner)

    def search(self, queries: SketchSet[Self], subjects: SketchSet[Self], runner: Runner) -> Matrix:
        return compare_iblts(SketchSet.concatenate([queries, subjects]), runner, len(queries))

    def list_differences(
        self, sketches: SketchSet[Self], pair: tuple[int, int], shared: bool, runner: Runner
    ) -> KmerListing:
        # The lists are whole already, so the one task only passes them on.
        return KmerListing(list, [differences_of_pair(sketches, *pair)])

    @property
    def sampling_note(self) -> str:
        return "" if self.is_extended else ", of the syncmers; --keys kmers keeps them all"
