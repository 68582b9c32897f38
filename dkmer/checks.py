"""Checks of options and parameters. Every layer may import this module."""

import numbers
import os
from typing import Any

from dkmer.errors import OptionError

_LEAST_ANI = 0.5  # Even unrelated sequences can be aligned to this identity.


def check_int(name: str, value: Any, least: int, most: int | None = None) -> int:
    """An option's value as an int, if it is a whole number in range."""
    if isinstance(value, numbers.Integral) and least <= int(value) <= (most or 2**63 - 1):
        return int(value)
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise OptionError(f"{name} must be a whole number {allowed}, not {value!r}")


def check_probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise OptionError(f"{name} must be above 0 and below 1, not {value}")
    return float(value)


def check_fraction(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise OptionError(f"{name} must be from 0 to 1 (write 0.95 for 95%), not {value}")
    return float(value)


def check_ani(name: str, value: float, least: float = _LEAST_ANI) -> float:
    """An identity as a fraction, though it may be given in percent. 0 stands for any."""
    fraction = round(value / 100, 12) if value > 1 else float(value)
    if value and not least <= fraction <= 1:
        raise OptionError(
            f"{name} must be an ANI from {least:g} to 1, or in percent, not {value:g}; a Mash "
            "distance of 0.05 is an ANI of 0.95"
        )
    return fraction


def check_alike(first: object, second: object, *names: str) -> None:
    """Structures merge only if they are of one kind and agree in these attributes."""
    if type(first) is not type(second):
        raise OptionError(f"a {type(first).__name__} does not go with a {type(second).__name__}")
    for name in names:
        if getattr(first, name) != getattr(second, name):
            raise OptionError(f"the two differ in {name}")


def seconds_in(variable: str, default: float) -> float:
    """The time that an environment variable gives."""
    try:
        return float(os.environ.get(variable) or default)
    except ValueError as error:
        raise OptionError(f"{variable} must be seconds: {error}") from error
