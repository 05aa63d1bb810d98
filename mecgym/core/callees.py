"""Kernels that are called by other kernels.

By itself, numba optimises every function together with all that it calls, and makes machine code
and a Python wrapper for it. A kernel that lies ten calls deep is then compiled ten times. Here a
callee is only translated to LLVM's intermediate code. Machine code is made once, for the kernel
that Python calls.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, typing
from numba.types import unliteral

from .kernel_cache import KernelCache
from .waiting import announced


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

    def compile_extra(self, function: Any) -> Any:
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
        self._dispatcher, self._cache = dispatcher, cache
        self._signatures: dict[tuple[Any, ...], Any] = {}
        dispatcher.get_call_template = self._call_template
        dispatcher.get_overload = lambda arguments: self  # The key of its lowered functions.

    def _call_template(self, arguments: Any, keywords: Any) -> tuple[Any, Any, Any, Any]:
        # With literal types, it would be compiled again for each constant that it is passed.
        parameters, arguments = self._dispatcher._compiler.fold_argument_types(
            tuple(map(unliteral, arguments)), keywords
        )
        if arguments not in self._signatures:
            self._signatures[arguments] = self._load_or_translate(arguments)
        name, signature = self._dispatcher.__name__, self._signatures[arguments]
        return typing.make_concrete_template(name, name, [signature]), parameters, arguments, {}

    def _load_or_translate(self, arguments: tuple[Any, ...]) -> Any:
        context = self._dispatcher.targetctx
        library, key = (
            _CalleeLibrary(context.codegen(), self._dispatcher.__name__),
            ("callee", arguments),
        )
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

    def _translate(self, arguments: tuple[Any, ...], library: _CalleeLibrary) -> tuple[Any, Any]:
        dispatcher, flags = self._dispatcher, compiler.Flags()
        dispatcher.targetdescr.options.parse_as_flags(flags, dispatcher.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = dispatcher.typingctx, dispatcher.targetctx
        result = compiler.compile_extra(
            *contexts, dispatcher.py_func, arguments, None, flags, {}, library
        )
        library.finalize()
        result.fndesc.typemap = result.fndesc.calltypes = None  # They cannot be pickled.
        return result.signature, result.fndesc
