"""How kernels are compiled, and the few machine instructions that Numba does not expose."""

from __future__ import annotations

import logging
import mmap
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from corrclust_core.base.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Casts for use inside kernels, where an integer of any width serves as an `int`.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
uint32: Callable[[Any], int] = np.uint32  # type: ignore[assignment]


class _CompileNotice(event.Listener):
    """Says once why a first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("corrclust"):
            self.said = True
            logging.getLogger("corrclust").info(
                "Compiling kernels. This takes up to a minute, once; later runs reuse them."
            )

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and run without the GIL so that threads can share the work."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(OSError):  # Without its source, as in a zip file, each process compiles it anew.
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


def step(function: F) -> F:
    """Compile a part of a kernel. It is inlined, and never counts references, so it may not allocate."""
    return cast(F, numba.njit(error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True)(function))


def address_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """For intrinsics whose first two arguments are an array and an index."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@intrinsic
def on_huge_pages(_: Any, array: Any) -> Any:
    """Gives back a new array, for which Linux has been asked to use huge pages if it is large.

    NumPy does that for its own arrays, but Numba does not. It spares page faults, and halves the time of random access.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        made, word = context.make_array(array)(context, builder, arguments[0]), ir.IntType(64)
        size = builder.mul(made.nitems, made.itemsize)
        if sys.platform == "linux":
            with builder.if_then(builder.icmp_signed(">=", size, word(4 << 20))):
                shape = ir.FunctionType(ir.IntType(32), [word, word, ir.IntType(32)])
                start = builder.and_(builder.ptrtoint(made.data, word), word(-mmap.PAGESIZE))
                call = cgutils.get_or_insert_function(builder.module, shape, "madvise")
                builder.call(call, [start, size, ir.IntType(32)(mmap.MADV_HUGEPAGE)])
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return array(array), generate


@kernel
def filled(size: int, value: Any) -> NDArray[Any]:
    """`np.full` for kernels whose arrays are read at random."""
    array = on_huge_pages(np.empty(size, type(value)))
    array[:] = value
    return array


def _prefetch(context: Any, builder: Any, pointer: Any) -> Any:
    word = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    call = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    builder.call(call, [builder.bitcast(pointer, cgutils.voidptr_t), word(0), word(3), word(1)])
    return context.get_dummy_value()


def _pointer(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, ir.IntType(64).as_pointer()), [index])


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load `array[index]` into the cache. Any index is safe."""
    return types.void(array, index), lambda c, builder, s, args: _prefetch(c, builder, address_of(c, builder, s, args))


@intrinsic
def prefetch_at(_: Any, address: Any, index: Any) -> Any:
    """`prefetch` for `word_at`."""
    return types.void(types.uint64, types.int64), lambda c, b, _s, args: _prefetch(c, b, _pointer(b, *args))


@intrinsic
def word_at(_: Any, address: Any, index: Any) -> Any:
    """A uint64 of the array at an address, so that a kernel can read any number of arrays. The caller keeps them."""
    return types.uint64(types.uint64, types.int64), lambda _c, b, _s, args: b.load(_pointer(b, *args), align=1)


@intrinsic
def load_word(_: Any, data: Any, index: Any) -> Any:
    """The eight bytes from `data[index]` on, as one little-endian uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, index), generate


@intrinsic
def store_word(_: Any, data: Any, index: Any, word: Any) -> Any:
    """The reverse of `load_word`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)
        return context.get_dummy_value()

    return types.void(data, index, types.uint64), generate


@intrinsic
def trailing_zeros(_: Any, value: Any) -> Any:
    """The number of zero bits at the low end of a uint64."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(args[0], cgutils.false_bit)


@intrinsic
def leading_zeros(_: Any, value: Any) -> Any:
    """The number of zero bits at the high end of a uint64."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctlz(args[0], cgutils.false_bit)
