"""Work out what a figure shows, from a store or from what `gather` or `profile` found."""

import contextlib
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from dkmer.alignment.listing import list_alignments, warn_of_unnamed_contigs
from dkmer.cohorts.comparing import compare_cohort
from dkmer.comparison.columns import ALIGNED_ANI, SNPS, metric_named
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.request import Request, compare_inputs, every_pair
from dkmer.comparison.squares import dense_matrix
from dkmer.countmaps.compress import Compression, evaluate_map, make_map
from dkmer.counts.spectra import valley_and_peak
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import InputError, OptionError
from dkmer.formats.cluster_table import ClusterTable, is_cluster_table
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.folders import format_in_folder, regular_file
from dkmer.inputs.samples import is_frame
from dkmer.inputs.table_reader import DELIMITERS, TableFile
from dkmer.kernels.jit import Array
from dkmer.limits import HEAT_MAP_SAMPLES, PLOTTED_QUERIES
from dkmer.messages import summarise
from dkmer.options import Path, RunOptions, check_no_cohort_options, only
from dkmer.plots import (
    alignments,
    clusters,
    counts,
    dots,
    network,
    overviews,
    profiles,
    samples,
    survey,
)
from dkmer.plots.colouring import Colouring, colouring_of, with_colours
from dkmer.plots.explorer import page_html
from dkmer.plots.page import Page, drawing_on
from dkmer.plots.provenance import Provenance
from dkmer.plots.request import PAGE, RANK_MISPLACED, FigureRequest, WebPage, save_figure
from dkmer.profiles.questions import gather_inputs
from dkmer.profiles.reports import UNCLASSIFIED, taxon_table
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.sketches.recorded_files import read_recorded, with_genomes
from dkmer.store.samples import SampleTable
from dkmer.trees.building import build_tree, check_tree

_EPSILONS: list[dict[str, Any]] = [{"epsilon": epsilon} for epsilon in (0.1, 0.01, 0.001)]
_MAPS_IN_A_FIGURE: dict[str, list[dict[str, Any]]] = {
    "amb": [{"delta": delta} for delta in (0, 1, 4)],
    "bcsf": [{}],
    "setmin": _EPSILONS,
    "maxmin": _EPSILONS,
    "countmin": _EPSILONS,
}
_BYTES_A_CELL = 130
_ABUNDANCE = "taxonomic_abundance"
_FINDINGS = {_ABUNDANCE, "f_unique_weighted"}
_GATHER_COLUMNS = {"query_name": str, "name": str, "f_unique_weighted": float, "f_match": float}


def draw(
    source: Any, request: FigureRequest, output: Path | None, force: bool, options: Any
) -> Any:
    """Draw a store, or a table of findings as a frame or a path, and save the figure."""
    store = source if isinstance(source, Store) else None
    request = request.checked(store, output)
    provenance = store and Provenance(store, [*request.paths], options)
    if store and store.kind.name == "cohort":
        store = compare_cohort(store.content, options)
    else:
        check_no_cohort_options(options)
    with drawing_on(request.ax):
        if store:
            request = request._replace(provenance=provenance)
            drawn = _DRAWERS[store.kind.name](store, request, only(RunOptions, options))
        else:
            drawn = _findings_figure(source, request.rank)
    figure = drawn if request.ax is None else request.ax.get_figure(root=True)
    save_figure(figure, output, force)
    summarise(f"drew {output}")
    return figure


def is_table_of_findings(given: Any) -> bool:
    """Whether it is what `gather`, `profile` or `cluster` gave, and so no sheet and no sequence."""
    is_file = isinstance(given, str | os.PathLike) and os.path.isfile(given)
    if not (is_frame(given) or (is_file and not format_in_folder(os.fspath(given), regular_file))):
        return False
    with contextlib.suppress(InputError):
        table = TableFile(given, "a table", cells_span_lines=False)
        return table.find(
            lambda row: bool(_FINDINGS & {*row.cells}), DELIMITERS, 1
        ) is not None or is_cluster_table(given)
    return False


def _counts_figure(store: Store[Any], request: FigureRequest, run: RunOptions) -> Page:
    table = request.table or store
    if not table.content.distinct:
        raise InputError(f"{table.label} has no k-mers to draw")
    if request.kind == "maps":
        own = evaluate_map(store, table, run) if request.table else None
        return counts.errors_and_sizes(_errors_of_maps(table, run), own)
    spectrum = table.content.spectrum
    k = table.content.counting.k
    if request.kind == "spectrum" and (marks := valley_and_peak(spectrum)):
        return counts.read_spectrum(spectrum, k, *marks)
    return counts.log_spectrum(spectrum, k)


def _errors_of_maps(table: Store[Table], run: RunOptions) -> dict[str, list[dict[str, Any]]]:
    """Build several maps of a table by each method, and measure them."""
    return {
        method: [
            evaluate_map(
                make_map(table.content, Compression(method, **choice), None, run), table, run
            )
            for choice in choices
        ]
        for method, choices in _MAPS_IN_A_FIGURE.items()
    }


def _collection_figure(store: Store[Any], request: FigureRequest, run: RunOptions) -> Any:
    samples = store.content.samples
    if request.query:
        found = gather_inputs(store, request.query, None, "table", None, False, run)
        return _gather_figure(found)
    if request.kind == "dot":
        whole = with_genomes(store.content)
        assert whole.genomes
        return _dot_figure(whole.genomes, whole.samples, request, run)
    # What cannot be drawn is refused before the work is done.
    metric = _metric_for(request, len(samples))
    with warnings.catch_warnings(action="ignore"):
        with_colours(request.color_by, samples)
    options: Any = run | ({"metric": metric} if metric else {})
    answer = compare_inputs(Inputs([store], [], None, {}), Request(None, False, options))
    return _comparison_figure(answer.store, request, run)


def _comparison_figure(store: Store[PairSet], request: FigureRequest, run: RunOptions) -> Any:
    comparison = store.content
    names = comparison.samples.names
    if request.kind == "dot":
        return _dot_figure(
            comparison.genomes_of_alignments(store.label), comparison.samples, request, run
        )
    metric = _metric_for(request, comparison.shape[1])
    table, heading = with_colours(request.color_by, comparison.samples)
    colouring = colouring_of(heading, table)
    with running(run) as runner:
        if request.kind in ("heatmap", "ordination", PAGE):
            _reserve_cells(comparison.shape, request.kind == "heatmap", runner)
        if request.kind == "aligned":
            comparison.metric(metric, store.label)
            pairs = comparison.all_wanted(["aligned_ani", "max_aligned_fraction"], runner)
            return alignments.ani_against_fraction(*pairs.columns.values())
        if request.kind == "histogram":
            wanted = Request(None, False, {"metric": metric}).select(store).with_every_value()
            spread = survey.spread_of(wanted, runner)
            return overviews.histogram(spread, wanted.selection.metric, request.limits)
        if request.kind == "heatmap":
            wanted = Request(None, False, {"metric": metric, "format": "matrix"}).select(store)
            return _heat_map(wanted.with_every_value(), colouring, request, runner)
        whole = every_pair(store, metric, str(request.kind))
        if request.kind == "network":
            return network.network(survey.forest_of(whole, runner), names, colouring)
        if request.kind == "tree":
            tree, leaves = build_tree(whole, store.label, runner)
            return samples.tree(tree, leaves, whole.selection.metric, colouring)
        found = survey.survey_of(whole, runner)
        if request.kind == "ordination":
            return overviews.ordination(found, names, colouring)
        whole = replace(whole, samples=table)
        return WebPage(page_html(found, whole, request.provenance, heading, request.limits, runner))


_DRAWERS = {
    "collection": _collection_figure,
    "comparison": _comparison_figure,
    "table": _counts_figure,
    "map": _counts_figure,
}


def _reserve_cells(shape: tuple[int, int], is_picture: bool, runner: Runner) -> None:
    """Set aside the memory of a figure that has a cell for each pair, or refuse it."""
    is_grouped = max(shape) > survey.MOST_CELLS and not is_picture
    most = survey.MOST_GROUPS if is_grouped else survey.MOST_CELLS
    needed = _BYTES_A_CELL * min(shape[0], most) * min(shape[1], most)
    if needed > runner.result_room:
        raise OptionError(
            f"this figure takes {needed / 1e6:,.0f} MB, and there is room for "
            f"{runner.result_room / 1e6:,.0f} MB; raise --memory"
        )
    runner.reserve(needed)


def _heat_map(
    comparison: PairSet, colouring: Colouring | None, request: FigureRequest, runner: Runner
) -> Page:
    is_reduced = max(comparison.shape) > survey.MOST_CELLS
    if is_reduced:
        values, rows, columns = survey.pixels_of(comparison, runner)
    else:
        values = dense_matrix(comparison, runner)
        rows, columns = map(np.arange, comparison.shape)
    names = comparison.samples.names
    labels = [names[one] for one in rows], [names[comparison.queries + one] for one in columns]
    metric = comparison.selection.metric
    is_square = not comparison.queries
    return samples.heat_map(
        values, *labels, metric, is_square, colouring, request.limits, is_reduced
    )


def _dot_figure(
    genomes: GenomeSet, samples: SampleTable, request: FigureRequest, run: RunOptions
) -> Page:
    """Align two genomes, whatever their sketches share, and draw their alignments."""
    names = samples.names
    if len(names) != 2:
        raise OptionError(
            f"a dot plot is of two genomes, not {len(names):,}; give two files, or a store and "
            "the names of two of its samples"
        )
    if request.metric:
        raise OptionError("a dot plot takes no metric")
    both = np.arange(2)
    with running(run) as runner:
        read_recorded(genomes, samples, both, runner)
    warn_of_unnamed_contigs(genomes, both, names)
    listing = list_alignments(genomes, both[:1], both[1:])
    if not len(listing.query):
        raise InputError(f"{names[0]} and {names[1]} do not align, so there is nothing to draw")
    lengths = [genomes.read(ids).contig_lengths() for ids in (both[:1], both[1:])]
    return dots.dot_plot(listing, names, lengths)


def _metric_for(request: FigureRequest, samples: int) -> str | None:
    """The metric of a figure, unless it is the default. It refuses one with too many samples."""
    if request.kind == "aligned":
        if request.metric:
            raise OptionError("a plot of ANI against aligned fraction takes no metric")
        return ALIGNED_ANI.name
    if request.kind == "network":
        if request.metric not in (None, SNPS.name):
            raise OptionError("a network is drawn by snps, and takes no other metric")
        return SNPS.name
    if request.kind == "tree":
        check_tree(metric_named(request.metric or "ani"), samples)
    elif request.kind == "heatmap" and samples > HEAT_MAP_SAMPLES:
        raise OptionError(
            f"a heat map can have {HEAT_MAP_SAMPLES:,} samples, not {samples:,}; "
            "draw a page, whose name ends in .html, or the representatives from `dkmer cluster`"
        )
    return request.metric


def _findings_figure(table: Any, rank: str | None) -> Page:
    """Draw what `gather`, `profile` or `cluster` gave, from its frame or its file's path."""
    import pandas

    if columns := _cluster_columns(table):
        if rank is not None:
            raise OptionError(RANK_MISPLACED)
        return clusters.cluster_panels(*columns)
    label = "this frame" if is_frame(table) else os.fspath(table)
    try:
        if not is_frame(table):
            table = pandas.read_csv(
                label,
                sep=None,
                engine="python",
                dtype=str,
                keep_default_na=False,
                encoding="utf-8-sig",
            )
        is_profile = _ABUNDANCE in table.columns
        if is_profile:
            shares = pandas.to_numeric(table[_ABUNDANCE].replace("NA", None))
            table = table.astype({"query_name": str, "name": str}).assign(**{_ABUNDANCE: shares})
        else:
            table = table[list(_GATHER_COLUMNS)].astype(_GATHER_COLUMNS)
    except Exception as error:  # pandas and csv raise many classes on other text.
        raise InputError(
            f"{label}: neither a store nor a table from `dkmer gather`, `dkmer profile` or "
            "`dkmer cluster`"
        ) from error
    if is_profile:
        return _profile_figure(table, rank)
    if rank is not None:
        raise OptionError(RANK_MISPLACED)
    return _gather_figure(table)


def _cluster_columns(
    table: Any,
) -> tuple[list[str], list[str], Array, dict[str, Array]] | None:
    """If it is a table of clusters, what a figure needs of it."""
    drawn = (*clusters.CLOSENESS, *clusters.QUALITY)
    if is_frame(table):
        if not {"name", "cluster", "representative"} <= set(table.columns):
            return None
        names, heads = ([*map(str, table[one])] for one in ("name", "representative"))
        numbers = table["cluster"].to_numpy(np.int64, na_value=0)
        values = {one: table[one].to_numpy(float, na_value=np.nan) for one in drawn if one in table}
    else:
        if not is_cluster_table(os.fspath(table)):
            return None
        read = ClusterTable(os.fspath(table))
        names, heads = read.texts("name"), read.texts("representative")
        numbers = read.whole_numbers("cluster")
        values = {one: read.numbers(one) for one in drawn if one in read.headings}
    if not numbers.any():
        raise InputError("no sample is in a cluster, so there is nothing to draw")
    return names, heads, numbers, values


def _profile_figure(found: Any, rank: str | None) -> Page:
    if not found[_ABUNDANCE].notna().any():
        raise InputError("the profile has no abundances, so there is nothing to draw")
    return profiles.stacked_bars(taxon_table(found, rank), UNCLASSIFIED)


def _gather_figure(matches: Any) -> Page:
    if matches.empty:
        raise InputError("gather found nothing, so there is nothing to draw")
    queries = matches["query_name"].nunique()
    if queries > PLOTTED_QUERIES:
        raise OptionError(f"a breakdown can have {PLOTTED_QUERIES} queries, not {queries:,}")
    return samples.breakdown(matches)
