"""The sketches of a collection's samples, whatever the method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.sketches.scheme import Scheme
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Stored

SchemeType = TypeVar("SchemeType", bound=Scheme, covariant=True)


class Segment(Protocol):
    """The sketches that one job wrote. It never changes, and each method has its own kind."""

    @property
    def sample_count(self) -> int: ...

    @property
    def parts(self) -> Sequence[Stored]:
        """The arrays that hold the sketches."""

    def record(self, draft: Draft) -> dict[str, Any]:
        """Put its other arrays in the draft that has its parts, and return its manifest fields."""


@dataclass(frozen=True, eq=False)
class SketchSet(Generic[SchemeType]):
    """Some or all of the samples of one or more segments."""

    scheme: SchemeType
    samples: SampleTable
    segments: list[Any]
    """Each is a `Segment` of the scheme's own kind."""
    positions: Array
    """Each sample's position among the samples of all the segments, taken in turn."""
    genomes: GenomeSet | None = None
    """The samples' whole sequences, if they are kept. The samples then have `bases` too."""
    min_count: int | None = None
    """The --min-count of all the samples, or None if they differ or their store did not say."""
    drops_errors: bool = False
    """Whether the reads of isolates lost their errors, with no --min-count to say otherwise."""

    @classmethod
    def of_segments(cls, scheme: Any, samples: SampleTable, segments: list[Any]) -> Self:
        """All the samples of these segments, in their order."""
        return cls(scheme, samples, segments, np.arange(len(samples)))

    @classmethod
    def concatenate(cls, sets: Sequence[Self]) -> Self:
        """The samples of several sets that have one scheme."""
        positions = []
        offset = 0
        for sketches in sets:
            positions.append(sketches.positions + offset)
            offset += sketches.stored_count
        genomes = [sketches.genomes for sketches in sets if sketches.genomes]
        min_counts = {sketches.min_count for sketches in sets}
        return cls(
            sets[0].scheme,
            SampleTable.concatenate([sketches.samples for sketches in sets]),
            [segment for sketches in sets for segment in sketches.segments],
            np.concatenate(positions),
            GenomeSet.concatenate(genomes) if len(genomes) == len(sets) else None,
            min_counts.pop() if len(min_counts) == 1 else None,
            any(sketches.drops_errors for sketches in sets),
        )

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def stored_count(self) -> int:
        """How many samples the segments have, selected or not."""
        return sum(segment.sample_count for segment in self.segments)

    def select(self, ids: Sequence[int] | Array) -> Self:
        """Some of the samples, each at most once."""
        ids = np.asarray(ids, np.int64)
        return replace(
            self,
            samples=self.samples.select(ids),
            positions=self.positions[ids],
            genomes=self.genomes and self.genomes.select(ids),
        )

    @property
    def scaled(self) -> Array:
        """Each sample's `scaled`."""
        return self.samples.scaled(self.scheme.scaled)

    def at(self, scaled: int | None = None) -> Self:
        """The samples at one of DENSITIES, by default their coarsest. Coarser ones mean nothing."""
        if not self.scheme.adaptive:
            return self
        scaled = scaled or int(self.scaled.max())
        samples = replace(self.samples.coarsened(scaled), levels=None, nested=None)
        return replace(self, scheme=self.scheme.at(scaled), samples=samples)

    def fingerprint(self) -> list[Any] | None:
        """What tells these sketches from any others, or None if they are not in a store."""
        parts = [part for segment in self.segments for part in segment.parts]
        if self.genomes:
            parts += self.genomes.parts
        if not all(isinstance(part, ZarrArray) for part in parts):
            return None
        return [parts, self.scheme, "\n".join(self.samples.names), self.positions]

    def commit(self, draft: Draft) -> None:
        """Finish the store to which this set's one segment was written."""
        (segment,) = self.segments
        record = self.samples.write(draft, self.scheme.abundance) | segment.record(draft)
        if self.genomes:
            record["sequences"] = self.genomes.record(draft)
        fields = {**self.scheme.parameters(), "segments": [record]}
        fields |= {"drops_errors": True} if self.drops_errors else {}
        draft.commit(fields | ({"min_count": self.min_count} if self.min_count else {}))
