"""What is asked of a figure, and where it goes. Matplotlib is not imported here."""

import html
import importlib.util
import math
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
PAGE = "page"
"""The kind of figure that an output in HTML stands for."""
COLOUR_MISPLACED = "--color-by is for a heat map, a tree, a network, an ordination or a page"
RANGE_MISPLACED = "--range is for a heat map, a histogram or a page"
PAGE_MISPLACED = "a page is of a collection, a cohort or a comparison, and takes no --kind"
RANK_MISPLACED = "--rank is for a table from `dkmer profile`"
_OVERVIEWS = ("histogram", "ordination")
# The kinds of figure that each kind of store has, with the default first.
_KINDS = {
    "collection": ("heatmap", "tree", "gather", "aligned", "dot", "network", *_OVERVIEWS),
    "comparison": ("heatmap", "tree", "aligned", "dot", "network", *_OVERVIEWS),
    "cohort": ("heatmap", "tree", "network", *_OVERVIEWS),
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
    limits: tuple[float, float] | None = None


class WebPage:
    """A page to explore, which shows itself in a notebook. `html` is its whole text."""

    def __init__(self, text: str) -> None:
        self.html = text

    def _repr_html_(self) -> str:
        """A frame keeps the page's scripts apart from the notebook's."""
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox="allow-scripts" '
            'style="width: 100%; height: 1250px; border: 0"></iframe>'
        )


def checked_limits(given: Any, kind: str) -> tuple[float, float] | None:
    if given is None:
        return None
    if kind not in ("heatmap", "histogram", PAGE):
        raise OptionError(RANGE_MISPLACED)
    try:
        low, high = sorted(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        low = high = 0
    if not 0 <= low < high < math.inf:
        raise OptionError(f"range must be two different values, such as 0.95,1, not {given!r}")
    return low, high


def is_web_page(output: Path | None) -> bool:
    return output is not None and _format_of(output) in ("html", "htm")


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
    if color_by is not None and kind not in ("heatmap", "tree", "network", "ordination"):
        raise OptionError(COLOUR_MISPLACED)
    return kind


def check_page(store: Store[Any], output: Path | None, force: bool) -> None:
    if "heatmap" not in _KINDS[store.kind.name]:
        raise OptionError(PAGE_MISPLACED)
    if output is not None and not is_web_page(output):
        raise OptionError(f"{os.fspath(output)}: a page's name ends in .html")
    if not importlib.util.find_spec("bokeh"):
        raise DkmerError("pages need dkmer's plot extra; `pip install bokeh matplotlib` adds it")
    check_figure_output(output, force)


def check_figure_output(output: Path | None, force: bool) -> None:
    """Fail before the work is done, if its figure could not be drawn or saved."""
    if not importlib.util.find_spec("matplotlib"):
        raise DkmerError("pictures need dkmer's plot extra; `pip install matplotlib` adds it")
    if output is not None:
        if _format_of(output) not in _FORMATS and not is_web_page(output):
            raise OptionError(f"{os.fspath(output)}: a picture's name ends in .png, .svg or .pdf")
        check_output(output, force)


def save_figure(figure: "Figure | WebPage", output: Path | None, force: bool) -> None:
    from dkmer.plots.page import rendered

    if output is not None:
        with open_output(output, force) as opened:
            if isinstance(figure, WebPage):
                opened.write(figure.html.encode())
            else:
                opened.write(rendered(figure, _format_of(output)))


def _format_of(output: Path) -> str:
    return os.path.splitext(output)[1][1:].lower()
