"""Compare whatever is given: collections, files, count tables or count maps."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Unpack

from dkmer.api.collection import Collection, all_against_all
from dkmer.api.comparison import Comparison
from dkmer.api.count_map import CountMap
from dkmer.api.count_table import CountTable
from dkmer.api.counts import Counts, check_counted_alike
from dkmer.api.inputs import Given
from dkmer.api.opening import open_as
from dkmer.api.request import Report
from dkmer.comparison.counts import MapSet, TableSet
from dkmer.comparison.overlaps import Overlaps
from dkmer.counts.parameters import CountScheme
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import Destination, check_not_read
from dkmer.overlap.all_against_all import compare_holdings
from dkmer.sequences.names import file_names, safe_names
from dkmer.sequences.samples import InputsLike, Path
from dkmer.sketches.options import Request

_Store = Collection | Comparison | CountTable | CountMap


def compare(
    inputs: InputsLike | _Store | Iterable[Path | _Store] | Mapping[str, Counts] | None = None,
    output: Destination | None = None,
    *,
    format: str = "pairs",
    metric: str | None = None,
    threshold: float | None = None,
    top: int | None = None,
    kmers: Path | CountTable | None = None,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    abundance: bool = False,
    decycling: bool = False,
    z: int | None = None,
    keys: str | None = None,
    max_diff: int | None = None,
    mutation_rate: float | None = None,
    checksum_bits: int | None = None,
    min_count: int | None = None,
    from_file: Path | None = None,
    samples: Path | None = None,
    per_record: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Comparison:
    """Compare all against all: the samples of collections, signatures and sequence files.

    Files are sketched as `sketch` would, or as the stores were; stores of different `scaled` are
    compared at the coarsest. A stored comparison, given alone, is read instead of computed.

    Count tables are a sample each, named by their store or by a mapping. So are count maps made
    with `presence`, which need `kmers`: a table of the k-mers of all the samples together.

    The other arguments are those of `sketch` and `Collection.compare`.
    """
    report = Report(output, format, metric, threshold, top, force).checked(run)
    is_named = isinstance(inputs, Mapping) and any(isinstance(x, Counts) for x in inputs.values())
    named: Any = inputs if is_named else {}
    given = Given([*named.values()] or inputs, from_file, samples, per_record, skip_bad)
    check_not_read(output, given.paths)
    request = Request(
        method=method, k=k, m=m, scaled=scaled, abundance=abundance or report.is_weighted,
        decycling=decycling, z=z, keys=keys, max_diff=max_diff, mutation_rate=mutation_rate,
        checksum_bits=checksum_bits, min_count=min_count,
    )  # fmt: skip
    stores, has_files = given.stores, bool(given.found or given.signatures)
    if any(isinstance(store, Counts) for store in stores):
        if has_files:
            raise OptionError("counts compare only with counts; `dkmer count` each file first")
        holdings = _counts(stores, [*map(str, named)], kmers, request)
        report.check_size(len(stores), len(stores))
        job = partial(_compare_counts, holdings, report)
        stored = [one._manifest and one._manifest.text for one in stores]
        key = [stored, holdings.names] if all(stored) and kmers is None else None
        return Comparison._answered(job, report, run, key)
    if kmers is not None:
        raise OptionError("kmers is for comparing count maps")
    if len(stores) == 1 and isinstance(stores[0], Comparison) and not has_files:
        request.check_against(stores[0]._scheme, stores[0]._label)
        return stores[0]._reported(report, run)
    key = given.key(request)
    report.check_size(given.known_samples, given.known_samples)

    def compare_given(runner: Runner) -> Overlaps:
        return all_against_all(given.held(request, [], runner), report, runner)

    return Comparison._answered(compare_given, report, run, key)


def _counts(stores: list[Any], names: list[str], kmers: Any, request: Request) -> TableSet | MapSet:
    kind = CountMap if any(isinstance(store, CountMap) for store in stores) else CountTable
    stores = [open_as(store, kind) for store in stores]
    table = None if kmers is None else open_as(kmers, CountTable)
    check_counted_alike(stores if table is None else [*stores, table], "compare", "k", "forward")
    scheme = CountScheme(stores[0].k, stores[0].forward)
    request.check_against(scheme, stores[0]._label)
    for name in sorted(request.given.keys() - {"k", "abundance", "scaled"}):
        raise OptionError(f"{name.replace('_', '-')} is for sketching, not for counts")
    paths = [re.sub(r"\.zarr$", "", one._label) if one._manifest else one._kind for one in stores]
    names = safe_names(names or file_names(paths))
    if kind is CountTable:
        if table is not None:
            raise OptionError("kmers is for comparing count maps; tables have their own")
        return TableSet(scheme, names, [one._table for one in stores])
    if table is None:
        raise OptionError(
            "maps keep no k-mers; give --kmers a table of all the samples' together, as "
            "`dkmer count` of them all makes"
        )
    for one in stores:
        if not one._map.facts.get("presence"):
            raise StoreError(
                f"{one._label} cannot tell which k-mers it has; compress it with --presence 0.0001"
            )
    return MapSet(scheme, names, [one._map for one in stores], table._table)


def _compare_counts(holdings: TableSet | MapSet, report: Report, runner: Runner) -> Overlaps:
    if isinstance(holdings, MapSet):
        holdings.load(runner)
    matrix, totals = compare_holdings(holdings, runner)
    if isinstance(holdings, MapSet):
        holdings.check_whole(totals)
    return Overlaps(holdings.scheme, holdings.names, totals, matrix, report.selection)
