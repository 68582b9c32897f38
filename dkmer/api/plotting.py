"""Draw any result."""

import importlib.util
import os
from typing import TYPE_CHECKING, Any, Unpack

from dkmer.api.collection import Collection
from dkmer.api.comparing import compare
from dkmer.api.comparison import Comparison
from dkmer.api.count_map import CountMap
from dkmer.api.count_table import CountTable
from dkmer.api.opening import open_as
from dkmer.api.result import Result
from dkmer.comparison.metrics import metric_named
from dkmer.comparison.trees import check_tree
from dkmer.engine.options import RunOptions
from dkmer.errors import DkmerError, InputError, OptionError
from dkmer.formats.output import check_not_read, check_output, open_output
from dkmer.limits import HEAT_MAP_SAMPLES, PLOTTED_QUERIES
from dkmer.messages import reason
from dkmer.sequences.samples import InputsLike, Path

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
_KINDS: dict[type, tuple[str, ...]] = {
    Collection: ("heatmap", "tree", "gather"),
    Comparison: ("heatmap", "tree"),
    CountTable: ("spectrum", "loglog", "maps"),
    CountMap: ("maps",),
}
_GATHERED = {"query_name": str, "name": str, "f_unique_weighted": float, "f_match": float}
_EPSILONS: list[dict[str, Any]] = [{"epsilon": epsilon} for epsilon in (0.1, 0.01, 0.001)]
_TRIED: dict[str, list[dict[str, Any]]] = {
    "amb": [{"delta": delta} for delta in (0, 1, 4)],
    "bcsf": [{}],
    **dict.fromkeys(["setmin", "maxmin", "countmin"], _EPSILONS),
}


def plot(
    store: "Path | Result | pandas.DataFrame",
    output: Path | None = None,
    *,
    kind: str | None = None,
    metric: str | None = None,
    query: InputsLike | None = None,
    table: Path | CountTable | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> "Figure":
    """A Matplotlib figure, which is also saved if `output` names a .png, .svg or .pdf.

    Args:
        store: Any result or store; or what `gather` gave, as a frame or a file.
        kind: Of a collection or a comparison, heatmap (the default) or tree. Of a table, spectrum
            (the default; for reads it marks the error valley and the coverage peak), loglog, or
            maps, which builds several and draws their errors against their size.
        metric: By default ani for a heat map, and mash for a tree.
        query: Of a collection, draws what `gather` finds in this metagenome.
        table: Of a count map, the table that it was made from. The map is drawn among others.
    """
    if not importlib.util.find_spec("matplotlib"):
        raise DkmerError("pictures need dkmer's plot extra; `pip install matplotlib` adds it")
    format = "" if output is None else os.path.splitext(output)[1][1:].lower()
    if output is not None:
        if format not in _FORMATS:
            raise OptionError(f"{os.fspath(output)}: a picture's name ends in .png, .svg or .pdf")
        check_output(output, force)
    if hasattr(store, "columns") or (
        isinstance(store, str | os.PathLike) and os.path.isfile(store)
    ):
        page = _gathered(store)
    else:
        held = open_as(store, *_KINDS)
        check_not_read(output, [held._label])
        kinds = _KINDS[type(held)]
        kind = kind or ("gather" if query else kinds[0])
        if kind not in kinds:
            raise OptionError(
                f"{held._label} is {held._noun}; choose the kind from {', '.join(kinds)}"
            )
        if (kind == "gather") != bool(query) or isinstance(held, CountMap) != (table is not None):
            raise OptionError(
                "a gather breakdown needs --query, a map needs --table, and nothing else does"
            )
        if kind == "gather":
            page = _gathered(held.gather(query, **run))
        elif isinstance(held, CountTable | CountMap):
            page = _counts(held, kind, open_as(held if table is None else table, CountTable), run)
        else:
            page = _samples(held, kind, metric, run)
    if output is not None:
        with open_output(output, force) as opened:
            opened.write(page.rendered(format))
    return page  # type: ignore[no-any-return]


def _samples(held: Collection | Comparison, kind: str, metric: str | None, run: RunOptions) -> Any:
    from dkmer.plots import samples

    chosen = metric_named(metric or ("mash" if kind == "tree" else "ani"))
    if kind == "tree":
        check_tree(chosen.name, len(held))
    elif len(held) > HEAT_MAP_SAMPLES:
        raise OptionError(
            f"a heat map can have {HEAT_MAP_SAMPLES:,} samples, not {len(held):,}; "
            "`dkmer cluster` them, and draw the representatives"
        )
    result = (
        compare(held, metric=chosen.name, **run) if run or isinstance(held, Collection) else held
    )
    if kind == "tree":
        result._all_against_all(chosen.name, None, False, "tree")
        return samples.tree(*result._tree(chosen.name), chosen)
    values, is_square = result._dense(chosen.name), not result._overlaps.queries
    return samples.heat_map(values, result.queries, result.names, chosen, is_square)


def _counts(held: CountTable | CountMap, kind: str, table: CountTable, run: RunOptions) -> Any:
    from dkmer.plots import counts

    if not len(table):
        raise InputError(f"{table._label} has no k-mers to draw")
    if kind == "maps":
        own = held.evaluate(table, **run) if isinstance(held, CountMap) else None
        series = {
            method: [
                table.compress(method=method, **one, **run).evaluate(table, **run) for one in tried
            ]
            for method, tried in _TRIED.items()
        }
        return counts.errors_and_sizes(series, own)
    spectrum = table._table.spectrum
    if kind == "spectrum" and (marks := counts.valley_and_peak(spectrum)):
        return counts.read_spectrum(spectrum, table.k, *marks)
    return counts.log_spectrum(spectrum, table.k)


def _gathered(matches: Any) -> Any:
    import pandas

    from dkmer.plots import samples

    label = "this frame" if hasattr(matches, "columns") else os.fspath(matches)
    try:
        if not hasattr(matches, "columns"):
            options = {"dtype": str, "keep_default_na": False, "encoding": "utf-8-sig"}
            matches = pandas.read_csv(label, sep=None, engine="python", **options)  # type: ignore[call-overload]
        matches = matches[list(_GATHERED)].astype(_GATHERED)
    except Exception as error:  # pandas and csv raise many classes on other text
        raise InputError(
            f"{label}: neither a store nor a table from `dkmer gather` ({reason(error)[:80]})"
        ) from error
    if matches.empty:
        raise InputError("gather found nothing, so there is nothing to draw")
    if (queries := matches["query_name"].nunique()) > PLOTTED_QUERIES:
        raise OptionError(f"a breakdown can have {PLOTTED_QUERIES} queries, not {queries:,}")
    return samples.breakdown(matches)
