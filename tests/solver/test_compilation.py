"""The kernel computes each structure as its class does, and says so if it can't be compiled."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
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
