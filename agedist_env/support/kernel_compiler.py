"""numba's compiler, less some work that a kernel does not need. The first run waits for all of it.

This builds on parts of numba that are not public. It only overrides methods, so if a release of
numba renames one, the work is done after all; and `kernels.py` does without it if it fails to load.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Leaves the wrapper that Python calls unoptimised.

    It unpacks every array of every argument, which makes it longer than most kernels, and it spends
    its time in calls to the interpreter that no optimiser can shorten.
    """

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if module.name == "wrapper" and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Makes no machine code of a helper, which runs only as part of the kernels that call it."""

    def _optimize_final_module(self) -> None:
        """Each kernel optimises its own copy."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy, which is what kernels take
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = binding.Linkage.available_externally
        super()._finalize_final_module()


class KernelCompiler(Compiler):  # type: ignore[misc]
    """The compiler of a kernel."""

    library_class: type[JITCodeLibrary] = _KernelLibrary

    def define_pipelines(self) -> Any:
        name = self.state.func_id.func_qualname
        self.state.library = self.library_class(self.state.targetctx.codegen(), name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class HelperCompiler(KernelCompiler):
    """The compiler of an inlined helper."""

    library_class = _HelperLibrary
