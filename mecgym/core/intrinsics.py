"""Four things that kernels need and Python cannot say. Without the compiler they are plain."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic


def _or_in_python(plain: Any) -> Any:
    return lambda generator: plain if config.DISABLE_JIT else intrinsic(generator)


@_or_in_python(lambda: None)
def check_interrupt(typing_context: Any) -> Any:
    """Run Python's signal handlers, so that Ctrl-C raises. Long loops call this now and then."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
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


@_or_in_python(lambda: None)
def keep_scalar(typing_context: Any) -> Any:
    """Keep the enclosing loop off the SIMD lanes, where it is short or would need slow scatters.

    A batch of envs of either problem steps about 16% faster for it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


@_or_in_python(lambda bits: (int(bits) & -int(bits)).bit_length() - 1)
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@_or_in_python(lambda array, offset: None)
def prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    """Ask the CPU to fetch the memory this many bytes into an array. It may lie past its end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, *map(cgutils.int32_t, (0, 3, 1))])  # Read, keep, data.
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
