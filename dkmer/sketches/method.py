"""The one interface to every way of sketching. Nothing else asks which method it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Sequences
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.options import SketchOptions
from dkmer.overlap.matrix import Matrix
from dkmer.sketches.kmer_lists import KmerListing
from dkmer.sketches.scheme import Scheme
from dkmer.sketches.sketch_set import Segment, SketchSet
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import ArrayWriter


class SketchMethod(Scheme, ABC):
    """A scheme, and all that can be done with the sketches that it gives.

    A method is a frozen dataclass. Those of its fields that are named like a field of
    `SketchOptions` can be set by the user. `registry.register` makes it known.
    """

    noun: ClassVar[str] = "sketches"
    """What messages call its sketches."""
    sizing_options: ClassVar[Mapping[str, str]] = {}
    """Options from which `build` works out a parameter, each with that parameter's name."""
    can_coarsen: ClassVar[bool] = False
    """Whether `convert` can read sketches at a higher `scaled`, or without their abundances."""
    keeps_kmers: ClassVar[bool] = True
    """Whether a sample's own k-mers can be listed, and not only its differences from another."""
    has_buckets: ClassVar[bool] = False
    """Whether its segments are those of `bucketed`, which gather needs."""
    drops_errors: ClassVar[bool] = False
    """Whether the reads of isolates lose their errors, unless --min-count is given."""
    has_sourmash_hashes: ClassVar[bool] = False

    @classmethod
    def choose(cls, **parameters: Any) -> Self:
        """The method with the parameters that the user gave, and defaults for the others."""
        return cls(**parameters)

    @abstractmethod
    def build(
        self, files: Sequences, options: SketchOptions, writer: ArrayWriter, runner: Runner
    ) -> SketchSet[Self]:
        """Sketch samples as one segment, whose parts go to `writer`."""

    @abstractmethod
    def load_segment(self, manifest: Manifest, record: dict[str, Any]) -> Segment:
        """Open a segment that the manifest describes in `record`."""

    @abstractmethod
    def merge(
        self, sketches: SketchSet[Self], writer: ArrayWriter, runner: Runner
    ) -> SketchSet[Self]:
        """Write the same samples again as one segment, whose parts go to `writer`."""

    @abstractmethod
    def digests(self, sketches: SketchSet[Self], runner: Runner) -> Array:
        """For each sample, a uint64 that tells its sketch from any other."""

    @abstractmethod
    def compare(self, sketches: SketchSet[Self], runner: Runner) -> Matrix:
        """The k-mers that each pair of samples shares."""

    def search(self, queries: SketchSet[Self], subjects: SketchSet[Self], runner: Runner) -> Matrix:
        """The matrix of the queries followed by the subjects.

        Only the queries' rows and the subjects' columns are read, so a method may skip the rest.
        """
        return self.compare(SketchSet.concatenate([queries, subjects]), runner)

    def list_kmers(self, sample: SketchSet[Self], runner: Runner) -> KmerListing:
        """List the k-mers of a set's one sample."""
        raise OptionError(f"{self.method} sketches cannot list their k-mers")

    def list_differences(
        self, sketches: SketchSet[Self], pair: tuple[int, int], shared: bool, runner: Runner
    ) -> KmerListing:
        """List the k-mers of each of two samples alone, or with `shared` those that both have."""
        raise OptionError(f"{self.method} sketches cannot list their differences")

    def convert(self, sketches: SketchSet[Self], runner: Runner) -> SketchSet[Self]:
        """Read sketches as if they had been made with these parameters. See `can_coarsen`."""
        return sketches

    def check_converts_to(self, coarser: Self, label: str) -> None:
        """Raise a StoreError if the store `label` cannot be read with the coarser parameters."""

    @property
    def sampling_note(self) -> str:
        """The end of a summary that counts listed k-mers, if the sketch lacks some."""
        return "" if self.scaled == 1 else f", of the 1 in {self.scaled} that are sampled"


Sketches = SketchSet[SketchMethod]
