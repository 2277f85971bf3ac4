"""Calls from a kernel back into Python, by an address, so that the kernel can still be cached."""

import ctypes
from collections.abc import Callable, Generator
from typing import Any

from llvmlite import ir
from numba.core import types

from pinchcast.kernels.support.simd import intrinsic


class Callback:
    """A Python function of one whole number, at the ``address`` that a kernel passes to ``call_back``.

    An exception cannot pass through a kernel. So the first one is kept for ``check``, and after it the
    function is not called again. Keep this object alive while a kernel may call it.
    """

    def __init__(self, function: Callable[[int], None]) -> None:
        self._errors: list[BaseException] = []
        calls = _serving(function, self._errors)
        next(calls)
        self._pointer = ctypes.CFUNCTYPE(None, ctypes.c_int64)(calls.send)
        self.address = ctypes.c_void_p.from_buffer(self._pointer).value or 0

    def check(self) -> None:
        """Raise what the function raised, if anything."""
        if self._errors:
            raise self._errors[0]


def _serving(function: Callable[[int], None], errors: list[BaseException]) -> Generator[None, int, None]:
    """Call the function with each number that is sent.

    Python raises a Ctrl-C that came during the kernel at its very next instruction. A plain function would
    not have entered its ``try`` by then, and the error would be lost. A generator resumes inside it.
    """
    try:
        while True:
            function((yield))
    except GeneratorExit:
        return
    except BaseException as error:
        errors.append(error)
    while True:
        yield


@intrinsic
def call_back(typing: Any, address: Any, number: Any) -> Any:
    """Call the ``Callback`` at this address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1]])

    return types.none(types.int64, types.int64), emit
