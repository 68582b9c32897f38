"""Colour samples by a column of their metadata, whose values are text."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from dkmer.errors import OptionError
from dkmer.formats.cluster_table import ClusterTable
from dkmer.inputs.names import printable_text
from dkmer.inputs.samples import is_frame
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.plots.page import FAINT, Page, label
from dkmer.store.samples import SampleTable

OTHERS = "#777777"
_GREYS = (14, 15)  # These colours of the palette would pass for the two above.
PALETTE = [
    colormaps["tab20"](number)
    for number in (*range(0, 20, 2), *range(1, 20, 2))
    if number not in _GREYS
]


class Colouring:
    """The commonest values have a colour each. Rarer ones share one, and so do missing ones."""

    def __init__(self, heading: str, names: Sequence[str], values: Sequence[str | None]) -> None:
        self._heading = heading
        self._values = dict(zip(names, values, strict=True))
        counts = Counter(value for value in values if value is not None)
        commonest = sorted(counts, key=lambda value: (-counts[value], value))[: len(PALETTE)]
        self._colours = dict(zip(sorted(commonest), PALETTE, strict=False))
        self._others = len(counts) - len(commonest)

    def of(self, names: Sequence[str]) -> Array:
        """A row of red, green, blue and opacity for each sample."""
        values = [self._values[name] for name in names]
        colours = [FAINT if one is None else self._colours.get(one, OTHERS) for one in values]
        return np.array([to_rgba(colour) for colour in colours])

    def add_legend(self, page: Page) -> None:
        entries = list(self._colours.items())
        if self._others:
            entries.append((f"{self._others:,} other values", to_rgba(OTHERS)))
        if None in self._values.values():
            entries.append(("no value", to_rgba(FAINT)))
        add_legend(page, self._heading, entries)


def add_legend(page: Page, title: str, entries: Sequence[tuple[str, Any]]) -> None:
    """A legend of names and their colours, beside the figure."""
    patches = [Patch(facecolor=colour) for _, colour in entries]
    # Labels are set afterwards, since a legend can hide one that starts with an underscore.
    legend = page.legend(patches, [" "] * len(patches), loc="outside right upper", frameon=False)
    legend.set_title(label(printable_text(title)))
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label(printable_text(name)))
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_parse_math(False)


def colouring_of(heading: str | None, samples: SampleTable) -> Colouring | None:
    """The samples' colours, if a column of their metadata is named."""
    if heading is None:
        return None
    return Colouring(heading, samples.names, samples.details().metadata[heading])


def with_colours(color_by: Any, samples: SampleTable) -> tuple[SampleTable, str | None]:
    """The samples with the column of metadata that colours them, and its heading."""
    if color_by is None:
        return samples, None
    details = samples.details()
    if isinstance(color_by, str) and (color_by in details.metadata or not os.path.isfile(color_by)):
        return samples, _heading_of(color_by, samples)
    if is_frame(color_by) or isinstance(color_by, str | os.PathLike):
        table = ClusterTable(color_by)
        heading = "cluster"
        values = zip(
            table.texts("name"), [one or None for one in table.whole_numbers(heading)], strict=True
        )
    else:
        import pandas

        series = pandas.Series(color_by).dropna()
        heading, values = str(series.name or "group"), series.items()
    by_name = {str(name): str(value) for name, value in values if value is not None}
    column = [by_name.get(name) for name in samples.names]
    if not any(column):
        raise OptionError(f"--color-by has none of these samples, such as {samples.names[0]}")
    metadata = details.metadata | {heading: column}
    return samples.with_details(replace(details, metadata=metadata)), heading


def _heading_of(color_by: str, samples: SampleTable) -> str:
    """The column of metadata that is meant, in whatever case it was typed."""
    metadata = samples.details().metadata
    similar = [one for one in metadata if one.casefold() == color_by.casefold()]
    heading = color_by if color_by in metadata or not similar else similar[0]
    if heading not in metadata:
        others = abbreviate([*map(repr, metadata)], 20) or "none, as they came from no sample sheet"
        raise OptionError(f"the samples have no column {heading!r}; they have {others}")
    return heading
