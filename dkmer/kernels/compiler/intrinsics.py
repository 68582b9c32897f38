"""The few operations that Numba has no way to write, in portable LLVM IR."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from dkmer.kernels.lanes import LANES

_BYTES = ir.VectorType(ir.IntType(8), LANES)
_FALSE = ir.IntType(1)(0)


def splat(value: int) -> Any:
    return ir.Constant(_BYTES, [value] * LANES)


class VectorType(types.Type):
    """So many integers of so many bits, which LLVM keeps in whatever registers there are."""

    def __init__(self, name: str, lanes: int, bits: int) -> None:
        super().__init__(name=name)
        self.lanes = lanes
        self.bits = bits


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(kind.bits), kind.lanes))


def check_bounds(context: Any, builder: Any, view: Any, *indices: Any) -> None:
    """If bounds checking is on, raise an IndexError unless the array has all of these items."""
    for index in indices if config.BOUNDSCHECK else ():
        with builder.if_then(builder.icmp_unsigned(">=", index, view.nitems), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))


def pointer_to_lanes(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int = LANES
) -> Any:
    """A pointer to so many items of an array, checked when bounds checking is on."""
    view = context.make_array(kind)(context, builder, array)
    check_bounds(context, builder, view, index, builder.add(index, index.type(lanes - 1)))
    return builder.bitcast(builder.gep(view.data, [index]), _BYTES.as_pointer())


def repeated(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with the value in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    return builder.shuffle_vector(first, first, everywhere)


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Call one of LLVM's functions whose arguments and result are all words, or all vectors."""
    kind = args[0].type
    is_vector = isinstance(kind, ir.VectorType)
    suffix = f"v{kind.count}{kind.element}" if is_vector else str(kind)
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=signature)
    return builder.call(function, args)


def mask_of(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def encode_bases(typing: Any, text: Any, at: Any, codes: Any, to: Any) -> Any:
    """Write the 2-bit codes of LANES letters. Bit i of the result: letter i is not A, C, G or T."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        letters = builder.load(pointer_to_lanes(context, builder, text, args[0], args[1]), align=1)
        mixed = builder.xor(builder.lshr(letters, splat(1)), builder.lshr(letters, splat(2)))
        target = pointer_to_lanes(context, builder, codes, args[2], args[3])
        builder.store(builder.and_(mixed, splat(3)), target, align=1)
        capitals = builder.and_(letters, splat(0xDF))
        a, c, g, t = (builder.icmp_unsigned("!=", capitals, splat(base)) for base in b"ACGT")
        return mask_of(builder, builder.and_(builder.and_(a, c), builder.and_(g, t)))

    return types.int64(text, types.int64, codes, types.int64), build


@intrinsic
def bytes_up_to(typing: Any, text: Any, at: Any, limit: Any) -> Any:
    """Bit i of the result: byte i of the LANES at `at` is at most `limit`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        letters = builder.load(pointer_to_lanes(context, builder, text, args[0], args[1]), align=1)
        limits = repeated(builder, args[2], LANES)
        return mask_of(builder, builder.icmp_unsigned("<=", letters, limits))

    return types.int64(text, types.int64, types.uint8), build


@intrinsic
def differ_from_previous(typing: Any, numbers: Any, at: Any) -> Any:
    """Bit i of the result, for LANES bits: the uint32 at `at + i` is not the one before it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), LANES).as_pointer()
        both = []
        for start in (args[1], builder.sub(args[1], args[1].type(1))):
            place = pointer_to_lanes(context, builder, numbers, args[0], start)
            both.append(builder.load(builder.bitcast(place, vector), align=4))
        return mask_of(builder, builder.icmp_unsigned("!=", *both))

    return types.int64(numbers, types.int64), build


@intrinsic
def word_at(typing: Any, data: Any, at: Any) -> Any:
    """The eight bytes from `at`, the first lowest."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = pointer_to_lanes(context, builder, data, args[0], args[1], 8)
        return builder.load(builder.bitcast(place, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, types.int64), build


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    """The index of the lowest set bit, or 64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], _FALSE)

    return types.int64(word), build


@intrinsic
def bit_length(typing: Any, word: Any) -> Any:
    """As `int.bit_length`, of a 64-bit word."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(args[0].type(64), builder.ctlz(args[0], _FALSE))

    return types.int64(word), build


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    """As `int.bit_count`, of a 64-bit word."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(word), build


@intrinsic
def reverse_bytes(typing: Any, word: Any) -> Any:
    """An unsigned word, or each word of a vector, with its bytes in the opposite order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "bswap", args[0])

    return word(word), build


@intrinsic
def rotate_left(typing: Any, word: Any, bits: Any) -> Any:
    """Of a uint64 or a vector. As two shifts, the rotation of a product costs a second product."""
    is_vector = not isinstance(word, types.Integer)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift = repeated(builder, args[1], args[0].type.count) if is_vector else args[1]
        return call_llvm(builder, "fshl", args[0], args[0], shift)

    kind = word if is_vector else types.uint64
    return kind(kind, types.int64), build


@intrinsic
def multiply_high(typing: Any, first: Any, second: Any) -> Any:
    """The high word of the product of two uint64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(arg, wide) for arg in args))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@intrinsic
def copy_words(typing: Any, target: Any, source: Any, start: Any, count: Any) -> Any:
    """Copy `count` uint64 from `start` to the same place in another array, whatever its shape."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        last = builder.sub(builder.add(args[2], args[3]), args[2].type(1))
        pointers = []
        for kind, array in zip((target, source), args, strict=False):
            view = context.make_array(kind)(context, builder, array)
            check_bounds(context, builder, view, last)
            pointers.append(builder.gep(view.data, [args[2]]))
        size = builder.mul(args[3], args[3].type(8))
        copy = builder.module.declare_intrinsic("llvm.memcpy", [x.type for x in (*pointers, size)])
        builder.call(copy, [*pointers, size, _FALSE])

    return types.none(target, source, types.int64, types.int64), build


@intrinsic
def prefetch(typing: Any, data: Any, at: Any) -> Any:
    """Start to fetch an item into the cache. It does no harm if the array has no such item."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(data)(context, builder, args[0])
        place = builder.bitcast(builder.gep(view.data, [args[1]]), ir.IntType(8).as_pointer())
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [place, number(0), number(3), number(1)])  # to read, and to keep

    return types.none(data, types.int64), build
