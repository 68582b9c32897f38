"""Open whatever a job is given: stores of any kind, results, signatures and sequence files.

A command's help imports this module, so NumPy is imported only within its functions.
"""

import os
import pkgutil
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from dkmer.errors import OptionError, StoreError
from dkmer.options import (
    Destination,
    InputOptions,
    RunOptions,
    SketchOptions,
    check_no_cohort_options,
    flag_name,
    only,
    without,
)

if TYPE_CHECKING:
    from dkmer.comparison.pair_set import PairSet
    from dkmer.engine.stores import Kind, Store
    from dkmer.sketches.mixed_inputs import Inputs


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


def _kind_named(name: str) -> "Kind[Any]":
    return cast("Kind[Any]", pkgutil.resolve_name(f"dkmer.{_HOMES[name].kind}"))


def store_of(given: Any, *kinds: str) -> "Store[Any]":
    """The store behind a result or at a path. If `kinds` are named, it must be of one of them."""
    from dkmer.store.manifest import Manifest

    store: Store[Any] | None = getattr(given, "_store", None)
    label = store.label if store else os.fspath(given)
    if store is None:
        maker = _kind_named(kinds[0]).command if kinds and "collection" not in kinds else None
        manifest = Manifest.read(label, maker)
        name = manifest.fields.get("kind")
        if str(name) not in _HOMES:
            raise StoreError(f"{label} is a store of an unknown kind, {name!r}; upgrade dkmer")
        store = _kind_named(str(name)).open(manifest)
    is_allowed = not kinds or store.kind.name in kinds
    return store if is_allowed else store.require(_kind_named(kinds[0]), label=label)


def result_of(store: "Store[Any]", run: Any = None) -> Any:
    """The public object for a store. A comparison keeps the options of how it was run."""
    result = pkgutil.resolve_name(f"dkmer.{_HOMES[store.kind.name].result}")(store)
    if run and store.kind.name == "comparison":
        result._run = only(RunOptions, run)
    return result


def inputs_of(given: Any, options: Any, output: Destination | None = None) -> "Inputs":
    """The samples that a job is given. No output may replace a file that is found for them."""
    from dkmer.formats.output import check_not_read
    from dkmer.sketches.mixed_inputs import Inputs

    inputs = Inputs.find(given, only(InputOptions, options), store_of)
    for destination in (output, options.get("representatives")):
        check_not_read(destination, inputs.paths)
    return inputs


def genomes_of(given: Any, options: Any, output: Destination | None) -> "Inputs":
    """The genomes that a job's queries are put to. Its options of input are for those queries.

    Only a lone file is read per record as they are.
    """
    shared = {"skip_bad": options.get("skip_bad", False)}
    genomes = inputs_of(given, shared, output)
    if options.get("per_record") and genomes.lone_file:
        return inputs_of(given, without(options, ["samples", "from_file"]), output)
    return genomes if "per_record" in options else genomes.as_genomes()


def ready_comparison(inputs: "Inputs", options: Any) -> "Store[PairSet] | None":
    """If the inputs are one comparison, that. If they are one cohort, its comparison."""
    kinds = [store.kind.name for store in inputs.stores]
    is_alone = len(kinds) == 1 and inputs.are_all_stores
    sketching = only(SketchOptions, options)
    if "cohort" not in kinds:
        check_no_cohort_options(options)
        if not is_alone or kinds != ["comparison"]:
            return None
        (store,) = inputs.stores
        store.content.scheme.check_matches(sketching, store.label)
        return store
    cohort = inputs.stores[kinds.index("cohort")]
    if not is_alone:
        raise OptionError(
            f"{cohort.label} is a cohort, which is compared alone; `dkmer snps --append` adds "
            "samples to it, and `dkmer merge` other cohorts"
        )
    if sketching:
        raise OptionError(f"a cohort has no sketches, so it takes no {flag_name(min(sketching))}")
    from dkmer.cohorts.comparing import compare_cohort

    return compare_cohort(cohort.content, options)
