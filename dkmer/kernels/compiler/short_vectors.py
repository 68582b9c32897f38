"""Vectors of int16, with the operators of `vectors`. They are as wide as the records they are in.

So one kernel serves any width.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dkmer.kernels.compiler.intrinsics import VectorType, call_llvm, pointer_to_lanes
from dkmer.kernels.lanes import TABLE_BYTES


def _vector_in(records: Any) -> VectorType:
    lanes = records.dtype.size // 2
    return VectorType(f"Shorts{lanes}", lanes, 16)


def _place(
    context: Any, builder: Any, kind: Any, array: Any, at: Any, vector: Any, items: int
) -> Any:
    return builder.bitcast(
        pointer_to_lanes(context, builder, kind, array, at, items), vector.as_pointer()
    )


@intrinsic
def shorts_at(typing: Any, records: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_place(context, builder, records, args[0], args[1], vector, 1), align=2)

    return _vector_in(records)(records, types.int64), build


@intrinsic
def store_shorts(typing: Any, records: Any, at: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _place(context, builder, records, args[0], args[1], args[2].type, 1)
        builder.store(args[2], place, align=2)

    return types.none(records, types.int64, vector), build


@intrinsic
def add_shorts(typing: Any, sums: Any, at: Any, vector: Any) -> Any:
    """Add each lane, as an unsigned number, to one of the int64 from `at` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.VectorType(ir.IntType(64), vector.lanes)
        place = _place(context, builder, sums, args[0], args[1], wide, vector.lanes)
        total = builder.add(builder.load(place, align=8), builder.zext(args[2], wide))
        builder.store(total, place, align=8)

    return types.none(sums, types.int64, vector), build


@intrinsic
def ones_in_lanes(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "ctpop", *args)

    return vector(vector), build


@intrinsic
def look_up_lanes(typing: Any, table: Any, vector: Any) -> Any:
    """For each lane, that item of a table of TABLE_BYTES bytes. LLVM makes a byte shuffle of it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.VectorType(ir.IntType(8), TABLE_BYTES)
        start = ir.IntType(64)(0)
        items = builder.load(
            _place(context, builder, table, args[0], start, whole, TABLE_BYTES), align=1
        )
        numbers = builder.trunc(args[1], ir.VectorType(ir.IntType(8), vector.lanes))
        found = ir.Constant(numbers.type, None)
        for lane in map(ir.IntType(32), range(vector.lanes)):
            item = builder.extract_element(items, builder.extract_element(numbers, lane))
            found = builder.insert_element(found, item, lane)
        return builder.zext(found, args[1].type)

    return vector(table, vector), build
