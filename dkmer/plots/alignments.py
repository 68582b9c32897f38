"""The figure of aligned pairs."""

from matplotlib.ticker import PercentFormatter

from dkmer.errors import InputError
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.plots.page import ACCENT, INK, Page, new_page, open_axes

_BOUNDARIES = {"species": 0.95, "strain": 0.99}
_FEW_POINTS = 50
_MOST_POINTS = 5_000  # More pairs than this would hide each other, so their density is drawn.


def ani_against_fraction(identities: Array, fractions: Array) -> Page:
    """A point for each pair, at the larger of its two aligned fractions."""
    count = len(identities)
    if not count:
        raise InputError("no pair aligned, so there is nothing to draw")
    lowest = min(float(identities.min()), 0.94)
    page = new_page(8, 5.5)
    axes = open_axes(
        page,
        plural(count, "aligned pair"),
        "aligned ANI",
        "aligned fraction, the larger of the two",
    )
    if count <= _MOST_POINTS:
        size = 60 if count <= _FEW_POINTS else 18
        axes.scatter(
            identities, fractions, s=size, color=INK, alpha=0.5, linewidths=0, clip_on=False
        )
    else:
        cells = axes.hexbin(
            identities,
            fractions,
            gridsize=90,
            bins="log",
            mincnt=1,
            extent=(lowest, 1, 0, 1),
        )
        page.colorbar(cells, ax=axes, label="pairs")
    for name, ani in _BOUNDARIES.items():
        axes.axvline(ani, color=ACCENT, linewidth=0.8, linestyle="--")
        axes.text(ani, 0.02, f"{name} ", color=ACCENT, ha="right", size=9)
    margin = (1 - lowest) / 50
    axes.set(xlim=(lowest - margin, 1 + margin), ylim=(0, 1.02))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return page
