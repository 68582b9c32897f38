"""The errors and the warning that dkmer raises. Every layer may import this module."""

import os
import sys
import warnings


class DkmerError(Exception):
    """A job failed. The message says why, and is fit to show as it is."""


class InputError(DkmerError):
    """An input is missing, damaged, or not what it should be."""


class StoreError(DkmerError):
    """A store or output cannot be read or written."""


class DamageError(StoreError):
    """A store is not as it was written, so the same job would fail again."""


class TransportError(DkmerError):
    """Storage kept failing in a way that may pass. The data itself is not at fault."""


class OptionError(DkmerError, ValueError):
    """An option is out of range, or does not go with another."""


class TooDifferentError(DkmerError):
    """Two sets differ by more than their IBLTs can decode."""


class DkmerWarning(UserWarning):
    """The job went on, but its result may not be what was meant."""


def warn(message: str) -> None:
    """Warn, pointing at the line of the user's code that called into dkmer."""
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, DkmerWarning, stacklevel=level)
