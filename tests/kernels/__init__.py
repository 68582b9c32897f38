import os
from importlib.metadata import version

import pytest

from dkmer.kernels.jit import _KNOWN_NUMBAS

needs_quick_loader = pytest.mark.skipif(
    os.environ.get("DKMER_QUICK_LOADER") == "0" or not version("numba").startswith(_KNOWN_NUMBAS),
    reason="the quick loader is turned off, or does not know this Numba",
)
