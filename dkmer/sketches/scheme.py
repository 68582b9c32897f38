"""A scheme says which of a sample's k-mers are kept."""

import dataclasses
from typing import Any, ClassVar, Self, cast

from dkmer.errors import StoreError
from dkmer.options import SketchOptions
from dkmer.store.samples import SampleTable


class Scheme:
    """The base of all schemes. Each is a frozen dataclass, whose fields are its parameters."""

    method: ClassVar[str]
    """The name under which stores and `--method` know it."""
    size_name: ClassVar[str] = "kmers"
    """What a sample's size is a number of."""
    default_metric: ClassVar[str] = "ani"
    k: int
    scaled: int
    abundance: bool
    adaptive: bool = False
    """Whether a small sample is sketched more densely than `scaled`, as its table then says."""

    def at(self, scaled: int) -> Self:
        """The same scheme with this one density for all samples."""
        if scaled == self.scaled and not self.adaptive:
            return self
        changes = {"scaled": scaled} | ({"adaptive": False} if self.adaptive else {})
        return cast(Self, dataclasses.replace(cast(Any, self), **changes))

    def parameters(self) -> dict[str, Any]:
        """What a store's manifest and `info` say of the scheme."""
        fields = dataclasses.asdict(cast(Any, self))
        return {"method": self.method, "abundance": self.abundance, **fields}

    def describe(self, samples: SampleTable) -> str:
        """How samples are compared, in a few words for a summary."""
        return f"at k={self.k}, scaled {samples.scaled_range(self.scaled)}"

    def check_matches(self, options: SketchOptions, label: str) -> None:
        """Refuse options that contradict the way in which the store `label` was sketched."""
        for name, stored in self.parameters().items():
            asked = options.get(name, stored)
            if asked == stored:
                continue
            if asked is True:
                raise StoreError(
                    f"{label} was sketched without {name}; sketch it again with --{name}"
                )
            raise StoreError(f"{label} was sketched with {name} {stored}, not {asked}")
