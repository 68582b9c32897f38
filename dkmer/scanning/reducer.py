"""Call a user's `build` and `merge`, and catch what goes wrong in them."""

import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from dkmer.engine.threads import stop_if_abandoned
from dkmer.errors import DkmerError
from dkmer.kernels.jit import Array


class Failure(NamedTuple):
    """It stands in for a result, since a reading task does not know its samples' names yet."""

    step: str
    traceback: str

    @classmethod
    def of(cls, step: str, error: Exception) -> "Failure":
        own = error.__traceback__ and error.__traceback__.tb_next
        return cls(step, "".join(traceback.format_exception(type(error), error, own)).rstrip())


def checked(result: Any, whose: str) -> Any:
    if isinstance(result, Failure):
        raise DkmerError(f"{result.step} failed for {whose}:\n{result.traceback}")
    return result


@dataclass(frozen=True)
class Reducer:
    build: Callable[..., Any]
    merge: Callable[[Any, Any], Any]

    def built(self, batches: Iterable[tuple[Array, ...]]) -> Any:
        """The result for one batch of `build`'s arguments or more, or the first failure."""
        return self.joined(_called("build", self.build, *arguments) for arguments in batches)

    def joined(self, results: Iterable[Any]) -> Any:
        """The first result, with each later one merged into it; or the first failure."""
        results = iter(results)
        total = next(results)
        while not isinstance(total, Failure):
            stop_if_abandoned()
            try:
                part = next(results)
            except StopIteration:
                break
            if isinstance(part, Failure):
                return part
            merged = _called("merge", self.merge, total, part)
            total = total if merged is None else merged
        return total


def pickled(result: Any) -> bytes:
    data = _called("pickling the result", cloudpickle.dumps, result)
    return bytes(cloudpickle.dumps(data) if isinstance(data, Failure) else data)


def _called(step: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return Failure.of(step, error)
