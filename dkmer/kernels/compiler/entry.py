"""Write the function through which Python calls a kernel, in LLVM's language.

It takes the tuple of the arguments, and returns one of three things:

- NotImplemented, if an argument is not of the type that the kernel was compiled for;
- the kernel's result, which it has worked out without the GIL;
- bytes, if the kernel raised an exception, which Numba has pickled in them.

Numba's own entry needs Numba to be loaded. This one needs only Python's C API, and NumPy's array
interface, by which arrays and NumPy's numbers describe themselves.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from dkmer.kernels.loading import ENTRY

_INT = ir.IntType(32)
_SIZES = cgutils.intp_t.as_pointer()
_INTERFACE_FIELDS = {
    "two": _INT,
    "dimensions": _INT,
    "kind": cgutils.int8_t,
    "item_size": _INT,
    "flags": _INT,
    "shape": _SIZES,
    "strides": _SIZES,
    "data": cgutils.voidptr_t,
}
"""The start of NumPy's PyArrayInterface."""
_INTERFACE = ir.LiteralStructType(_INTERFACE_FIELDS.values())
_ORDER_FLAGS = {"A": 0, "C": 0x1, "F": 0x2}
_NOT_SWAPPED = 0x200
_WRITABLE = 0x400


def entry_module(context: Any, kernel: Any) -> ir.Module:
    """The entry of the kernel that Numba's function descriptor describes."""
    module = context.create_module("entry")
    signature = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
    entry = ir.Function(module, signature, ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    python = context.get_python_api(builder)

    refusal = entry.append_basic_block("refusal")
    with builder.goto_block(refusal):
        python.err_clear()
        not_implemented = python.get_c_object("_Py_NotImplementedStruct")
        python.incref(not_implemented)
        builder.ret(not_implemented)
    arguments = _Reader(context, builder, refusal).items(entry.args[0], kernel.argtypes)

    thread = python.save_thread()
    callee = context.declare_function(module, kernel)
    status, result = context.call_conv.call_function(
        builder, callee, kernel.restype, kernel.argtypes, arguments, attrs=["noinline"]
    )
    python.restore_thread(thread)

    with cgutils.if_unlikely(builder, status.is_error):
        exception = builder.load(status.excinfoptr)
        pickled = builder.extract_value(exception, 0)
        size = builder.zext(builder.extract_value(exception, 1), cgutils.intp_t)
        builder.ret(python.bytes_from_string_and_size(pickled, size))
    builder.ret(python.from_native_value(kernel.restype, result))
    return module


class _Reader:
    """Writes the code that turns Python's objects into a kernel's values, or goes to `refusal`."""

    def __init__(self, context: Any, builder: ir.IRBuilder, refusal: ir.Block) -> None:
        self.context = context
        self.builder = builder
        self.python = context.get_python_api(builder)
        self.refusal = refusal

    def items(self, sequence: Any, kinds: Any) -> list[Any]:
        """The values in a tuple. The size of anything else is -1."""
        self._require_equal(self.python.tuple_size(sequence), len(kinds))
        objects = [self.python.tuple_getitem(sequence, place) for place in range(len(kinds))]
        return [self._value(one, kind) for one, kind in zip(objects, kinds, strict=True)]

    def _value(self, source: Any, kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, self.items(source, kind))
        if not isinstance(kind, types.Array | types.Number | types.Boolean):
            raise TypeError(f"a kernel takes arrays, numbers and tuples, not {kind}")
        value = cgutils.alloca_once(self.builder, self.context.get_value_type(kind))
        self._require(self.builder.call(self._function_for(kind), [source, value]))
        return self.builder.load(value)

    def _function_for(self, kind: Any) -> ir.Function:
        """A function that reads an object of one type, and returns whether it was one.

        A kernel can have dozens of arrays, and would compile slowly with this code for each.
        """
        parameters = [cgutils.voidptr_t, self.context.get_value_type(kind).as_pointer()]
        signature = ir.FunctionType(cgutils.bool_t, parameters)
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"read {kind}")
        if function.is_declaration:
            function.linkage = "internal"
            function.attributes.add("noinline")
            builder = ir.IRBuilder(function.append_basic_block())
            refusal = function.append_basic_block("refusal")
            ir.IRBuilder(refusal).ret(cgutils.false_bit)
            reader = _Reader(self.context, builder, refusal)
            source, target = function.args
            if not isinstance(kind, types.Array):
                reader._return_if_builtin(source, kind, target)
            builder.store(reader._from_numpy(source, kind), target)
            builder.ret(cgutils.true_bit)
        return function

    def _return_if_builtin(self, source: Any, kind: Any, target: Any) -> None:
        """Read a bool, an int or a float, as the type that Numba gives it."""
        builder = self.builder
        python = self.python
        readers = {
            types.boolean: ("PyBool_Type", python.object_istrue),
            types.int64: ("PyLong_Type", python.long_as_longlong),
            types.uint64: ("PyLong_Type", python.long_as_ulonglong),
            types.float64: ("PyFloat_Type", python.float_as_double),
        }
        if kind not in readers:
            return
        builtin, read = readers[kind]
        own_type = python.object_type(source)
        is_builtin = builder.icmp_unsigned("==", own_type, python.get_c_object(builtin))
        python.decref(own_type)
        with builder.if_then(is_builtin):
            value = read(source)
            self._require(builder.not_(python.c_api_error()))
            if kind == types.uint64:  # An int is one only if it is too large for an int64.
                self._require(builder.icmp_signed("<", value, value.type(0)))
            if kind == types.boolean:
                value = builder.trunc(value, cgutils.bool_t)
            builder.store(value, target)
            builder.ret(cgutils.true_bit)

    def _from_numpy(self, source: Any, kind: Any) -> Any:
        """Read an array, or one of NumPy's numbers. The caller's tuple keeps its data alive."""
        builder = self.builder
        is_array = isinstance(kind, types.Array)
        item = as_dtype(kind.dtype if is_array else kind)
        flags = _NOT_SWAPPED
        if is_array:
            flags |= _ORDER_FLAGS[kind.layout] | (_WRITABLE if kind.mutable else 0)

        if item.names:
            capsule = self._interface_of_records(source, item.itemsize)
        else:
            capsule = self.python.object_getattr_string(source, "__array_struct__")
        self._require(cgutils.is_not_null(builder, capsule))
        self.refusal = self._refusal_that_releases(capsule)
        fields = self._interface_in(capsule)
        self._require_equal(fields["dimensions"], kind.ndim if is_array else 0)
        self._require_equal(fields["kind"], ord(item.kind))
        self._require_equal(fields["item_size"], item.itemsize)
        self._require_equal(builder.and_(fields["flags"], _INT(flags)), flags)
        if is_array:
            value = self._array(kind, fields)
        else:
            pointer = builder.bitcast(fields["data"], self.context.get_data_type(kind).as_pointer())
            value = self.context.unpack_value(builder, kind, pointer)
        self.python.decref(capsule)
        return value

    def _interface_of_records(self, source: Any, item_size: int) -> Any:
        """NumPy would describe every field, which is slow. So the records are viewed as bytes."""
        python = self.python
        text = self.context.insert_const_string(self.builder.module, f"V{item_size}")
        dtype = python.string_from_string(text)
        view = python.call_method(source, "view", [dtype])
        python.decref(dtype)
        self._require(cgutils.is_not_null(self.builder, view))
        capsule = python.object_getattr_string(view, "__array_struct__")
        python.decref(view)
        return capsule

    def _interface_in(self, capsule: Any) -> dict[str, Any]:
        builder = self.builder
        signature = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t] * 2)
        content = cgutils.get_or_insert_function(builder.module, signature, "PyCapsule_GetPointer")
        pointer = builder.call(content, [capsule, cgutils.voidptr_t(None)])
        self._require(cgutils.is_not_null(builder, pointer))
        interface = builder.load(builder.bitcast(pointer, _INTERFACE.as_pointer()))
        return dict(zip(_INTERFACE_FIELDS, cgutils.unpack_tuple(builder, interface), strict=True))

    def _array(self, kind: Any, fields: dict[str, Any]) -> Any:
        builder = self.builder
        array = self.context.make_array(kind)(self.context, builder)
        shape, strides = (
            [builder.load(cgutils.gep(builder, fields[name], axis)) for axis in range(kind.ndim)]
            for name in ("shape", "strides")
        )
        self.context.populate_array(
            array,
            data=builder.bitcast(fields["data"], array.data.type),
            shape=shape,
            strides=strides,
            itemsize=as_dtype(kind.dtype).itemsize,
            meminfo=None,
        )
        return array._getvalue()

    def _refusal_that_releases(self, owned: Any) -> ir.Block:
        block = self.builder.append_basic_block("release")
        with self.builder.goto_block(block):
            self.python.decref(owned)
            self.builder.branch(self.refusal)
        return block

    def _require_equal(self, value: Any, expected: int) -> None:
        self._require(self.builder.icmp_signed("==", value, value.type(expected)))

    def _require(self, condition: Any) -> None:
        with cgutils.if_unlikely(self.builder, self.builder.not_(condition)):
            self.builder.branch(self.refusal)
