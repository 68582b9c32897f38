"""What is asked of a figure, and where it goes. Matplotlib is not imported here."""

import importlib.util
import os
from typing import TYPE_CHECKING, Any, NamedTuple

from dkmer.counts.table import Table
from dkmer.engine.stores import Store
from dkmer.errors import DkmerError, InputError, OptionError
from dkmer.formats.output import check_output, open_output
from dkmer.inputs.samples import InputsLike, Path
from dkmer.limits import PLOTTED_QUERIES
from dkmer.messages import abbreviate, reason
from dkmer.profiles.reports import UNCLASSIFIED, taxon_table
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dkmer.plots.colouring import Colouring

_FORMATS = ("png", "svg", "pdf")
RANK_MISPLACED = "--rank is for a table from `dkmer profile`"
_ABUNDANCE = "taxonomic_abundance"
_GATHER_COLUMNS = {"query_name": str, "name": str, "f_unique_weighted": float, "f_match": float}


class FigureRequest(NamedTuple):
    """The arguments of `plot` that choose what is drawn."""

    kind: str
    metric: str | None
    query: InputsLike | None
    table: Store[Table] | None
    color_by: str | None = None


def colouring_of(request: FigureRequest, samples: SampleTable) -> "Colouring | None":
    """The samples' colours, if the request asks for any."""
    from dkmer.plots.colouring import Colouring

    if request.color_by is None:
        return None
    metadata = samples.details().metadata
    similar = [one for one in metadata if one.casefold() == request.color_by.casefold()]
    heading = request.color_by if request.color_by in metadata or not similar else similar[0]
    if heading not in metadata:
        others = abbreviate([*map(repr, metadata)], 20) or "none, as they came from no sample sheet"
        raise OptionError(f"the samples have no column {heading!r}; they have {others}")
    return Colouring(heading, samples.names, metadata[heading])


def check_figure_output(output: Path | None, force: bool) -> None:
    """Fail before the work is done, if its figure could not be drawn or saved."""
    if not importlib.util.find_spec("matplotlib"):
        raise DkmerError("pictures need dkmer's plot extra; `pip install matplotlib` adds it")
    if output is not None:
        if _format_of(output) not in _FORMATS:
            raise OptionError(f"{os.fspath(output)}: a picture's name ends in .png, .svg or .pdf")
        check_output(output, force)


def save_figure(figure: "Figure", output: Path | None, force: bool) -> None:
    from dkmer.plots.page import rendered

    if output is not None:
        with open_output(output, force) as opened:
            opened.write(rendered(figure, _format_of(output)))


def table_figure(table: Any, rank: str | None = None) -> "Figure":
    """Draw what `gather` or `profile` gave, from its frame or from the path of its file."""
    import pandas

    is_frame = hasattr(table, "columns")
    label = "this frame" if is_frame else os.fspath(table)
    try:
        if not is_frame:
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
            f"{label}: neither a store nor a table from `dkmer gather` or `dkmer profile` "
            f"({reason(error)[:80]})"
        ) from error
    if is_profile:
        return _profile_figure(table, rank)
    if rank is not None:
        raise OptionError(RANK_MISPLACED)
    return _gather_figure(table)


def _profile_figure(profiles: Any, rank: str | None) -> "Figure":
    from dkmer.plots.profiles import stacked_bars

    if not profiles[_ABUNDANCE].notna().any():
        raise InputError("the profile has no abundances, so there is nothing to draw")
    return stacked_bars(taxon_table(profiles, rank), UNCLASSIFIED)


def _gather_figure(matches: Any) -> "Figure":
    from dkmer.plots.samples import breakdown

    if matches.empty:
        raise InputError("gather found nothing, so there is nothing to draw")
    queries = matches["query_name"].nunique()
    if queries > PLOTTED_QUERIES:
        raise OptionError(f"a breakdown can have {PLOTTED_QUERIES} queries, not {queries:,}")
    return breakdown(matches)


def _format_of(output: Path) -> str:
    return os.path.splitext(output)[1][1:].lower()
