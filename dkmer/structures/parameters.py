"""Checks that the structures share."""

from dkmer.errors import OptionError


def probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise OptionError(f"{name} must be above 0 and below 1, not {value}")
    return float(value)


def check_alike(first: object, second: object, *names: str) -> None:
    """Structures merge only if they are of one kind and agree in these attributes."""
    if type(first) is not type(second):
        raise OptionError(f"a {type(first).__name__} does not go with a {type(second).__name__}")
    for name in names:
        if getattr(first, name) != getattr(second, name):
            raise OptionError(f"the two differ in {name}")
