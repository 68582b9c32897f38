"""Lists that kernels add to. A kernel cannot allocate, so Python makes room when one is full."""

from typing import Any, NamedTuple

from numpy import uint64

from dkmer.kernels.jit import Array, step


class NoRoomError(Exception):
    """A stack is full. The caller of the kernel tries again with larger ones."""


class Stack(NamedTuple):
    rows: Array
    height: Array
    """Its one element is the number of rows in use."""


@step
def push(stack: Stack) -> Any:
    """A new row, for the caller to fill."""
    count = stack.height[0]
    if count == len(stack.rows):
        raise NoRoomError
    stack.height[0] = count + 1
    return stack.rows[uint64(count)]
