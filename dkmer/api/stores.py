"""Open a store, whichever kind it is."""

import os
from typing import Any

from dkmer.cohorts.stored_cohort import COHORT
from dkmer.comparison.stored_comparison import COMPARISON
from dkmer.countmaps.stored_map import MAP
from dkmer.counts.table import TABLE
from dkmer.engine.stores import Kind, Store
from dkmer.errors import StoreError
from dkmer.inputs.samples import Path
from dkmer.sketches.registry import COLLECTION
from dkmer.store.manifest import Manifest

KINDS: dict[str, Kind[Any]] = {
    kind.name: kind for kind in (COLLECTION, COMPARISON, TABLE, MAP, COHORT)
}


def open_store(path: Path, maker: str | None = None) -> Store[Any]:
    manifest = Manifest.read(os.fspath(path), maker)
    name = manifest.fields.get("kind")
    kind = KINDS.get(str(name))
    if kind is None:
        raise StoreError(
            f"{os.fspath(path)} is a store of an unknown kind, {name!r}; upgrade dkmer"
        )
    return kind.open(manifest)
