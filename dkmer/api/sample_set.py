"""What a collection and a comparison have in common: named samples that were sketched alike."""

from typing import Any

from dkmer.api.result import Result
from dkmer.api.stores import Store
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.sketches.scheme import Scheme
from dkmer.store.samples import SampleTable


class SampleSet(Result):
    """Named samples that were sketched alike."""

    def __init__(self, store: Store[Any], scheme: Scheme, samples: SampleTable) -> None:
        super().__init__(store)
        self._scheme = scheme
        self._samples = samples

    @property
    def k(self) -> int:
        """The length of a k-mer."""
        return self._scheme.k

    @property
    def method(self) -> str:
        """The kind of sketch: superkmer, fracminhash or iblt; or counts, for tables and maps."""
        return self._scheme.method

    @property
    def m(self) -> int | None:
        """The length of a minimizer in super-k-mer sketches, and None for the other methods."""
        return self._scheme.parameters().get("m")

    @property
    def scaled(self) -> int:
        """One k-mer in this many is kept."""
        return self._scheme.scaled

    @property
    def abundance(self) -> bool:
        """Whether it is known how often a sample has each k-mer."""
        return self._scheme.abundance

    @property
    def names(self) -> list[str]:
        """The samples' names, in the order in which they were given."""
        return list(self._samples.names)

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self._samples.sizes.copy()

    def __len__(self) -> int:
        """The number of samples."""
        return len(self._samples)

    def _facts(self) -> dict[str, Any]:
        return {
            **self._scheme.parameters(),
            "samples": len(self),
            "kmers": int(self._samples.sizes.sum()),
            "names": self.names,
            "sizes": self._samples.sizes.tolist(),
        }

    def _headline(self) -> str:
        return f"{plural(len(self), 'sample')}, k={self.k}, scaled={self.scaled}"
