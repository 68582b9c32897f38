"""Open a store, whichever kind it is."""

import os
from typing import Any

from dkmer.api.collection import Collection
from dkmer.api.comparison import Comparison
from dkmer.api.count_map import CountMap
from dkmer.api.count_table import CountTable
from dkmer.api.result import Result
from dkmer.errors import StoreError
from dkmer.sequences.samples import Path
from dkmer.store.manifest import Manifest


def open(store: Path) -> Collection | Comparison | CountTable | CountMap:
    """Open a store, whichever kind it is."""
    manifest = Manifest.read(os.fspath(store))
    kind = manifest.fields.get("kind")
    for result in (Collection, Comparison, CountTable, CountMap):
        if kind == result._kind:
            return result._opened(manifest)
    raise StoreError(f"{os.fspath(store)} is a store of an unknown kind, {kind!r}; upgrade dkmer")


def open_as(store: Path | Result, *kinds: type[Result]) -> Any:
    """A store, or a result that is open already, which must be of one of these kinds."""
    opened = store if isinstance(store, Result) else open(store)
    if isinstance(opened, kinds):
        return opened
    label, wanted = opened._label if isinstance(store, Result) else os.fspath(store), kinds[0]
    raise StoreError(
        f"{label} is {opened._noun}, and this needs {wanted._noun}; "
        f"`dkmer {wanted._maker}` makes one"
    )
