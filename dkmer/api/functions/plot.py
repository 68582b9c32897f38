"""Draw any result."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import inputs_of, result_of, store_of
from dkmer.engine.stores import Store
from dkmer.options import CohortOptions, InputsLike, MetricOption, Path, RunOptions, only
from dkmer.store.manifest import is_store

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dkmer.api.result import Result
    from dkmer.plots.request import WebPage

_Kind = Literal[
    "heatmap", "tree", "network", "histogram", "ordination", "aligned", "dot", "gather", "spectrum",
    "loglog", "maps",
]  # fmt: skip


class FigureOptions(MetricOption, CohortOptions, RunOptions):
    pass


@job
def plot(
    store: "Path | Result | pandas.DataFrame | Sequence[Path]",
    output: Path | None = None,
    *,
    kind: _Kind | None = None,
    query: "InputsLike | None" = None,
    table: "Path | Result | None" = None,
    color_by: str | None = None,
    range: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
    rank: str | None = None,
    force: bool = False,
    **options: Unpack[FigureOptions],
) -> "Figure | WebPage":
    """Draw a result or a store. It needs the `plot` extra.

    Args:
        store: Any result or store; or what `gather`, `profile` or `cluster` gave, as a frame or
            a file. For a dot plot, a list of two sequence files, or of a store and two of its
            samples.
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
    from dkmer.plots.request import FigureRequest, check_figure_output

    check_figure_output(output, force)
    from dkmer.plots.drawing import draw

    source: Any = store
    is_file = isinstance(store, str | os.PathLike) and os.path.isfile(store)
    if isinstance(store, Sequence) and not isinstance(store, str):
        source = _two_genomes(store, only(RunOptions, options))
        kind = kind or "dot"
    elif not (is_file or hasattr(store, "columns")):
        source = store_of(store)
    metagenome = inputs_of(query, {}) if query else None
    exact = None if table is None else store_of(table, "table")
    request = FigureRequest(
        kind, options.get("metric"), color_by, range, metagenome, exact, rank, ax
    )
    return draw(source, request, output, force, options)


def _two_genomes(given: Sequence[Path], run: RunOptions) -> Store[Any]:
    """The collection of some sequence files, or of a store's samples of these names."""
    import dkmer

    if given and is_store(os.fspath(given[0])):
        names = [str(name) for name in given[1:]]
        return store_of(result_of(store_of(given[0], "collection")).select(names))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "too few sampled k-mers")  # The sketches are not used.
        return store_of(dkmer.sketch(given, sequences=True, **run))
