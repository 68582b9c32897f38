"""Reach a scheduler, and say in one message why it was lost."""

import contextlib
import json
import os
from collections.abc import Iterator

import distributed
from distributed.comm import CommClosedError

from dkmer.checks import seconds_in
from dkmer.errors import DkmerError
from dkmer.messages import reason

_CONNECT_SECONDS = 30
LOST = "the connection to the scheduler was lost"


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker as error:
        raise DkmerError(
            "a task's worker died each time that it was tried; if they ran out of memory, "
            "lower --memory"
        ) from error
    except (
        distributed.CancelledError,
        CommClosedError,
        distributed.client.ClosedClientError,
    ) as error:
        raise DkmerError(LOST) from error


def key_beside(file: str | os.PathLike[str] | None) -> distributed.Security | None:
    """A cluster can leave its key and certificate beside its scheduler file."""
    if not file or not os.path.exists(key := f"{os.fspath(file)}.pem"):
        return None
    return distributed.Security(tls_ca_file=key, tls_client_cert=key, require_encryption=True)


def connect(address: str | None, file: str | os.PathLike[str] | None) -> distributed.Client:
    if file:  # Dask would wait for a missing file, and trip over a wrong one.
        try:
            with open(file, "rb") as opened:
                json.load(opened)["address"]
        except (OSError, ValueError, LookupError, TypeError) as error:
            cause = reason(error) if isinstance(error, OSError) else "it names no scheduler"
            raise DkmerError(f"scheduler file {os.fspath(file)}: {cause}") from error
    try:
        return distributed.Client(
            address,
            scheduler_file=os.fspath(file) if file else None,
            security=key_beside(file),
            timeout=max(seconds_in("DKMER_WORKER_WAIT", 0), _CONNECT_SECONDS),
            set_as_default=False,
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:  # TLS raises the last two.
        raise DkmerError(f"cannot reach the scheduler at {address or file}: {error}") from error
