"""Every use of Numba's internals: making machine code that stands alone, and running it without importing Numba.

Importing Numba and preparing it to load one function takes longer than most solves. So a kernel is compiled to object
code, with an entry of our own, and a later process only links that code. It needs two of Numba's small C extensions,
for memory and for mathematical functions, and these load without their package.
"""

from __future__ import annotations

import ctypes
import functools
import importlib.machinery
import importlib.util
import itertools
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from llvmlite import binding

from .signatures import ArrayOf, Kind, TupleOf, classes_in, parameters_of

if TYPE_CHECKING:
    from .entry import Entry

# The first and the last minor version with which tests/algebra has passed. Others get plain Numba.
TESTED_VERSIONS = ((0, 61), (0, 68))

_ENTRY = "petscbte_entry"
_DTYPES = tuple(np.dtype(letter) for letter in "?bBhHiIlLqQfdFD")
_METH_VARARGS = 1
_library_numbers = itertools.count()


class MachineCode(NamedTuple):
    """The object files of a kernel and of its entry, and the symbols that they need from Numba's extensions."""

    objects: list[bytes]
    symbols: list[str]


def _numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ImportError("petscbte needs Numba. Run `petscbte doctor`.")
    return Path(spec.origin).parent


@functools.cache
def numba_version() -> str:
    """Read from Numba's files, if it is written there."""
    file = _numba_folder() / "_version.py"
    if file.is_file() and (match := re.search(r'^ "version": "(.+)"$', file.read_text(), re.MULTILINE)):
        return match[1]
    import numba

    return numba.__version__


def is_tested() -> bool:
    """Whether the rest of this file is known to work with the installed Numba."""
    first, last = TESTED_VERSIONS
    return first <= tuple(map(int, re.findall(r"\d+", numba_version())[:2])) <= last


def type_of_global(value: Any) -> Any:
    """Numba's type of an intrinsic, which `numba.typeof` does not know."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()
    return cpu_target.typing_context.resolve_value_type(value)


def numba_type(kind: Kind) -> Any:
    """Numba's type of an argument."""
    import numba

    if isinstance(kind, ArrayOf):
        return numba.types.Array(numba.from_dtype(np.dtype(kind.dtype)), kind.dimensions, "C")
    if isinstance(kind, TupleOf):
        return numba.types.BaseTuple.from_types([numba_type(field) for field in kind.fields.values()], kind.cls)
    return {int: numba.intp, float: numba.float64, bool: numba.boolean}[kind]


def _constants(function: Callable[..., Any]) -> tuple[Any, ...]:
    """The Python objects that an entry refers to. Their addresses differ from one process to the next."""
    return (np.ndarray, TypeError, *_DTYPES, *classes_in(parameters_of(function)))


def compile_kernel(function: Callable[..., Any], options: dict[str, Any]) -> MachineCode:
    """Compile a kernel for its annotated types."""
    import numba
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    signature = tuple(map(numba_type, parameters_of(function).values()))
    kernel = numba.njit([signature], no_cpython_wrapper=True, **options)(function).overloads[signature]
    with global_compiler_lock:
        if kernel.library.has_dynamic_globals:
            raise NotImplementedError("it holds an address of this process, as of a large constant array")
        entry = binding.parse_assembly(str(_write_entry(function, kernel)))
        entry.link_in(rtsys.library._get_module_for_linking(), preserve=True)
        entry.verify()
        objects = [kernel.library._get_compiled_object(), kernel.library.codegen._tm.emit_object(entry)]
        functions = [*kernel.library._final_module.functions, *entry.functions]
        return MachineCode(objects, sorted({one.name for one in functions if one.is_declaration} & _symbols().keys()))


def _write_entry(function: Callable[..., Any], kernel: Any) -> Any:
    """The LLVM module of the entry: read the arguments, call the kernel, and hand back its result or its exception."""
    from .entry import POINTER, Entry

    context, description = kernel.target_context, kernel.fndesc
    module = context.create_module(_ENTRY)
    entry = Entry(module, _ENTRY, function.__name__, _constants(function))
    builder = entry.builder
    parameters = parameters_of(function)
    given = entry.items(entry.arguments, len(parameters), "the arguments")
    arguments = [
        _read(context, entry, value, *parameter) for value, parameter in zip(given, parameters.items(), strict=True)
    ]
    callee = context.declare_function(module, description)
    status, result = context.call_conv.call_function(
        builder, callee, description.restype, description.argtypes, arguments
    )
    with builder.if_then(status.is_ok, likely=True):
        returned = _to_python(context, entry, result, description.restype)
        context.nrt.decref(builder, description.restype, result)
        builder.ret(returned)
    context.call_conv.raise_error(builder, context.get_python_api(builder), status)  # only this imports Numba
    builder.ret(POINTER(None))
    return module


def _read(context: Any, entry: Entry, value: Any, place: str, kind: Kind) -> Any:
    """An argument in Numba's form. An array gets no `meminfo`, so that no reference to it is counted."""
    from .entry import SIZE

    builder = entry.builder
    if isinstance(kind, TupleOf):
        fields = zip(entry.fields(value, kind, place), kind.fields.items(), strict=True)
        members = [_read(context, entry, field, f"{place}.{name}", inner) for field, (name, inner) in fields]
        return context.make_tuple(builder, numba_type(kind), members)
    if not isinstance(kind, ArrayOf):
        return entry.number(value, kind, place)
    data, shape = entry.array(value, kind, place)
    itemsize = SIZE(np.dtype(kind.dtype).itemsize)
    strides = list(itertools.accumulate(shape[:0:-1], builder.mul, initial=itemsize))[::-1]
    array = context.make_array(numba_type(kind))(context, builder)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def _to_python(context: Any, entry: Entry, value: Any, kind: Any) -> Any:
    """A new reference to the object for a kernel's result."""
    from numba import types
    from numba.core import cgutils
    from numba.np.numpy_support import as_dtype

    from .entry import INT, POINTER

    builder = entry.builder
    python = context.get_python_api(builder)
    if isinstance(kind, types.NoneType | types.Number | types.Boolean):
        made = python.from_native_value(kind, value)
        entry.return_if_null(made)
    elif isinstance(kind, types.Tuple | types.UniTuple):
        made = python.tuple_new(len(kind))
        entry.return_if_null(made)
        for index, inner in enumerate(kind):
            python.tuple_setitem(made, index, _to_python(context, entry, builder.extract_value(value, index), inner))
    elif isinstance(kind, types.Array):
        array = builder.bitcast(cgutils.alloca_once_value(builder, value), POINTER)
        form = entry.constant(np.ndarray), INT(kind.ndim), INT(int(kind.mutable)), entry.constant(as_dtype(kind.dtype))
        made = entry.call("NRT_adapt_ndarray_to_python_acqref", POINTER, array, *form)
        entry.return_if_null(made)
        entry.keep_arguments_alive(made)
    else:
        raise NotImplementedError(f"it returns a {kind}, which is no number, array or plain tuple")
    return made


def _extension(name: str) -> ModuleType:
    """One of Numba's C extensions. Python initialises it only once, so a later `import numba` shares its state."""
    if "numba" in sys.modules:
        return importlib.import_module(name)
    folder = _numba_folder().joinpath(*name.split(".")[1:-1])
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    if spec is None or spec.loader is None:
        raise NotImplementedError(f"there is no {name}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # or Numba would not make it an attribute of its package
    return module


@functools.cache
def _symbols() -> dict[str, int]:
    """The addresses of Numba's C functions, under the names that its code calls them by."""
    runtime = _extension("numba.core.runtime._nrt_python")
    runtime.memsys_use_cpython_allocator()  # as Numba does on import, so that each block is freed as it was allocated
    found = {name if name.startswith("_") else f"NRT_{name}": address for name, address in runtime.c_helpers.items()}
    return found | {f"numba_{name}": address for name, address in _extension("numba._helperlib").c_helpers.items()}


@functools.cache
def _linker() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    linker = binding.create_lljit_compiler(suppress_errors=True)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(linker))  # never freed, as a kernel may be called while Python ends
    return linker


class _MethodDefinition(ctypes.Structure):
    """CPython's `PyMethodDef`."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


def link(function: Callable[..., Any], code: MachineCode) -> Callable[..., Any]:
    """Load a kernel's machine code as a built-in function."""
    builder = binding.JITLibraryBuilder().add_current_process().export_symbol(_ENTRY)
    for content in code.objects:
        builder.add_object_img(content)
    for name in code.symbols:
        builder.import_symbol(name, _symbols()[name])
    library = builder.link(_linker(), f"kernel{next(_library_numbers)}")
    definition = _MethodDefinition(function.__name__.encode(), library[_ENTRY], _METH_VARARGS, None)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((library, definition)))  # the function points into both
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), _constants(function), None)
