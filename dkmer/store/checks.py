"""Check one object of a store or a matrix, and say what is wrong with it."""

from collections.abc import Callable
from typing import NamedTuple

from dkmer.errors import StoreError
from dkmer.messages import reason


class Check(NamedTuple):
    """An object, and the way to tell that it is as it was written."""

    store: str
    path: str
    test: Callable[[str], object]
    """It reads the object at a full path, and raises ValueError if that has changed."""

    def fault(self) -> str | None:
        """A phrase for the object, if it is damaged or missing."""
        try:
            self.test(f"{self.store}/{self.path}")
        except (FileNotFoundError, NotADirectoryError):
            return f"{self.path} is missing"
        except OSError as error:
            raise StoreError(f"cannot read {self.store}/{self.path}: {reason(error)}") from error
        except ValueError:
            return f"{self.path} has changed"
        return None
