"""The fast compiler, which uses private parts of numba.

By itself, numba optimises every function together with all that it calls, and makes machine code
and a Python wrapper for it. A kernel that lies ten calls deep is then compiled ten times. Here a
callee is only translated to LLVM's intermediate code. Machine code is made once, for the kernel
that Python calls.
"""

from __future__ import annotations

import gc
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import llvmlite.binding as llvm
import numba
from numba.core import cgutils, codegen, compiler, typing
from numba.types import unliteral

from ..waiting import announced
from .kernel_cache import KernelCache

if TYPE_CHECKING:  # Importing these at run time would add to the private names that we need.
    from inspect import Signature as Parameters

    from numba.core.dispatcher import Dispatcher
    from numba.core.funcdesc import FunctionDescriptor
    from numba.types import Type

Function = Callable[..., Any]


def compile_kernel(function: Function, allocates: bool, inline: bool) -> Function:
    """A dispatcher that compiles the function at its first call, or loads it from the cache."""
    options = {"_nrt": allocates, "forceinline": inline, "nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", pipeline_class=CallerCompiler, **options)(function)
    compiled._cache = KernelCache(function)
    Callee(compiled, compiled._cache)
    return compiled


def entry_point(kernel: Dispatcher, arguments: tuple[object, ...]) -> Function:
    """The machine code of a kernel for arguments of these types, without the dispatcher."""
    return kernel.compile(tuple(map(numba.typeof, arguments)))


def check_private_names() -> None:
    """Raise AttributeError if numba lacks a name that would be needed only in mid-compilation."""
    dispatcher = numba.njit(lambda: None)
    needed = {
        dispatcher: (
            *("_cache", "_compiler.fold_argument_types", "get_call_template", "get_overload"),
            *("targetctx.insert_user_function", "targetctx.codegen", "targetctx.refresh"),
            *("typingctx", "targetoptions", "targetdescr.options.parse_as_flags"),
            *(
                f"targetdescr.options.{name}"
                for name in ("_nrt", "forceinline", "no_cfunc_wrapper")
            ),
        ),
        codegen.JITCodeLibrary: (
            *("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals"),
            *("enable_object_caching", "has_dynamic_globals"),
        ),
        codegen.JITCPUCodegen: ("magic_tuple",),
        compiler: (
            *("compile_extra", "Compiler.compile_extra", "Flags.no_compile"),
            *("Flags.no_cpython_wrapper", "CompileResult._rebuild", "CompileResult._reduce"),
        ),
        typing: ("make_concrete_template",),
        cgutils: ("get_or_insert_function", "if_unlikely", "is_not_null", "false_bit", "voidptr_t"),
    }
    for owner, names in needed.items():
        operator.attrgetter(*names)(owner)


class _CalleeLibrary(codegen.JITCodeLibrary):
    """Intermediate code that is only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _CallerLibrary(codegen.JITCodeLibrary):
    """A kernel with private copies of its callees, whose unused arguments LLVM can then drop."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and "mecgym" in function.name:
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()


class CallerCompiler(compiler.Compiler):
    """numba's pipeline, for a kernel that Python calls."""

    def compile_extra(self, function: Function) -> compiler.CompileResult:
        """Compile the function into a library that keeps its callees private."""
        self.state.library = _CallerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # Collecting would take a tenth of the time.
        try:
            with announced("mecgym is compiling the code that this needs. Later runs reuse it."):
                return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class Callee:
    """Answers in place of a kernel's dispatcher when numba compiles a call to that kernel."""

    def __init__(self, dispatcher: Any, cache: KernelCache) -> None:
        self._dispatcher = dispatcher
        self._cache = cache
        self._signatures: dict[tuple[Type, ...], typing.Signature] = {}
        dispatcher.get_call_template = self._call_template
        dispatcher.get_overload = lambda arguments: self  # The key of its lowered functions.

    def _call_template(
        self, arguments: tuple[Type, ...], keywords: dict[str, Type]
    ) -> tuple[type, Parameters, tuple[Type, ...], dict[str, Type]]:
        # With literal types, it would be compiled again for each constant that it is passed.
        parameters, arguments = self._dispatcher._compiler.fold_argument_types(
            tuple(map(unliteral, arguments)), keywords
        )
        if arguments not in self._signatures:
            self._signatures[arguments] = self._load_or_translate(arguments)
        name = self._dispatcher.__name__
        signature = self._signatures[arguments]
        return typing.make_concrete_template(name, name, [signature]), parameters, arguments, {}

    def _load_or_translate(self, arguments: tuple[Type, ...]) -> typing.Signature:
        context = self._dispatcher.targetctx
        library = _CalleeLibrary(context.codegen(), self._dispatcher.__name__)
        key = ("callee", arguments)
        if stored := self._cache.read(key, context):
            signature, description, bitcode = stored
            library._final_module = llvm.parse_bitcode(bitcode)
            library._finalize_final_module()
        else:
            signature, description = self._translate(arguments, library)
            if not library.has_dynamic_globals:
                self._cache.write(
                    key, context, (signature, description, library._final_module.as_bitcode())
                )
        context.insert_user_function(self, description, [library])
        return signature

    def _translate(
        self, arguments: tuple[Type, ...], library: _CalleeLibrary
    ) -> tuple[typing.Signature, FunctionDescriptor]:
        dispatcher = self._dispatcher
        flags = compiler.Flags()
        dispatcher.targetdescr.options.parse_as_flags(flags, dispatcher.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = dispatcher.typingctx, dispatcher.targetctx
        result = compiler.compile_extra(
            *contexts, dispatcher.py_func, arguments, None, flags, {}, library
        )
        library.finalize()
        result.fndesc.typemap = result.fndesc.calltypes = None  # They cannot be pickled.
        return result.signature, result.fndesc
