"""Tell a fault of storage that may pass from one that will not, and try again after the first."""

import errno
import random
import time
from collections.abc import Callable
from typing import TypeVar

from dkmer.checks import seconds_in
from dkmer.errors import DkmerError, TransportError
from dkmer.messages import reason

_Result = TypeVar("_Result")

_PATIENCE_SECONDS = 60
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 8  # seconds
_PASSING_STATUSES = {408, 429, *range(500, 600)} - {501, 505}
_PASSING_S3_CODES = {"RequestTimeout", "ExpiredToken", "ConditionalRequestConflict"}
_PASSING_ERRNOS = {
    errno.EIO,
    errno.ESTALE,
    errno.ENOTCONN,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
}
# These are classes of Python, aiohttp and botocore. Their names spare importing the libraries.
_PASSING_CLASSES = {
    "ConnectionError",
    "TimeoutError",
    "gaierror",
    "ClientConnectionError",
    "ClientPayloadError",
    "HTTPClientError",
    "IncompleteReadError",
}


def retrying(label: str, request: Callable[[], _Result], patience: float | None = None) -> _Result:
    """Make a request until it succeeds, or fails in a way that will not pass."""
    backoff = Backoff(label, patience)
    while True:
        try:
            return request()
        except OSError as error:
            if not may_pass(error):
                raise
            backoff.wait_after(error)


class Backoff:
    """The pauses between the attempts at one request, each about twice as long as the last."""

    def __init__(self, label: str, patience: float | None = None) -> None:
        self._label = label
        self._patience = patience
        self.reset()

    def reset(self) -> None:
        """Start over, since some progress was made."""
        self._attempts = 0
        self._first_failure = 0.0

    def wait_after(self, error: OSError) -> None:
        """Pause before the next attempt, or raise TransportError if patience has run out."""
        if not self._attempts:
            self._first_failure = time.monotonic()
        self._attempts += 1
        patience = seconds_in("DKMER_STORAGE_WAIT", _PATIENCE_SECONDS)
        patience = min(patience, self._patience or patience)
        left = self._first_failure + patience - time.monotonic()
        if left <= 0:
            raise TransportError(
                f"{self._label}: its storage kept failing for {patience:g} s ({reason(error)}); "
                "try again later, or set DKMER_STORAGE_WAIT to the seconds to keep trying"
            ) from error
        for cause in _causes(error):  # fsspec keeps its errors, and they would keep these frames.
            cause.__traceback__ = None
        pause = min(_FIRST_PAUSE * 2 ** min(self._attempts - 1, 16), _LONGEST_PAUSE)
        # Workers that failed together should not all come back together.
        time.sleep(min(pause * random.SystemRandom().uniform(0.5, 1), left))


def may_pass(error: BaseException) -> bool:
    """Whether the same request could succeed later.

    A server's answer counts before an errno, since s3fs turns every unknown code into EIO.
    """
    causes = _causes(error)
    for cause in causes:
        if any(kind.__name__ in _PASSING_CLASSES for kind in type(cause).__mro__):
            return True
        status, code = _answer_in(cause)
        if status:
            return status in _PASSING_STATUSES or code in _PASSING_S3_CODES
    return any(getattr(cause, "errno", None) in _PASSING_ERRNOS for cause in causes)


def _causes(error: BaseException) -> list[BaseException]:
    causes = [error]
    for _ in range(8):  # Causes can form a circle.
        cause = causes[-1].__cause__
        if cause is None or isinstance(cause, DkmerError):
            break
        causes.append(cause)
    return causes


def _answer_in(error: BaseException) -> tuple[int | None, str | None]:
    """The HTTP status of a failed request, and S3's name for the fault."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return status, response.get("Error", {}).get("Code")
    for name in ("status", "status_code", "code"):  # aiohttp's, Azure's and gcsfs's
        status = getattr(error, name, None)
        if isinstance(status, int) and status >= 400:
            return status, None
    return None, None
