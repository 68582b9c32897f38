"""The ways to sketch, each with its options."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

from dkmer.checks import check_int, check_probability
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, StoreError, warn
from dkmer.sequences.samples import SampleFiles
from dkmer.sketches.bucketed.building import sketch_samples
from dkmer.sketches.bucketed.segments import Sketches
from dkmer.sketches.iblt.building import sketch_iblts
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import Iblts
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.store.samples import SCHEMES, scheme_fields
from dkmer.store.scratch import ArrayWriter

Held = Sketches | Iblts
Job = Callable[[ArrayWriter, Runner], Held]
_OF_READING = ("min_count", "mutation_rate")


class Request:
    """How the user asked for samples to be sketched. None and False are options not given."""

    def __init__(self, **options: Any) -> None:
        self.given = {n: one for n, one in options.items() if one is not None and one is not False}
        self._min_count = check_int("min-count", self.given.get("min_count", 1), 1)

    def check_against(self, stored: Any, label: str, *free: str) -> None:
        """A store must have been sketched as asked, but for the `free` parameters."""
        for name, own in scheme_fields(stored).items():
            if name not in free and (asked := self.given.get(name, own)) != own:
                other = f"; sketch it again with --{name}" if asked is True else f", not {asked}"
                raise StoreError(f"{label} was sketched {sketched(name, own)}{other}")

    def scheme(self, stored: Any = None) -> Any:
        """The scheme asked for; or the stored one, which the caller has checked."""
        method = stored.method if stored else self.given.get("method", SuperkmerScheme.method)
        if method not in SCHEMES:
            raise OptionError(f"unknown method {method!r}; choose from {', '.join(SCHEMES)}")
        own = {field.name for field in dataclasses.fields(SCHEMES[method])}
        others = {"method", "min_count", "mutation_rate" * (method == IbltScheme.method)}
        for name in sorted(self.given.keys() - own - others):
            raise OptionError(f"{name.replace('_', '-')} is no option of the method {method}")
        if "mutation_rate" in self.given and (stored or "max_diff" in self.given):
            raise OptionError("mutation-rate sets max-diff, which is set already")
        if stored:
            return stored
        scheme = SCHEMES[method].choose(**{n: self.given[n] for n in own & self.given.keys()})
        if self.given.get("decycling") and not scheme.decycles:
            warn(
                f"the decycling set cannot sample one k-mer in {scheme.scaled} at this k and m, "
                "so --decycling changes nothing"
            )
        return scheme

    def job(self, found: SampleFiles, scheme: Any) -> Job:
        if not isinstance(scheme, IbltScheme):
            return partial(sketch_samples, found, scheme, self._min_count)
        if self._min_count > 1 and scheme.keys == "kmers":
            raise OptionError(
                "--keys kmers is for assemblies; with --min-count it would miss k-mers"
            )
        rate = self.given.get("mutation_rate")
        rate = None if rate is None else check_probability("mutation-rate", rate)
        return partial(sketch_iblts, found, scheme, self._min_count, rate)

    def key(self, found: SampleFiles, scheme: Any) -> Any:
        return found.key(scheme, [self.given.get(name) for name in _OF_READING])


def sketched(name: str, value: Any) -> str:
    """'with k 31', 'without abundance'."""
    return f"with{'' if value else 'out'} {name}" if type(value) is bool else f"with {name} {value}"
