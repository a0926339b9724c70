"""A stand-in for a GPU: strict arrays, whose operations are timed and counted. `Device` is private."""

import functools
import math
import time
import weakref
from types import SimpleNamespace

import array_api_strict as strict
import numpy as np

from petscbte.operators.device import Cuda, Device

_Array = type(strict.zeros(1))
_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow")
_METHODS = [
    *(f"__{form}{name}__" for name in _ARITHMETIC for form in ("", "r", "i")),
    *("__matmul__", "__neg__", "__eq__", "__or__", "__getitem__", "__setitem__"),
]


class StandIn(Device):
    """Within `with`, it adds up what the array namespace does.

    Attributes:
        seconds: of CPU time inside the namespace, and in the copies to and from it.
        flops, traffic: of its operations, and the bytes that they read and write.
        transferred: the bytes that went to or from the host.
        peak: the most bytes that its arrays held at once.
    """

    shares_matrix_memory = False
    batch_entries, batch_cases = Cuda.batch_entries, Cuda.batch_cases

    def __init__(self) -> None:
        functions = {name: one for name, one in vars(strict).items() if not name.startswith("_")}
        wrapped = {
            name: self._counted(name, one) for name, one in functions.items() if type(one).__name__ == "function"
        }
        self.xp = SimpleNamespace(**functions | wrapped)
        self.xp.linalg = SimpleNamespace(inv=self._counted("inv", strict.linalg.inv))
        self._is_inside = False
        self._held: dict[int, int] = {}
        self.reset()

    def reset(self) -> None:
        self.seconds = self.flops = self.traffic = self.transferred = self.peak = 0

    def __enter__(self) -> "StandIn":
        self._methods = {name: getattr(_Array, name) for name in _METHODS}
        for name, method in self._methods.items():
            setattr(_Array, name, self._counted(name.strip("_"), method))
        _Array.__del__ = self._counted("free", lambda array: setattr(array, "_array", None))  # its memory is its own
        return self

    def __exit__(self, *_: object) -> None:
        del _Array.__del__
        for name, method in self._methods.items():
            setattr(_Array, name, method)

    def _counted(self, name, function):
        @functools.wraps(function)
        def counted(*arguments, **keywords):
            if self._is_inside:
                return function(*arguments, **keywords)
            self._is_inside = True
            start = time.process_time()
            try:
                result = function(*arguments, **keywords)
                self._count(name, arguments, result)
                return result
            finally:
                self.seconds += time.process_time() - start
                self._is_inside = False

        return counted

    def _count(self, name, arguments, result) -> None:
        if not isinstance(result, _Array):
            return
        inputs = [one for one in arguments if isinstance(one, _Array)]
        if name == "matmul":
            self.flops += 2 * result.size * inputs[0].shape[-1]
        elif name == "inv":
            self.flops += 2 * result.size * result.shape[-1]
        elif name.endswith((*_ARITHMETIC, "sum", "sqrt", "abs")):
            self.flops += max(one.size for one in (result, *inputs))
        memory = np.from_dlpack(result) if result.size else None
        base = result._array.base if result._array.base is not None else result._array
        is_view = any(np.may_share_memory(memory, one._array) for one in inputs) if memory is not None else True
        if not is_view or name[1:] in _ARITHMETIC:
            self.traffic += 8 * sum(one.size for one in (result, *inputs))
        if not is_view and isinstance(base, np.ndarray) and id(base) not in self._held:
            self._held[id(base)] = base.nbytes
            weakref.finalize(base, self._held.pop, id(base))
            self.peak = max(self.peak, sum(self._held.values()))

    def array(self, values):
        self.transferred += np.asarray(values).nbytes
        return self.xp.asarray(values, copy=True)

    def host(self, values):
        self.transferred += 8 * math.prod(values.shape)
        return self._counted("download", lambda: np.array(values._array))()

    def read(self, vec, shape):
        return self.array(vec.array_r.reshape(shape))

    def write(self, vec, values):
        vec.array_w[:] = self.host(values).reshape(-1)
