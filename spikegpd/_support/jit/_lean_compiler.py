"""numba's compiler, less the work that it repeats.

numba optimises each function that a loop calls, makes machine code of it, and then does both again
in each caller. Here that is done once, on the whole loop.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Loop(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only put variables into registers, so that the module is small when it is linked."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


class _Part(_Loop):
    """Is only ever linked into its callers."""

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _set_env(codegen: Any, name: str, environment: Any) -> None:
    if codegen._engine.is_symbol_defined(name):
        type(codegen).set_env(codegen, name, environment)


class LeanCompiler(Compiler):  # type: ignore[misc]
    """numba holds its global lock meanwhile, so no other code is compiled this way."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        try:
            return self._compile_leanly(function)
        except (AttributeError, TypeError):  # numba's private parts have changed
            return Compiler(*self._arguments).compile_extra(function)

    def _compile_leanly(self, function: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Loop(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        codegen.create_library = partial(_Part, codegen)
        codegen.set_env = partial(_set_env, codegen)
        try:
            return super().compile_extra(function)
        finally:
            del codegen.create_library, codegen.set_env
