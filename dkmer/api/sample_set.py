"""What a collection and a comparison have in common: named samples that were sketched alike."""

from typing import TYPE_CHECKING, Any

from dkmer.api.docstrings import documented
from dkmer.api.result import Result
from dkmer.engine.stores import Store
from dkmer.formats.output import Destination, check_not_read, write_records
from dkmer.formats.sample_frames import printable, sample_frame
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.sketches.scheme import Scheme
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas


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

    @documented
    def samples(
        self, output: Destination | None = None, *, force: bool = False
    ) -> "pandas.DataFrame":
        """List the samples, with their files, their sizes and their metadata.

        Returns:
            A frame of each sample's `name`, `files`, `length`, `records`, `n50` and sampled
            `kmers`, and then the other columns of its sample sheet as text. What the store did
            not keep is missing.

        Raises:
            StoreError: The output exists or cannot be written.

        Example:
            >>> genomes = dkmer.sketch({"a": ["GATTACAGGT", "CCATGG"]}, k=5, scaled=1)
            >>> genomes.samples()[["name", "length", "records", "n50"]].values.tolist()
            [['a', 16, 2, 10]]
        """
        check_not_read(output, [self._store.label])
        frame = sample_frame(self._samples)
        if output is not None:
            write_records(printable(frame), output, force)
        return frame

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
