"""What is asked of a figure, and where it goes. Matplotlib is not imported here."""

import html
import importlib.util
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dkmer.countmaps.stored_map import MAP
from dkmer.counts.table import Table
from dkmer.engine.stores import Store
from dkmer.errors import DkmerError, OptionError
from dkmer.formats.output import check_output, open_output
from dkmer.options import Path
from dkmer.sketches.mixed_inputs import Inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
PAGE = "page"
"""The kind of figure that an output in HTML stands for."""
_PAGE_MISPLACED = "a page is of a collection, a cohort or a comparison, and takes no --kind"
RANK_MISPLACED = "--rank is for a table from `dkmer profile`"
_OVERVIEWS = ("histogram", "ordination")
_COLOURED = ("heatmap", "tree", "network", "ordination", PAGE)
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

    kind: str | None
    metric: str | None
    color_by: Any
    limits: Any
    query: Inputs | None = None
    table: Store[Table] | None = None
    rank: str | None = None
    ax: Any = None
    paths: Sequence[str] = ()
    """The inputs as the user gave them, if they were paths."""
    provenance: Any = None

    def checked(self, store: Store[Any] | None, output: Path | None) -> "FigureRequest":
        """With its kind and its limits settled, if it suits a store, or without one a table."""
        kinds = _KINDS[store.kind.name] if store else ()
        kind = self.kind
        if kind == PAGE or is_web_page(output):
            has_others = any(one is not None for one in (self.query, self.table, self.ax))
            if "heatmap" not in kinds or kind not in (None, PAGE) or has_others:
                raise OptionError(_PAGE_MISPLACED)
            _check_page(output)
            kind = PAGE
        elif store:
            kind = self._kind_among(kinds, store)
        elif kind:
            raise OptionError("a table has one kind of figure, so it takes no --kind")
        if self.color_by is not None and kind not in _COLOURED:
            raise OptionError(
                "--color-by is for a heat map, a tree, a network, an ordination or a page"
            )
        if self.rank is not None and store:
            raise OptionError(RANK_MISPLACED)
        return self._replace(kind=kind, limits=_checked_limits(self.limits, kind))

    def _kind_among(self, kinds: tuple[str, ...], store: Store[Any]) -> str:
        kind = self.kind or ("gather" if self.query else kinds[0])
        if kind not in kinds:
            raise OptionError(
                f"{store.label} is {store.kind.noun}; choose the kind from {', '.join(kinds)}"
            )
        if (kind == "gather") != bool(self.query) or (store.kind == MAP) != bool(self.table):
            raise OptionError(
                "a gather breakdown needs --query, a map needs --table, and nothing else does"
            )
        return kind


class WebPage:
    """A page to explore, which shows itself in a notebook. `html` is its whole text."""

    def __init__(self, text: str) -> None:
        self.html = text

    def _repr_html_(self) -> str:
        """A frame keeps the page's scripts apart from the notebook's."""
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'style="width: 100%; height: 780px; border: 0"></iframe>'
        )


def _checked_limits(given: Any, kind: str | None) -> tuple[float, float] | None:
    if given is None:
        return None
    if kind not in ("heatmap", "histogram", PAGE):
        raise OptionError("--range is for a heat map, a histogram or a page")
    try:
        low, high = sorted(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        low = high = 0
    if not 0 <= low < high < math.inf:
        raise OptionError(f"range must be two different values, such as 0.95,1, not {given!r}")
    return low, high


def is_web_page(output: Path | None) -> bool:
    return output is not None and _format_of(output) in ("html", "htm")


def _check_page(output: Path | None) -> None:
    if output is not None and not is_web_page(output):
        raise OptionError(f"{os.fspath(output)}: a page's name ends in .html")


def check_figure_output(output: Path | None, force: bool) -> None:
    """Fail before the work is done, if its figure could not be drawn or saved."""
    if not importlib.util.find_spec("matplotlib"):
        raise DkmerError("pictures need dkmer's plot extra; `pip install matplotlib` adds it")
    if output is not None:
        if _format_of(output) not in _FORMATS and not is_web_page(output):
            raise OptionError(f"{os.fspath(output)}: a picture's name ends in .png, .svg or .pdf")
        check_output(output, force, is_text=False)


def save_figure(figure: "Figure | WebPage", output: Path | None, force: bool) -> None:
    from dkmer.plots.page import rendered

    if output is not None:
        with open_output(output, force, is_text=False) as opened:
            if isinstance(figure, WebPage):
                opened.write(figure.html.encode())
            else:
                opened.write(rendered(figure, _format_of(output)))


def _format_of(output: Path) -> str:
    return os.path.splitext(output)[1][1:].lower()
