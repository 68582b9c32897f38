"""What all figures share."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, cast

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmer.errors import OptionError

INK = "#1f5f8b"
ACCENT = "#d1495b"
FAINT = "#e4e4e4"
AS_TEXT: dict[str, Any] = {"parse_math": False}
"""For whatever holds a name, in which $ would otherwise start a formula."""
_LONGEST_LABEL = 40


class Page(Figure):
    """A figure that needs no pyplot, and shows itself in a notebook."""

    def __init__(self, width: float, height: float, dpi: float = 120) -> None:
        super().__init__((width, height), dpi, layout="constrained")

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


class _Borrowed:
    """A user's own axes, with as much of a page as a figure of one panel needs."""

    def __init__(self, axes: Any) -> None:
        self._axes = axes
        self.colorbar = axes.figure.colorbar

    def add_subplot(self, **labels: str) -> Any:
        self._axes.set(**labels)
        return self._axes

    def legend(self, *entries: Any, loc: str = "", **options: Any) -> Any:
        return self._axes.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), **options)

    def __getattr__(self, name: str) -> Any:
        raise OptionError("this figure has several panels, so it cannot be drawn on one ax")


_BORROWED: ContextVar[_Borrowed | None] = ContextVar("borrowed", default=None)


@contextlib.contextmanager
def drawing_on(axes: Any) -> Iterator[None]:
    """Within this, `new_page` stands for the axes, unless they are None."""
    if axes is not None and not isinstance(axes, Axes):
        raise OptionError(f"ax must be Matplotlib's Axes, not {type(axes).__name__}")
    token = _BORROWED.set(None if axes is None else _Borrowed(axes))
    try:
        yield
    finally:
        _BORROWED.reset(token)


def new_page(width: float, height: float, dpi: float = 120) -> Page:
    return cast(Page, _BORROWED.get() or Page(width, height, dpi))


def with_left_panel(page: Page) -> tuple[Any, Any]:
    """A narrow panel, and the main one to its right."""
    if isinstance(page, Page):
        return tuple(page.subplots(1, 2, width_ratios=[1, 7]))
    axes = page.add_subplot()
    return axes.inset_axes((-0.2, 0, 0.15, 1)), axes


def rendered(figure: Figure, format: str) -> bytes:
    """The bytes of a figure's file, in which text stays text and no label is cut off."""
    file = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # It is drawn as a box.
        figure.savefig(file, format=format, bbox_inches="tight")
    return file.getvalue()


def open_axes(page: Page, title: str, x: str, y: str = "") -> Any:
    axes = page.add_subplot(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", **AS_TEXT)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def label(name: str) -> str:
    """Names often differ only at their ends, so a long one loses its middle."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"
