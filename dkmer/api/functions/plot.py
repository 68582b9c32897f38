"""Draw any result."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack, cast

from dkmer.api.cohort import Cohort
from dkmer.api.collection import Collection
from dkmer.api.count_table import CountTable
from dkmer.api.docstrings import documented
from dkmer.api.functions.sketch import sketch
from dkmer.api.result import Result, store_of
from dkmer.api.stores import open_store, result_of
from dkmer.engine.options import RunOptions
from dkmer.errors import OptionError
from dkmer.formats.output import check_not_read
from dkmer.inputs.samples import InputsLike, Path
from dkmer.options import CohortOptions
from dkmer.plots.request import (
    COLOUR_MISPLACED,
    PAGE_MISPLACED,
    RANGE_MISPLACED,
    RANK_MISPLACED,
    WebPage,
    check_figure_output,
    is_web_page,
    save_figure,
)
from dkmer.sketches.registry import COLLECTION
from dkmer.store.manifest import is_store

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@documented
def plot(
    store: "Path | Result | pandas.DataFrame | Sequence[Path]",
    output: Path | None = None,
    *,
    kind: str | None = None,
    metric: str | None = None,
    query: InputsLike | None = None,
    table: Path | CountTable | None = None,
    color_by: str | None = None,
    range: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
    rank: str | None = None,
    core: float | None = None,
    mask_recombination: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> "Figure | WebPage":
    """Draw a result or a store. It needs the `plot` extra.

    Args:
        store: Any result or store; or what `gather`, `profile` or `cluster` gave, as a frame or
            a file. For a dot plot, a list of two sequence files, or of a store and two of its
            samples.
        output: Also save the figure here, as a .png, .svg or .pdf. A name that ends in .html
            gives the page of `Collection.explore` instead.
        metric: The default is ani for a heat map, and mash for a tree.
        rank: For a profile, the rank whose taxa are stacked, as for `taxon_table`.

    Returns:
        A Matplotlib figure, or a page.

    Raises:
        InputError: A file is no such table, or there is nothing to draw.
        OptionError: The store has no such kind of figure, or is too large for it.
        StoreError: The output exists or cannot be written.
    """
    sites = CohortOptions.among(locals())
    check_figure_output(output, force)
    if isinstance(store, Sequence) and not isinstance(store, str):
        store = _two_genomes(store, output, run)
        kind = kind or "dot"
    is_file = isinstance(store, str | os.PathLike) and os.path.isfile(store)
    if is_file or hasattr(store, "columns"):
        from dkmer.plots.drawing import findings_figure
        from dkmer.plots.page import drawing_on

        sites.check_unused()
        if color_by is not None:
            raise OptionError(COLOUR_MISPLACED)
        if range is not None:
            raise OptionError(RANGE_MISPLACED)
        if is_web_page(output):
            raise OptionError(PAGE_MISPLACED)
        with drawing_on(ax):
            drawn = findings_figure(store, rank)
        figure = drawn if ax is None else cast("Figure", ax.get_figure(root=True))
        save_figure(figure, output, force)
        return figure
    if rank is not None:
        raise OptionError(RANK_MISPLACED)
    result = store if isinstance(store, Result) else result_of(open_store(store))
    if not isinstance(result, Cohort):
        sites.check_unused()
    elif sites.given:
        result = result.compare(**sites.given, **run)
    return result.plot(
        output,
        kind=kind,
        metric=metric,
        query=query,
        table=table,
        color_by=color_by,
        range=range,
        ax=ax,
        force=force,
        **run,
    )


def _two_genomes(given: Sequence[Path], output: Path | None, run: RunOptions) -> Collection:
    """The collection of some sequence files, or of a store's samples of these names."""
    check_not_read(output, given)
    if given and is_store(os.fspath(given[0])):
        return Collection(store_of(given[0], COLLECTION)).select([str(name) for name in given[1:]])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "too few sampled k-mers")  # The sketches are not used.
        return sketch(given, sequences=True, **run)
