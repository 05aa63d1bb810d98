"""Four operations that kernels need and Python lacks, written in LLVM's intermediate code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

if TYPE_CHECKING:  # Importing these at run time would add to the private names that we need.
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature

    CodeGenerator = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]


@intrinsic
def check_interrupt(typing_context: Context) -> tuple[Signature, CodeGenerator]:
    """Run Python's signal handlers, so that Ctrl-C raises. Long loops call this now and then."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        python = context.get_python_api(builder)
        check_signals = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.IntType(32), []), "PyErr_CheckSignals"
        )
        gil = python.gil_ensure()
        status = builder.call(check_signals, [])
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def keep_scalar(typing_context: Context) -> tuple[Signature, CodeGenerator]:
    """Stop LLVM from vectorising the enclosing loop, if it is short or would need slow scatters.

    A batch of envs of either problem steps about 16% faster for it.
    """

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def lowest_bit(typing_context: Context, bits: types.Integer) -> tuple[Signature, CodeGenerator]:
    """The position of the lowest bit that is set."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@intrinsic
def prefetch(
    typing_context: Context, array: types.Array, offset: types.Integer
) -> tuple[Signature, CodeGenerator]:
    """Ask the CPU to fetch the memory this many bytes into an array. It may lie past its end."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, *map(cgutils.int32_t, (0, 3, 1))])  # Read, keep, data.
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
