"""The LLVM code of a kernel's entry from Python, as far as it needs only the C interfaces of CPython and NumPy.

The entry is `PyObject *entry(PyObject *constants, PyObject *arguments)`. It checks every argument, and borrows the
memory of the arrays for the length of the call. Only a compilation imports this.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir

from .signatures import ArrayOf, TupleOf

POINTER = ir.IntType(8).as_pointer()
INT = ir.IntType(32)
SIZE = ir.IntType(8 * ctypes.sizeof(ctypes.c_ssize_t))
_DOUBLE = ir.DoubleType()

# The start of every object, which ends with its type; and then NumPy's `PyArrayObject_fields`.
_HEAD = [ir.ArrayType(ir.IntType(8), object.__basicsize__ - ctypes.sizeof(ctypes.c_void_p)), POINTER]
_ARRAY = ir.LiteralStructType([*_HEAD, POINTER, INT, SIZE.as_pointer(), SIZE.as_pointer(), POINTER, POINTER, INT])
_FIELDS = ("head", "type", "data", "dimensions", "shape", "strides", "base", "dtype", "flags")
_CARRAY = 0x0001 | 0x0100 | 0x0400  # NPY_ARRAY_C_CONTIGUOUS, _ALIGNED and _WRITEABLE
_EQUAL = 2  # Py_EQ


class Entry:
    """Writes the function `name`. It is later bound to the tuple `constants`."""

    def __init__(self, module: Any, name: str, kernel_name: str, constants: tuple[Any, ...]) -> None:
        function = ir.Function(module, ir.FunctionType(POINTER, [POINTER, POINTER]), name)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arguments = function.args[1]
        self._kernel_name = kernel_name
        self._constants = constants

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call a function of C."""
        module = self.builder.module
        kind = ir.FunctionType(result, [one.type for one in arguments])
        return self.builder.call(module.globals.get(name) or ir.Function(module, kind, name), arguments)

    def constant(self, value: Any) -> Any:
        """A borrowed reference to one of the constants."""
        index = next(index for index, one in enumerate(self._constants) if one is value)
        return self.call("PyTuple_GetItem", POINTER, self.builder.function.args[0], SIZE(index))

    def _address(self, value: Any, field: str) -> Any:
        fields = self.builder.bitcast(value, _ARRAY.as_pointer())
        return self.builder.gep(fields, [INT(0), INT(_FIELDS.index(field))])

    def _field(self, value: Any, field: str) -> Any:
        return self.builder.load(self._address(value, field))

    def _is_instance(self, value: Any, cls: type) -> Any:
        answer = self.call("PyType_IsSubtype", INT, self._field(value, "type"), self.constant(cls))
        return self.builder.icmp_signed("!=", answer, INT(0))

    def _require(self, condition: Any, complaint: str) -> None:
        """Unless `condition` holds, return with a `TypeError`."""
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            text = bytearray(f"{self._kernel_name}: {complaint}\0".encode())
            module = self.builder.module
            message = ir.GlobalVariable(module, ir.ArrayType(ir.IntType(8), len(text)), module.get_unique_name("text"))
            message.initializer = message.value_type(text)
            message.linkage = "private"
            message.global_constant = True
            self.call(
                "PyErr_SetString", ir.VoidType(), self.constant(TypeError), self.builder.bitcast(message, POINTER)
            )
            self.builder.ret(POINTER(None))

    def return_if_null(self, value: Any) -> None:
        """Pass on the exception of a call that has failed."""
        with self.builder.if_then(self.builder.icmp_unsigned("==", value, POINTER(None)), likely=False):
            self.builder.ret(POINTER(None))

    def items(self, value: Any, count: int, place: str) -> list[Any]:
        """Borrowed references to the items of a tuple."""
        size = self.call("PyTuple_Size", SIZE, value)
        self._require(self.builder.icmp_signed("==", size, SIZE(count)), f"{place} must be {count} in number")
        return [self.call("PyTuple_GetItem", POINTER, value, SIZE(index)) for index in range(count)]

    def fields(self, value: Any, kind: TupleOf, place: str) -> list[Any]:
        """Borrowed references to the fields of a `NamedTuple`."""
        self._require(self._is_instance(value, kind.cls), f"{place} must be a {kind.cls.__name__}")
        return self.items(value, len(kind.fields), f"the fields of {place}")

    def number(self, value: Any, kind: type, place: str) -> Any:
        """An int, a float or a bool. An int serves as a float, but a float is never cut to an int."""
        builder = self.builder
        complaint = f"{place} must be one {kind.__name__}"
        self._require(builder.not_(self._is_instance(value, np.ndarray)), complaint)
        if kind is int:
            number = self.call("PyNumber_AsSsize_t", SIZE, value, self.constant(TypeError))
        else:
            number = self.call("PyFloat_AsDouble", _DOUBLE, value)
        self._require(builder.icmp_unsigned("==", self.call("PyErr_Occurred", POINTER), POINTER(None)), complaint)
        return builder.fcmp_unordered("!=", number, _DOUBLE(0.0)) if kind is bool else number

    def array(self, value: Any, kind: ArrayOf, place: str) -> tuple[Any, list[Any]]:
        """The address of an array's first entry, and its shape."""
        builder = self.builder
        complaint = f"{place} must be a writable, C-contiguous, {kind.dimensions}-dimensional array of {kind.dtype}"
        self._require(self._is_instance(value, np.ndarray), complaint)
        dtypes = self._field(value, "dtype"), self.constant(np.dtype(kind.dtype))
        has_dtype = builder.icmp_signed("==", self.call("PyObject_RichCompareBool", INT, *dtypes, INT(_EQUAL)), INT(1))
        has_rank = builder.icmp_signed("==", self._field(value, "dimensions"), INT(kind.dimensions))
        has_flags = builder.icmp_signed("==", builder.and_(self._field(value, "flags"), INT(_CARRAY)), INT(_CARRAY))
        self._require(builder.and_(has_dtype, builder.and_(has_rank, has_flags)), complaint)
        shape = self._field(value, "shape")
        lengths = [builder.load(builder.gep(shape, [INT(axis)])) for axis in range(kind.dimensions)]
        return self._field(value, "data"), lengths

    def keep_arguments_alive(self, array: Any) -> None:
        """A returned array that has no owner may be part of an argument, so the arguments become its base."""
        with self.builder.if_then(self.builder.icmp_unsigned("==", self._field(array, "base"), POINTER(None))):
            self.call("Py_IncRef", ir.VoidType(), self.arguments)
            self.builder.store(self.arguments, self._address(array, "base"))
