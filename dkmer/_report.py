"""What is asked of a comparison: which pairs, in which form, and where they go."""

from typing import NamedTuple

from dkmer._result import check_target
from dkmer.errors import OptionError
from dkmer.formats.comparisons import DEFAULT_METRICS, check_format, check_size
from dkmer.formats.output import Destination, check_output, path_of
from dkmer.jobs.options import RunOptions
from dkmer.store.comparisons import KIND
from dkmer.store.draft import Target
from dkmer.structures.overlap.metrics import METRICS
from dkmer.structures.overlap.rows import SHARED
from dkmer.structures.overlap.selection import Selection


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
        return METRICS[self.selection.metric].weighing != SHARED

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
