"""Draw any result."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import inputs_of, ready_comparison, result_of, store_of
from dkmer.engine.stores import Store
from dkmer.inputs.samples import as_list
from dkmer.options import (
    AlignOptions,
    CohortOptions,
    Colours,
    InputOptions,
    InputsLike,
    MetricOption,
    Path,
    RunOptions,
    only,
)
from dkmer.store.manifest import is_store

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dkmer.api.result import Result
    from dkmer.plots.request import WebPage
    from dkmer.sketches.mixed_inputs import Inputs

_Kind = Literal[
    "heatmap", "tree", "network", "histogram", "ordination", "aligned", "dot", "gather", "spectrum",
    "loglog", "maps",
]  # fmt: skip


class FigureOptions(MetricOption, CohortOptions, RunOptions):
    pass


class _Options(FigureOptions, AlignOptions, InputOptions):
    pass


@job
def plot(
    store: "InputsLike | Result | pandas.DataFrame | None" = None,
    output: Path | None = None,
    *,
    kind: _Kind | None = None,
    query: "InputsLike | None" = None,
    table: "Path | Result | None" = None,
    color_by: Colours | None = None,
    range: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
    rank: str | None = None,
    force: bool = False,
    **options: Unpack[_Options],
) -> "Figure | WebPage":
    """Draw genomes, a result or a store. It needs the `plot` extra.

    Args:
        store: Genomes, as for `compare`; any result or store; or what `gather`, `profile` or
            `cluster` gave, as a frame or a file. For a dot plot, a list of two sequence files, or
            of a store and two of its samples.
        output: Also save the figure here, as a .png, .svg or .pdf. A name that ends in .html
            gives the page of `Collection.explore` instead.
        kind: For a collection or a comparison, heatmap (the default); tree; aligned, which draws
            each pair's aligned ANI against its aligned fraction; dot, which draws the alignments
            of two genomes; network, which is the minimum spanning tree by SNPs; histogram; or
            ordination. A cohort has all but aligned and dot. For a count table, spectrum (the
            default), loglog, or maps, which draws several maps' errors against their size.
        query: For a collection, draw what `gather` finds in this metagenome.
        table: For a count map, the table that it was made from.
        ax: Draw on these Matplotlib axes, and not on a new figure.
        rank: For a profile, the rank whose taxa are stacked, as for `taxon_table`.

    Returns:
        A Matplotlib figure, or a page.

    Raises:
        InputError: A file is no such table, or there is nothing to draw.
        OptionError: The store has no such kind of figure, or is too large for it.
        StoreError: The output exists or cannot be written.
    """
    from dkmer.plots.request import FigureRequest, check_figure_output, is_web_page

    check_figure_output(output, force)
    from dkmer.plots.drawing import draw, is_table_of_findings

    items = [] if store is None or isinstance(store, Mapping) else as_list(store)
    source: Any
    if len(items) == 1 and is_table_of_findings(items[0]):
        source = items[0]
    elif len(items) > 1 and _are_store_and_names(items):
        source = store_of(result_of(store_of(items[0], "collection")).select(map(str, items[1:])))
        kind = kind or "dot"
    else:
        given = inputs_of(store, options, output)
        are_two_files = len(items) == 2 == given.least_samples and not given.stores
        if are_two_files and not (options.get("per_record") or is_web_page(output)):
            kind = kind or "dot"
        source = _store_to_draw(given.as_several(), kind, options)
    metagenome = inputs_of(query, {}) if query else None
    exact = None if table is None else store_of(table, "table")
    paths = [os.fspath(one) for one in items if isinstance(one, str | os.PathLike)]
    request = FigureRequest(
        kind, options.get("metric"), color_by, range, metagenome, exact, rank, ax, paths
    )
    return draw(source, request, output, force, options)


def _are_store_and_names(items: list[Any]) -> bool:
    first, *others = items
    is_stored = hasattr(first, "_store") or is_store(os.fspath(first))
    return is_stored and all(isinstance(one, str) and not is_store(one) for one in others)


def _store_to_draw(given: "Inputs", kind: str | None, options: Any) -> Store[Any]:
    """A store of any kind that is given alone, or else a collection of all the samples."""
    from dkmer.comparison.columns import needs_abundances, needs_alignment, needs_sensitive
    from dkmer.comparison.request import Request, compare_inputs, named_metric

    if only(AlignOptions, options):
        request = Request(None, False, options)
        stored = ready_comparison(given, options)
        return (request.answer_from(stored) if stored else compare_inputs(given, request)).store
    if len(given.stores) == 1 and given.are_all_stores:
        return given.stores[0]
    metric = named_metric(options)
    needs: Any = {
        "sequences": kind in ("aligned", "dot", "network") or needs_alignment(metric),
        "abundance": needs_abundances(metric),
    }
    with warnings.catch_warnings():
        if kind == "dot":  # The sketches are not used.
            warnings.filterwarnings("ignore", "too few sampled k-mers")
        asked: Any = {name: True for name, is_needed in needs.items() if is_needed}
        return given.as_collection(asked, options, needs_sensitive(metric))
