import os
from importlib.metadata import version

import pytest

from dkmer.kernels.jit import _KNOWN_NUMBAS

_IS_WANTED = os.environ.get("DKMER_QUICK_LOADER") != "0"
HAS_QUICK_LOADER = _IS_WANTED and version("numba").startswith(_KNOWN_NUMBAS)
needs_quick_loader = pytest.mark.skipif(
    not HAS_QUICK_LOADER, reason="the quick loader is turned off, or does not know this Numba"
)
