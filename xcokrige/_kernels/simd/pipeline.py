"""Numba's compiler, made to optimise each kernel once.

Left alone, Numba optimises every function and makes machine code of it, and does so again for
each caller, with all its callees. Here a step stays plain LLVM IR until a kernel links it in.
"""

from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from xcokrige._kernels.simd.lowering import ShortLowering, resolve
from xcokrige._kernels.simd.reference import is_reference, referred

# Passes for parts of Python that kernels don't use.
_NEEDLESS = {"with_lifting", "inline_closure_likes", "literal_unroll", "LiteralPropagation"}


class _Library(JITCodeLibrary):
    unrolled = False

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
        options = llvm.create_pipeline_tuning_options(speed_level=3 if self.unrolled else 2)
        options.loop_unrolling = options.loop_interleaving = self.unrolled
        options.slp_vectorization = False
        options.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Typing:
    """Numba's typing context, which here remembers what operators and built-ins resolve to."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, args, kws)
        return resolve(self._context, function, tuple(args))


class _Pipeline(Compiler):
    library: type[_Library]

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.typingctx = _Typing(state.typingctx)
        # Kernels on bundles of arrays are the large ones, and their lanes are unrolled as written.
        state.library.unrolled = not any(map(is_reference, state.args))
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (ShortLowering if kind is NativeLowering else kind, description)
            for kind, description in pipeline.passes
            if kind.name() not in _NEEDLESS
        ]
        pipeline.finalize()
        return [pipeline]


class StepPipeline(_Pipeline):
    """Stops at LLVM IR."""

    library = _StepLibrary


class KernelPipeline(_Pipeline):
    """Links the steps that a function calls, and makes machine code of them all."""

    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        """Compile for references, under the signature that Python's calls are matched with."""
        given = self.state.args
        self.state.args = tuple(map(referred, given))
        compiled = super().compile_extra(function)
        return compiled._replace(signature=compiled.signature.replace(args=tuple(given)))
