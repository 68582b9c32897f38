"""What every store of named samples has: their names and sizes, and how they were sketched."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dkmer.counts.parameters import CountScheme
from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.limits import check_samples
from dkmer.sketches.fracminhash.scheme import HashScheme
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest

KIND = "collection"
BucketScheme = SuperkmerScheme | HashScheme
AnyScheme = BucketScheme | IbltScheme | CountScheme
SCHEMES: dict[str, Any] = {
    scheme.method: scheme for scheme in (SuperkmerScheme, HashScheme, IbltScheme)
}
"""The ways to sketch."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A collection: some or all of the samples of one or more immutable segments."""

    scheme: Any
    names: list[str]
    totals: Array
    """A row for each sample, with its size under each weighting."""
    segments: list[Any]
    picks: Array
    """Each sample's place among those of the segments, taken in turn."""

    @classmethod
    def whole(cls, scheme: Any, names: list[str], totals: Array, segments: list[Any]) -> Self:
        check_samples(len(names))
        return cls(scheme, names, totals, segments, np.arange(len(names)))

    @classmethod
    def joined(cls, parts: Sequence[Self], scheme: Any) -> Self:
        check_samples(sum(len(part.names) for part in parts))
        shifts = np.cumsum([0, *(part.stored for part in parts)])
        return cls(
            scheme,
            [name for part in parts for name in part.names],
            np.concatenate([part.totals for part in parts]),
            [segment for part in parts for segment in part.segments],
            np.concatenate(
                [part.picks + shift for part, shift in zip(parts, shifts, strict=False)]
            ),
        )

    @property
    def sizes(self) -> Array:
        return self.totals[:, 0]

    @property
    def stored(self) -> int:
        """How many samples the segments have."""
        return sum(segment.samples for segment in self.segments)

    def select(self, numbers: Sequence[int] | Array) -> Self:
        """Some samples, each at most once."""
        numbers, names = np.asarray(numbers, np.int64), [self.names[number] for number in numbers]
        return type(self)(
            self.scheme, names, self.totals[numbers], self.segments, self.picks[numbers]
        )

    def commit(self, draft: Draft) -> None:
        """Finish the store to which this collection's one segment was written."""
        (segment,) = self.segments
        record = put_samples(draft, self.names, self.totals, self.scheme) | segment.record(draft)
        draft.commit({**scheme_fields(self.scheme), "segments": [record]})


def scheme_fields(scheme: AnyScheme) -> dict[str, Any]:
    return {"method": scheme.method, "abundance": scheme.abundance, **dataclasses.asdict(scheme)}


def scheme_of(manifest: Manifest) -> AnyScheme:
    method, schemes = manifest.fields["method"], SCHEMES | {CountScheme.method: CountScheme}
    if method not in schemes:
        raise StoreError(f"{manifest.store} is of {method} sketches; upgrade dkmer")
    return manifest.parameters(schemes[method])


def totals_of(sizes: Array) -> Array:
    """Of samples without abundances."""
    return np.repeat(sizes[:, None], 3, axis=1)


def put_samples(
    draft: Draft, names: Sequence[str], totals: Array, scheme: AnyScheme
) -> dict[str, Any]:
    """Write the samples' names and sizes. Returns their records."""
    text = np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)
    arrays = {"names": text, "kmers": totals[:, 0]}
    arrays |= {"sums": totals[:, 1:]} if scheme.abundance else {}
    return {name: draft.put(name, array).record() for name, array in arrays.items()}


def load_samples(manifest: Manifest, records: Sequence[dict[str, Any]]) -> tuple[list[str], Array]:
    """The names and totals that `put_samples` wrote, once or several times."""

    def column(name: str) -> Array:
        return np.concatenate([manifest.array(record[name]).read() for record in records])

    names, totals = column("names").tobytes().decode().split("\n")[:-1], totals_of(column("kmers"))
    if manifest.fields.get("abundance"):
        totals[:, 1:] = column("sums")
    if len(names) != len(totals):
        raise ValueError("its names and sizes do not match")
    return names, totals
