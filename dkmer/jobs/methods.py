"""The ways to sketch, each with its options."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from dkmer.errors import OptionError, whole
from dkmer.jobs.iblt_sketch import sketch_iblts
from dkmer.jobs.runner import Runner
from dkmer.jobs.sketch import sketch_samples
from dkmer.sequences.samples import Found
from dkmer.store.iblts import Iblts
from dkmer.store.samples import SCHEMES, AnyScheme
from dkmer.store.scratch import Shelf
from dkmer.store.sketches import Sketches
from dkmer.structures.iblt.scheme import IbltScheme
from dkmer.structures.parameters import probability
from dkmer.structures.superkmer.scheme import Scheme

_Job = Callable[[Shelf, Runner], Sketches | Iblts]


@dataclass(frozen=True)
class Request:
    """How the user asked for samples to be sketched. None is an option that was not given."""

    method: str | None
    k: int | None
    scaled: int | None
    m: int | None
    z: int | None
    keys: str | None
    checksum_bits: int | None
    max_diff: int | None
    mutation_rate: float | None
    min_count: int | None

    def parameters(self) -> dict[str, Any]:
        """Those given of the ones in which sketches must agree."""
        given = {
            name: value for name, value in dataclasses.asdict(self).items() if value is not None
        }
        return {name: given[name] for name in given if name not in ("mutation_rate", "min_count")}

    def scheme(self, stored: AnyScheme | None = None) -> AnyScheme:
        """The scheme asked for; or the stored one, whose parameters the caller has compared."""
        method = stored.method if stored else self.method or Scheme.method
        if method not in SCHEMES:
            raise OptionError(f"unknown method {method!r}; choose from {', '.join(SCHEMES)}")
        own = {field.name for field in dataclasses.fields(SCHEMES[method])}
        own |= {"mutation_rate", "min_count"} if method == IbltScheme.method else set()
        for name, value in dataclasses.asdict(self).items():
            if value is not None and name not in {*own, "method"}:
                raise OptionError(f"{name.replace('_', '-')} is no option of the method {method}")
        if self.mutation_rate is not None and (stored or self.max_diff is not None):
            raise OptionError("mutation-rate sets max-diff, which is set already")
        given = {name: getattr(self, name) for name in own if name in self.parameters()}
        return stored or SCHEMES[method].choose(**given)

    def job(self, found: Found, scheme: AnyScheme) -> _Job:
        if isinstance(scheme, Scheme):
            return partial(sketch_samples, found, scheme)
        least = whole("min-count", 1 if self.min_count is None else self.min_count, 1)
        if least > 1 and scheme.keys == "kmers":
            raise OptionError(
                "--keys kmers is for assemblies; with --min-count it would miss k-mers"
            )
        rate = (
            None if self.mutation_rate is None else probability("mutation-rate", self.mutation_rate)
        )
        return partial(sketch_iblts, found, scheme, least, rate)
