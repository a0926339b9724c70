"""Digests of all that a kernel's machine code depends on. They name its file in the cache."""

from __future__ import annotations

import enum
import functools
import hashlib
import math
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from . import native
from .deferred import Helper, Intrinsic
from .signatures import parameters_of

# The files that shape the code of every kernel.
_GENERATORS = ("__init__.py", "deferred.py", "entry.py", "intrinsics.py", "native.py", "signatures.py")
_HARMLESS_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER", "NUMBA_ENABLE_CUDASIM")
_LITERALS = (int, float, complex, str, bytes, type(None), slice, range, np.dtype, enum.Enum)

Descriptions = dict[Callable[..., Any], str]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.cache
def of_platform() -> str:
    """Of the processor, the versions of the compiler and its settings."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some processors, and then goes by the name alone
        features = ""
    processor = (binding.get_process_triple(), binding.get_host_cpu_name(), sorted(features.split(",")))
    versions = (sys.implementation.cache_tag, sys.hexversion, sys.abiflags, np.__version__, llvmlite.__version__)
    names = sorted(name for name in os.environ if name.startswith("NUMBA_") and name not in _HARMLESS_SETTINGS)
    return _digest(processor, versions, native.numba_version(), [(name, os.environ[name]) for name in names])


@functools.cache
def _of_generators() -> str:
    return _digest([hashlib.sha256(Path(__file__).with_name(name).read_bytes()).digest() for name in _GENERATORS])


def of_code(kernel: Callable[..., Any], descriptions: Descriptions) -> str:
    """Of a kernel's types and of its `descriptions`. Comments and the numbers of lines do not count."""
    return _digest(_of_generators(), parameters_of(kernel), list(descriptions.values()))


def describe(kernel: Callable[..., Any]) -> Descriptions:
    """For a kernel and each function that it calls, however indirectly: the bytecode and the constants that it uses."""
    descriptions: Descriptions = {}
    _describe_function(kernel, descriptions)
    return descriptions


def _describe_function(function: Any, descriptions: Descriptions) -> str:
    if function not in descriptions:
        descriptions[function] = ""  # which ends a recursion
        names = sorted(set(_names_in(function.__code__)))
        used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
        followed = {np, math}  # these two are known by their versions
        for name, module in used:  # the list grows, so that `package.module.CONSTANT` is reached
            if isinstance(module, ModuleType) and module not in followed:
                followed.add(module)
                used += [(f"{name}.{one}", vars(module)[one]) for one in names if one in vars(module)]
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        everything = (function.__code__, function.__defaults__, closure, tuple(used))
        descriptions[function] = _describe_value(everything, descriptions)
    return f"{function.__module__}.{function.__qualname__}"


def _names_in(code: CodeType) -> Iterator[str]:
    """Those of globals, and those of attributes too, as telling them apart would cost more than it saves."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _describe_value(value: Any, descriptions: Descriptions) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return _digest(type(value), value.dtype.descr, value.shape, value.strides, value.tobytes())
    if isinstance(value, _LITERALS):
        return repr(value)
    if isinstance(value, tuple):
        items = ", ".join([_describe_value(item, descriptions) for item in value])
        return f"{getattr(value, '_fields', '')}({items})"
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, CodeType):
        body = (value.co_argcount, value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames)
        return repr(body) + _describe_value(value.co_consts, descriptions)
    if isinstance(value, Helper):
        options = [sorted(one) if isinstance(one, set) else one for one in value.targetoptions.values()]
        return f"{_describe_function(value.py_func, descriptions)} {list(value.targetoptions)} {options}"
    if isinstance(value, Intrinsic):
        return value.name
    if isinstance(value, FunctionType):
        return _describe_function(value, descriptions)
    if isinstance(value, enum.EnumMeta):
        return repr(list(value.__members__.values()))
    if isinstance(getattr(value, "py_func", None), FunctionType):  # made by `numba.njit` itself
        return _describe_function(value.py_func, descriptions)
    # A module, a class or a built-in function. Numba can read nothing else, so the name is an attribute's.
    return f"{getattr(value, '__name__', type(value).__name__)}{getattr(value, '_fields', '')}"
