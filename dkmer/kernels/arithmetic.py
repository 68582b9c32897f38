"""Powers and logarithms of arrays, whose last bit does not depend on vector instructions.

NumPy's own functions round differently with AVX-512. These call the C library for each value, as
Python's `math` does.
"""

import math
from functools import partial

import numpy as np

from dkmer.kernels.jit import Array, kernel

_LOG, _EXP, _EXPM1, _ARCCOS = range(4)


@kernel
def _apply(function: int, values: Array) -> None:
    for place in range(len(values)):
        if function == _LOG:
            values[place] = math.log(values[place])
        elif function == _EXP:
            values[place] = math.exp(values[place])
        elif function == _EXPM1:
            values[place] = math.expm1(values[place])
        else:
            values[place] = math.acos(values[place])


def _applied(function: int, values: Array) -> Array:
    results = np.array(values, np.float64, order="C")
    _apply(function, results.reshape(-1))
    return results


log = partial(_applied, _LOG)
exp = partial(_applied, _EXP)
expm1 = partial(_applied, _EXPM1)
arccos = partial(_applied, _ARCCOS)
power = np.float_power  # Unlike `np.power` and `**`, this one has no vector form.
