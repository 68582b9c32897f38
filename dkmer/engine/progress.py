"""A progress bar: on standard error in a terminal, or as HTML in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

_DELAY = 0.5  # seconds; a quicker stage shows nothing


@contextmanager
def progress(label: str, total: int, quiet: bool) -> Iterator[Callable[[], object]]:
    """Yields a function to call as each of `total` tasks ends."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not quiet and total > 1 and hasattr(shell, "kernel"):
        yield from _in_a_notebook(label, total)
    elif not quiet and total > 1 and sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
        with tqdm(desc=label, total=total, bar_format=layout, delay=_DELAY, leave=False) as bar:
            yield bar.update
    else:
        yield lambda: None


def _in_a_notebook(label: str, total: int) -> Iterator[Callable[[], object]]:
    """It needs no widgets, and is gone when the stage ends."""
    notebook = sys.modules["IPython"].display
    shown, done, last = None, 0, time.monotonic()

    def advance() -> None:
        nonlocal shown, done, last
        done += 1
        if time.monotonic() - last >= _DELAY:
            bar = notebook.HTML(
                f'{escape(label)} <progress value="{done}" max="{total}"></progress>'
            )
            shown, last = (
                shown or notebook.display(notebook.HTML(""), display_id=True),
                time.monotonic(),
            )
            shown.update(bar)

    try:
        yield advance
    finally:
        if shown:
            shown.update(notebook.HTML(""))
