"""What a collection and a comparison have in common."""

from typing import Any

from dkmer.errors import counted
from dkmer.kernels.jit import Array
from dkmer.store.manifest import FORMAT_VERSION, Manifest
from dkmer.store.sketches import scheme_fields
from dkmer.structures.superkmer.scheme import Scheme


class SampleSet:
    """Named samples that were sketched alike."""

    _kind: str

    def __init__(
        self, scheme: Scheme, names: list[str], sizes: Array, manifest: Manifest | None
    ) -> None:
        self._scheme, self._names, self._sizes, self._manifest = scheme, names, sizes, manifest
        self._label = manifest.store if manifest else f"the {self._kind} in memory"

    @property
    def k(self) -> int:
        return self._scheme.k

    @property
    def m(self) -> int:
        return self._scheme.m

    @property
    def scaled(self) -> int:
        return self._scheme.scaled

    @property
    def names(self) -> list[str]:
        """The samples' names, in the order in which they were given."""
        return list(self._names)

    @property
    def sizes(self) -> Array:
        """Each sample's distinct sampled k-mers."""
        return self._sizes.copy()

    def info(self) -> dict[str, Any]:
        """What `dkmer info --json` prints."""
        return {
            "kind": self._kind,
            "format_version": FORMAT_VERSION,
            **scheme_fields(self._scheme),
            "samples": len(self),
            "kmers": int(self._sizes.sum()),
            **self._details(),
            **(self._manifest.summary() if self._manifest else {}),
            "names": self.names,
            "sizes": self._sizes.tolist(),
        }

    def _details(self) -> dict[str, Any]:
        return {}

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        where = f" at {self._manifest.store}" if self._manifest else ""
        samples = counted(len(self), "sample")
        return (
            f"<dkmer.{type(self).__name__} of {samples}, k={self.k}, scaled={self.scaled}{where}>"
        )
