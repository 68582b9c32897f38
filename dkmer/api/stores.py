"""Open a store, whichever kind it is."""

import os
import pkgutil
from typing import Any, NamedTuple, cast

from dkmer.engine.stores import Kind, Store
from dkmer.errors import StoreError
from dkmer.inputs.samples import Path
from dkmer.store.manifest import Manifest


class _Home(NamedTuple):
    """Where a kind of store and its public class are. Only those in use are imported."""

    kind: str
    result: str


_HOMES = {
    "collection": _Home("sketches.registry:COLLECTION", "api.collection:Collection"),
    "comparison": _Home("comparison.stored_comparison:COMPARISON", "api.comparison:Comparison"),
    "table": _Home("counts.table:TABLE", "api.count_table:CountTable"),
    "map": _Home("countmaps.stored_map:MAP", "api.count_map:CountMap"),
    "cohort": _Home("cohorts.stored_cohort:COHORT", "api.cohort:Cohort"),
}


def kind_named(name: str) -> Kind[Any]:
    return cast(Kind[Any], pkgutil.resolve_name(f"dkmer.{_HOMES[name].kind}"))


def open_store(path: Path, maker: str | None = None) -> Store[Any]:
    manifest = Manifest.read(os.fspath(path), maker)
    name = manifest.fields.get("kind")
    if str(name) not in _HOMES:
        raise StoreError(
            f"{os.fspath(path)} is a store of an unknown kind, {name!r}; upgrade dkmer"
        )
    return kind_named(str(name)).open(manifest)


def result_of(store: Store[Any]) -> Any:
    """The public object for a store."""
    return pkgutil.resolve_name(f"dkmer.{_HOMES[store.kind.name].result}")(store)
