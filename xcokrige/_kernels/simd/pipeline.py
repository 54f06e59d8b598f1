"""Numba's compiler, made to optimise each kernel once.

Left alone, Numba optimises every function and makes machine code of it, and does so again for
each caller, with all its callees. Here a step stays plain LLVM IR until a kernel links it in.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Passes for parts of Python that kernels don't use.
_NEEDLESS = {"with_lifting", "inline_closure_likes", "literal_unroll", "LiteralPropagation"}


class _Library(JITCodeLibrary):
    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)


class _StepLibrary(_Library):
    """Has no machine code. It stands in for its code generator, which would look for some."""

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, *_: Any) -> None:
        pass


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        # A function is linked only if it is called by then, so callers come first.
        order: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in order:
                for callee in library._linking_libraries * isinstance(library, _Library):
                    visit(callee)
                order[library] = None

        visit(self)
        self._linking_libraries = list(order)[-2::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
        options.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Pipeline(Compiler):
    library: type[_Library]

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]


class StepPipeline(_Pipeline):
    """Stops at LLVM IR."""

    library = _StepLibrary


class KernelPipeline(_Pipeline):
    """Links the steps that a function calls, and makes machine code of them all."""

    library = _KernelLibrary
