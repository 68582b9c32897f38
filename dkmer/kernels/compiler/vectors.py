"""Vectors of uint64 with ordinary operators, for arithmetic that LLVM will not vectorise by itself.

A step that is written for a uint64 can be given a vector instead. The right side of an operator can
be a vector or a number. A vector takes several registers, whose work then overlaps.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from dkmer.kernels.compiler.intrinsics import VectorType, pointer_to_lanes, repeated
from dkmer.kernels.lanes import VECTOR_WORDS

_IR_TYPE = ir.VectorType(ir.IntType(64), VECTOR_WORDS)
_VECTOR = VectorType("Vector", VECTOR_WORDS, 64)


def _as_vector(builder: Any, value: Any, kind: Any = _IR_TYPE) -> Any:
    """A vector as it is, or a number in every lane. The number must not be narrower than those."""
    if value.type == kind:
        return value
    lane = value if value.type == kind.element else builder.trunc(value, kind.element)
    return repeated(builder, lane, kind.count)


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    def typing(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, VectorType) else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], _as_vector(builder, args[1], args[0].type))

    for one in operators:
        type_callable(one)(typing)
        lower_builtin(one, VectorType, VectorType)(build)
        lower_builtin(one, VectorType, types.Integer)(build)


_define_operator("add", operator.add, operator.iadd)
_define_operator("sub", operator.sub)
_define_operator("or_", operator.or_)
_define_operator("mul", operator.mul)
_define_operator("xor", operator.xor, operator.ixor)
_define_operator("and_", operator.and_)
_define_operator("lshr", operator.rshift)


@intrinsic
def vector_of(typing: Any, word: Any) -> Any:
    """A vector with this word in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_vector(builder, args[0])

    return _VECTOR(types.uint64), build


@intrinsic
def vector_at(typing: Any, data: Any, at: Any) -> Any:
    """The consecutive words from byte `at`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = pointer_to_lanes(context, builder, data, args[0], args[1], 8 * VECTOR_WORDS)
        return builder.load(builder.bitcast(place, _IR_TYPE.as_pointer()), align=1)

    return _VECTOR(data, types.int64), build


@intrinsic
def choose_by_order(typing: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    """For each lane, one of two values, as `left` is less than `right` when both are signed."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [_as_vector(builder, one, args[0].type) for one in args]
        return builder.select(builder.icmp_signed("<", *vectors[:2]), *vectors[2:])

    return left(left, right, if_less, otherwise), build


@intrinsic
def lanes_up_to(typing: Any, vector: Any, limit: Any) -> Any:
    """Bit i of the result: word i is at most `limit`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_unsigned("<=", args[0], _as_vector(builder, args[1]))
        return builder.zext(builder.bitcast(flags, ir.IntType(VECTOR_WORDS)), ir.IntType(64))

    return types.int64(_VECTOR, types.uint64), build
