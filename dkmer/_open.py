"""Open a store, whichever kind it is."""

import os
from typing import Any

from dkmer._collection import Collection
from dkmer._comparison import Comparison
from dkmer._map import CountMap
from dkmer._result import Result
from dkmer._table import CountTable
from dkmer.errors import StoreError
from dkmer.sequences.samples import Path
from dkmer.store.comparisons import Overlaps
from dkmer.store.iblts import Iblts
from dkmer.store.manifest import Manifest
from dkmer.store.maps import Map
from dkmer.store.samples import scheme_of
from dkmer.store.sketches import Sketches
from dkmer.store.tables import Table
from dkmer.structures.iblt.scheme import IbltScheme


def _load_collection(manifest: Manifest) -> Sketches | Iblts:
    return (Iblts if isinstance(scheme_of(manifest), IbltScheme) else Sketches).load(manifest)


_KINDS: dict[Any, tuple[Any, str, str]] = {
    Collection: (_load_collection, "a collection of sketches", "sketch"),
    Comparison: (Overlaps.load, "a comparison", "compare"),
    CountTable: (Table.load, "a count table", "count"),
    CountMap: (Map.load, "a count map", "compress"),
}


def open(store: Path) -> Collection | Comparison | CountTable | CountMap:
    """Open a store, whichever kind it is."""
    manifest = Manifest.read(os.fspath(store))
    kind = manifest.fields["kind"]
    for result, (load, _, _) in _KINDS.items():
        if kind == result._kind:
            return result(load(manifest), manifest)
    raise StoreError(f"{os.fspath(store)} is a store of an unknown kind, {kind!r}; upgrade dkmer")


def open_as(store: Path | Result, *kinds: type[Result]) -> Any:
    """A store, or a result that is open already, which must be of one of these kinds."""
    opened = store if isinstance(store, Result) else open(store)
    if isinstance(opened, kinds):
        return opened
    label = opened._label if isinstance(store, Result) else os.fspath(store)
    _, wanted, command = _KINDS[kinds[0]]
    actual = _KINDS[type(opened)][1]
    raise StoreError(f"{label} is {actual}, and this needs {wanted}; `dkmer {command}` makes one")
