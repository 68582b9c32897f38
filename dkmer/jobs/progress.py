"""A progress bar on standard error, in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: int, quiet: bool) -> Iterator[Callable[[], object]]:
    """Yields a function to call as each of `total` tasks ends. Quick stages show nothing."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if quiet or not watched or total < 2:
        yield lambda: None
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=label, total=total, bar_format=layout, delay=0.5, leave=False) as bar:
        yield bar.update
