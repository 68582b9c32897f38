"""What is asked of a comparison: which pairs, in which form, and where they go."""

from typing import NamedTuple

from dkmer.api.result import check_target
from dkmer.comparison.metrics import METRICS
from dkmer.comparison.overlaps import KIND
from dkmer.comparison.selection import Selection
from dkmer.comparison.text import DEFAULT_METRICS, check_format, check_size
from dkmer.engine.options import RunOptions
from dkmer.errors import OptionError
from dkmer.formats.output import Destination, check_output, path_of
from dkmer.overlap.rows import SHARED
from dkmer.store.draft import Target


class Report(NamedTuple):
    """The arguments of `Collection.compare`."""

    output: Destination | None = None
    format: str = "pairs"
    metric: str | None = None
    threshold: float | None = None
    top: int | None = None
    force: bool = False

    @property
    def selection(self) -> Selection:
        check_format(self.format, self.threshold is None and self.top is None)
        return Selection(self.metric or DEFAULT_METRICS[self.format], self.threshold, self.top)

    @property
    def is_weighted(self) -> bool:
        return METRICS[self.selection.metric].weighting != SHARED

    @property
    def target(self) -> Target | None:
        """The store that the output names, if it does."""
        path = None if self.output is None else path_of(self.output)
        is_store = path is not None and path.rstrip("/").lower().endswith(".zarr")
        return Target(path, KIND, self.force) if path and is_store else None

    def check_size(self, rows: int, columns: int) -> None:
        if self.output is not None:
            check_size(self.format, rows, columns)

    def checked(self, run: RunOptions) -> "Report":
        """Refuse what cannot be done before any work starts."""
        self.selection  # noqa: B018 - checks itself
        if self.target and self.format != "pairs":
            raise OptionError("a .zarr output has no format; choose one when reading it")
        if self.target:
            check_target(self.target, run)
        else:
            check_output(self.output, self.force)
        return self
