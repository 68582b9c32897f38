"""Check every object of a store."""

import os
from typing import Unpack

from dkmer.api.docstrings import documented
from dkmer.api.stores import open_store
from dkmer.engine.options import RunOptions
from dkmer.engine.schedulers import running
from dkmer.errors import DamageError
from dkmer.inputs.samples import Path
from dkmer.matrices.datasets import dataset_faults, is_dataset
from dkmer.store.arrays import ZarrArray
from dkmer.store.manifest import MALFORMED, Manifest


@documented
def verify(store: Path, **run: Unpack[RunOptions]) -> list[str]:
    """Read all of a store, and check every object against its checksum.

    Args:
        store: The store's folder or URL.

    Returns:
        A line for each object that is damaged or missing. For a whole store the list is empty.

    Raises:
        StoreError: The manifest itself is missing or damaged, so nothing else can be checked.
    """
    if is_dataset(os.fspath(store)):
        with running(run) as runner:
            return dataset_faults(os.fspath(store), runner)
    manifest = Manifest.read(os.fspath(store))
    try:
        arrays = manifest.arrays()
    except MALFORMED as error:
        raise DamageError(f"{os.fspath(store)} is damaged: its manifest: {error}") from error
    with running(run) as runner:
        faults_by_array = runner.map("Checking", ZarrArray.faults, arrays)
    faults = manifest.faults() + [fault for found in faults_by_array for fault in found]
    if not faults:
        open_store(store)
    return faults
