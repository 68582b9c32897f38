"""Check every object of a store."""

import os
from typing import Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import store_of
from dkmer.engine.schedulers import running
from dkmer.errors import DamageError
from dkmer.matrices.datasets import dataset_checks
from dkmer.options import Path, RunOptions
from dkmer.store.arrays import METADATA
from dkmer.store.checks import Check
from dkmer.store.manifest import MALFORMED, Manifest, is_matrix, root_of


@job
def verify(store: Path, **run: Unpack[RunOptions]) -> list[str]:
    """Read all of a store, and check every object against its checksum.

    Args:
        store: The store's folder or URL.

    Returns:
        A line for each object that is damaged or missing. For a whole store the list is empty.

    Raises:
        StoreError: The manifest itself is missing or damaged, so nothing else can be checked.
    """
    path = os.fspath(store)
    has_manifest = not is_matrix(root_of(path))
    try:
        checks = Manifest.read(path).checks() if has_manifest else dataset_checks(path)
    except MALFORMED as error:
        raise DamageError(f"{path} is damaged: its {METADATA}: {error}") from error
    with running(run) as runner:
        faults = [fault for fault in runner.map("Checking", Check.fault, checks) if fault]
    if has_manifest and not faults:
        store_of(store)
    return faults
