"""What is asked of a figure, and where it goes. Matplotlib is not imported here."""

import importlib.util
import os
from typing import TYPE_CHECKING, Any, NamedTuple

from dkmer.countmaps.stored_map import MAP
from dkmer.counts.table import Table
from dkmer.engine.stores import Store
from dkmer.errors import DkmerError, OptionError
from dkmer.formats.output import check_output, open_output
from dkmer.inputs.samples import InputsLike, Path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
COLOUR_MISPLACED = "--color-by is for a heat map, a tree or a network"
RANK_MISPLACED = "--rank is for a table from `dkmer profile`"
# The kinds of figure that each kind of store has, with the default first.
_KINDS = {
    "collection": ("heatmap", "tree", "gather", "aligned", "dot", "network"),
    "comparison": ("heatmap", "tree", "aligned", "dot", "network"),
    "cohort": ("heatmap", "tree", "network"),
    "table": ("spectrum", "loglog", "maps"),
    "map": ("maps",),
}


class FigureRequest(NamedTuple):
    """The arguments of `plot` that choose what is drawn."""

    kind: str
    metric: str | None
    query: InputsLike | None
    table: Store[Table] | None
    color_by: str | None = None


def checked_kind(
    store: Store[Any], kind: str | None, has_query: bool, has_table: bool, color_by: str | None
) -> str:
    """The kind of figure to draw, if the store has it and the other arguments go with it."""
    kinds = _KINDS[store.kind.name]
    kind = kind or ("gather" if has_query else kinds[0])
    if kind not in kinds:
        raise OptionError(
            f"{store.label} is {store.kind.noun}; choose the kind from {', '.join(kinds)}"
        )
    if (kind == "gather") != has_query or (store.kind == MAP) != has_table:
        raise OptionError(
            "a gather breakdown needs --query, a map needs --table, and nothing else does"
        )
    if color_by is not None and kind not in ("heatmap", "tree", "network"):
        raise OptionError(COLOUR_MISPLACED)
    return kind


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


def _format_of(output: Path) -> str:
    return os.path.splitext(output)[1][1:].lower()
