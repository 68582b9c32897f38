"""Find the files that the cells of a list or a sample sheet name."""

import os
import unicodedata

from dkmer.messages import broken_link
from dkmer.options import Table
from dkmer.transport.urls import is_url


class PathFinder:
    """Looks for a relative path in the working folder, and then in the folder of its table."""

    def __init__(self, table: Table) -> None:
        own = os.path.dirname(table) if isinstance(table, str | os.PathLike) else ""
        self._folders = ["", own] if own else [""]

    def places(self, cell: str) -> list[str]:
        """The paths that a cell may stand for, and that exist. A URL is taken on trust."""
        if is_url(cell):
            return [cell]
        found = [_existing(folder, cell) for folder in self._folders if cell]
        return [path for path in found if path]

    def is_file(self, cell: str) -> bool:
        places = self.places(cell)
        return bool(places) and not os.path.isdir(places[0])

    def is_folder(self, cell: str) -> bool:
        places = self.places(cell)
        return bool(places) and os.path.isdir(places[0])

    def broken_link(self, cell: str) -> str | None:
        """What to say if a cell names a link that leads nowhere."""
        causes = (broken_link(os.path.join(folder, cell)) for folder in self._folders)
        return next(filter(None, causes), None)


def _existing(folder: str, cell: str) -> str | None:
    """Windows writes backslashes, and macOS writes an accent apart from its letter."""
    spellings = [cell, os.path.expanduser(cell), cell.replace("\\", "/")]
    spellings += [unicodedata.normalize("NFC", cell), unicodedata.normalize("NFD", cell)]
    paths = (os.path.join(folder, spelling) for spelling in dict.fromkeys(spellings))
    return next(filter(os.path.exists, paths), None)
