"""What all figures share."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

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


def rendered(figure: Figure, format: str) -> bytes:
    """The bytes of a figure's file."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # It is drawn as a box.
        figure.savefig(file, format=format)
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
