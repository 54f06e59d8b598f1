"""The kernel computes each structure as its class does, and says so if it can't be compiled."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from xcokrige._kernels.simd import caching
from xcokrige._models.structures import KINDS

RANGED = [s for kind in KINDS.values() if kind is not xck.Nugget for s in kind.candidates()]


@pytest.mark.parametrize("shape", [*RANGED, xck.Matern(1, nu=0.8)], ids=repr)
def test_the_kernel_knows_every_structure(shape):
    """From one sample of 1 and a mean of 0, simple kriging gives the correlation."""
    sample = xr.DataArray([1.0], {"x": ("sample", [0.0]), "y": ("sample", [0.0])}, "sample")
    model = xck.Model([(shape.reshaped(20), 0.9), (xck.Nugget(), 0.1)])
    target = xck.grid((0, 0, 30, 2), 1)
    found = sample.cokrige(target=target, model=model, method="simple", means=0).estimate
    r = np.hypot(*np.meshgrid(found.x, found.y)) / 20
    np.testing.assert_allclose(found, 0.9 * shape.correlation(r), rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS.values())
def test_a_subclass_is_never_computed_as_its_parent(kind):
    own = type("Own", (kind,), {})
    with pytest.raises(xck.CokrigeError, match="subclass"):
        xck.Model([(own() if kind is xck.Nugget else own.candidates()[0], 1.0)])


WITHOUT_JIT = """
import numpy as np, pandas as pd, pytest, xcokrige as xck

table = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["x", "y", "zinc"])
zinc, target = xck.read_samples(table).zinc, xck.grid((0, 0, 1, 1), 0.25)
model = xck.Model.from_json(xck.fit(zinc).to_json())
for call in (
    lambda: zinc.cokrige(target=target, model=model).compute(),
    lambda: xck.cross_validate(zinc, model=model).compute(),
    lambda: xck.random_field(model, target, seed=1).compute(),
    lambda: xck.variogram(zinc),
):
    with pytest.raises(xck.CokrigeError, match="NUMBA_DISABLE_JIT"):
        call()
"""


@pytest.mark.slow
def test_without_the_compiler_fits_work_and_kernels_refuse():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", WITHOUT_JIT], env=environment, check=True)


def test_a_cached_kernel_is_named_after_the_sources_that_it_reaches(tmp_path, monkeypatch):
    kernels = shutil.copytree(caching._KERNELS, tmp_path / "kernels")
    monkeypatch.setattr(caching, "_KERNELS", kernels)

    def after_editing(name):
        (kernels / name).write_bytes((kernels / name).read_bytes() + b"#")
        caching._read.cache_clear()
        return caching.digest_of(kernels / "tile.py")

    first = after_editing("trend/trees.py")
    assert after_editing("waves.py") == first
    reached = ["tile.py", "search/shortlist.py", "simd/lowering.py", "arguments.py"]
    assert len({first, *map(after_editing, reached)}) == 1 + len(reached)


KERNEL = """
import numba, pytest
from xcokrige._kernels.simd.jit import bare_entry, on_demand

@on_demand
def double(x: float) -> float:
    return 2 * x

@on_demand
def broken(x: float) -> float:
    return x.no_such_attribute

@bare_entry
def kernel(x):
    return double(x) if x > 0 else broken(x)

if __name__ == "__main__":
    print("ready", flush=True)
    input()
    assert kernel(2.0) == 4.0
    with pytest.raises(numba.TypingError, match="no_such_attribute"):
        kernel(-1.0)
    assert kernel(3.0) == 6.0
    print(kernel.stats.cache_misses.total())
"""


@pytest.mark.slow
def test_processes_compile_once_between_them_and_only_what_they_reach(tmp_path):
    (tmp_path / "small.py").write_text(KERNEL)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, tmp_path / "small.py"]
    both = [subprocess.Popen(command, env=environment, **pipes) for _ in range(2)]
    assert [process.stdout.readline() for process in both] == ["ready\n"] * 2
    for process in both:
        print(file=process.stdin, flush=True)
    assert sorted(process.communicate()[0] for process in both) == ["0\n", "1\n"]
