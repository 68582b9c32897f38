"""Check every object of a store."""

import os
from typing import Unpack

from dkmer.api.opening import open as open_store
from dkmer.engine.options import RunOptions
from dkmer.engine.schedulers import running
from dkmer.errors import StoreError
from dkmer.sequences.samples import Path
from dkmer.store.arrays import ZarrArray
from dkmer.store.manifest import Manifest


def verify(store: Path, **run: Unpack[RunOptions]) -> list[str]:
    """Read all of a store. Returns a line for each object that is damaged or missing.

    Without a sound manifest nothing else can be checked, and that is a StoreError.
    """
    manifest = Manifest.read(os.fspath(store))
    try:
        arrays = manifest.arrays()
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise StoreError(f"{os.fspath(store)} is damaged: its manifest: {error}") from error
    with running(run) as runner:
        found = runner.map("Checking", ZarrArray.faults, arrays)
    if not (faults := manifest.faults() + [fault for some in found for fault in some]):
        open_store(store)
    return faults
