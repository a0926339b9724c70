"""The LLVM instructions behind `lanes.py`, which says what each does. Only a compilation imports this."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .signatures import LANES

_VECTOR, _MASK = (ir.VectorType(one, LANES) for one in (ir.DoubleType(), ir.IntType(1)))
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_ALIGNMENT = ir.IntType(32)(8)
_ZEROS = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [one.type for one in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INDICES, None))


def _access(context: Any, builder: Any, signature: Any, arguments: Any, emit: Callable[[Any, Any], None]) -> None:
    """Have `emit` write an access, given its address and mask. Masks are free only with AVX-512."""
    array, at, count = arguments[:3]
    data = context.make_array(signature.args[0])(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())
    counts = _repeated(builder, builder.trunc(count, ir.IntType(32)))
    mask = builder.icmp_signed("<", _INDICES(list(range(LANES))), counts)
    if "+avx512f" in str(context.codegen().magic_tuple()):
        emit(address, mask)
        return
    with builder.if_else(builder.icmp_signed(">=", count, count.type(LANES)), likely=True) as (whole, part):
        with whole:
            emit(address, _MASK([True] * LANES))
        with part:
            emit(address, mask)


@intrinsic
def load(_: Any, array: Any, at: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = cgutils.alloca_once(builder, _VECTOR)

        def emit(address: Any, mask: Any) -> None:
            loaded = _call(builder, "llvm.masked.load.v8f64.p0", _VECTOR, address, _ALIGNMENT, mask, _ZEROS)
            builder.store(loaded, found)

        _access(context, builder, signature, arguments, emit)
        return builder.load(found)

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, at: Any, count: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def emit(address: Any, mask: Any) -> None:
            _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), arguments[3], address, _ALIGNMENT, mask)

        _access(context, builder, signature, arguments, emit)

    return types.none(array, types.intp, types.intp, _LANES), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, arguments: _repeated(builder, arguments[0])


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for half in (4, 2, 1):
            partners = builder.shuffle_vector(sums, sums, _INDICES([lane ^ half for lane in range(LANES)]))
            sums = builder.fadd(sums, partners)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def totals(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fold(left: Any, right: Any, picks: list[int], gap: int) -> Any:
            halves = (_INDICES([pick + shift for pick in picks]) for shift in (0, gap))
            return builder.fadd(*(builder.shuffle_vector(left, right, half) for half in halves))

        pairs = [fold(arguments[at], arguments[at + 1], [0, 8, 2, 10, 4, 12, 6, 14], 1) for at in (0, 2)]
        halves = fold(pairs[0], pairs[1], [0, 1, 8, 9, 4, 5, 12, 13], 2)
        return fold(halves, halves, [0, 1, 2, 3] * 2, 4)

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


@intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.fabs.v8f64", _VECTOR, *arguments)

    return _LANES(_LANES), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), arguments[1], arguments[0])

    return _LANES(_LANES, _LANES), generate


def _define(instruction: str, *operations: Callable[[Any, Any], Any]) -> None:
    """Let operators work between two `Lanes`."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _LANES(_LANES, _LANES), generate

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(
            lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None
        )


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
