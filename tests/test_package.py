"""The package's shape, and what it takes from other packages."""

import ast
import pkgutil
import re
import sys
import tomllib
from collections import Counter, defaultdict
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]

# What we use although its makers don't promise to keep it, and the part of ours that does.
PRIVATE = {
    "numba.core.cgutils:alloca_once_value": "_kernels/simd",
    "numba.core.cgutils:do_boundscheck": "_kernels/simd",
    "numba.core.cgutils:gep_inbounds": "_kernels/simd",
    "numba.core.cgutils:get_item_pointer": "_kernels/simd",
    "numba.core.cgutils:get_or_insert_function": "_kernels/simd",
    "numba.core.cgutils:true_bit": "_kernels/simd",
    "numba.core.base:BaseContext.enable_boundscheck": "_kernels/simd",
    "numba.core.caching:Cache.load_overload": "_kernels/simd",
    "numba.core.codegen:get_host_cpu_features": "_kernels/simd",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module": "_kernels/simd",
    "numba.core.codegen:JITCodeLibrary.add_llvm_module": "_kernels/simd",
    "numba.core.compiler:Compiler.define_pipelines": "_kernels/simd",
    "numba.core.compiler_lock:global_compiler_lock": "_kernels/simd",
    "numba.core.lowering:Lower.delvar": "_kernels/simd",
    "numba.core.lowering:Lower.lower_binop": "_kernels/simd",
    "numba.core.lowering:Lower.lower_getitem": "_kernels/simd",
    "numba.core.lowering:Lower.lower_setitem": "_kernels/simd",
    "numba.core.pythonapi:PythonAPI.numba_array_adaptor": "_kernels/simd",
    "numba.core.pythonapi:PythonAPI.serialize_object": "_kernels/simd",
    "numba.core.cpu:CPUTargetOptions._nrt": "_kernels/simd",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper": "_kernels/simd",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper": "_kernels/simd",
    "numba.core.cpu:CPUTargetOptions.no_rewrites": "_kernels/simd",
    "numba.core.registry:CPUDispatcher.get_call_template": "_kernels/simd",
    "numba.core.typed_passes:NativeLowering.lowering_class": "_kernels/simd",
    "numba.core.typing.templates:AttributeTemplate": "_kernels/simd",
    "dask.base:get_scheduler": "_graph and _store",
    "dask.core:get_dependencies": "_store",
    "dask.task_spec:Task.args": "_graph and _store",
    "dask.task_spec:Task.func": "_graph and _store",
    "dask.task_spec:Task.has_subgraph": "_graph/parcels.py",
    "dask.task_spec:Task.kwargs": "_store",
    "dask.utils:methodcaller.method": "_store",
    "distributed:Client._graph_to_futures": "_graph/parcels.py",
    "xarray:Variable._in_memory": "_inputs/coords",
    "zarr.core.sync:sync": "_store",
}


@pytest.fixture(scope="module")
def modules():
    paths = sorted((ROOT / "xcokrige").rglob("*.py"))
    return {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in paths}


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_by(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [node.module] * (node.level == 0)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "require":
        return [node.args[0].value] if isinstance(node.args[0], ast.Constant) else []
    return []


def test_every_import_is_declared(modules):
    """An extra's package may be imported only in a function, or for type checking."""
    needed = set(map(name_of, PROJECT["dependencies"]))
    extras = {name_of(r) for extra in PROJECT["optional-dependencies"].values() for r in extra}
    sources, undeclared = metadata.packages_distributions(), []
    for path, module in modules.items():
        for node in ast.walk(module):
            for top in {name.partition(".")[0] for name in imported_by(node)}:
                allowed = needed if node in module.body else needed | extras
                known = top in sys.stdlib_module_names or top == "xcokrige"
                if not known and not allowed & set(map(name_of, sources.get(top, [top]))):
                    undeclared.append(f"{path} imports {top}")
    assert not undeclared


@pytest.mark.always
@pytest.mark.parametrize("name", PRIVATE)
def test_a_private_name_exists_and_its_package_has_an_upper_bound(name):
    package = re.match(r"\w+", name)[0]
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        pytest.fail(f"{package} {metadata.version(package)} lacks {name}; mend {PRIVATE[name]}")
    assert any(name_of(r) == package and "<" in r for r in PROJECT["dependencies"])


def test_no_folder_has_over_15_modules(modules):
    sizes = Counter(path.parent for path in modules if path.stem != "__init__")
    assert not {folder: size for folder, size in sizes.items() if size > 15}


def test_each_type_name_is_defined_once(modules):
    """Types are classes, and the aliases that are named like them."""
    homes = defaultdict(list)
    for path, module in modules.items():
        for node in module.body:
            targets = getattr(node, "targets", [getattr(node, "target", None)])
            names = [target.id for target in targets if isinstance(target, ast.Name)]
            names = [name for name in names if re.match(r"_?[A-Z]\w*[a-z]", name)]
            for name in [node.name] if isinstance(node, ast.ClassDef) else names:
                homes[name.lstrip("_")].append(str(path))
    assert not {name: paths for name, paths in homes.items() if len(paths) > 1}
