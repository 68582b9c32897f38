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
    is_wanted = not quiet and total > 1
    if is_wanted and hasattr(shell, "kernel"):
        yield from _in_a_notebook(label, total)
    elif is_wanted and sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
        with tqdm(desc=label, total=total, bar_format=layout, delay=_DELAY, leave=False) as bar:
            yield bar.update
    else:
        yield lambda: None


def _in_a_notebook(label: str, total: int) -> Iterator[Callable[[], object]]:
    """An HTML bar, which needs no widgets and is gone when the stage ends."""
    notebook = sys.modules["IPython"].display
    display = None
    done = 0
    last_update = time.monotonic()

    def advance() -> None:
        nonlocal display, done, last_update
        done += 1
        if time.monotonic() - last_update >= _DELAY:
            if not display:
                display = notebook.display(notebook.HTML(""), display_id=True)
            last_update = time.monotonic()
            bar = f'{escape(label)} <progress value="{done}" max="{total}"></progress>'
            display.update(notebook.HTML(bar))

    try:
        yield advance
    finally:
        if display:
            display.update(notebook.HTML(""))
