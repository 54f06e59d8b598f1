"""Run the main job with an installed xcokrige that has no extras."""

import os
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcokrige as xck

package = Path(xck.__file__).parent
assert "site-packages" in package.parts, f"{package} is not an installed copy"
assert (package / "py.typed").is_file()
assert any(file.name == "LICENSE" for file in metadata.files("xcokrige") or ())
assert os.access(package, os.W_OK) != ("--read-only" in sys.argv)

rng = np.random.default_rng(0)
axis = np.arange(60.0)
height = xr.DataArray(
    np.sin(axis / 9)[:, None] * np.cos(axis / 7), {"y": axis, "x": axis}, name="height"
)
row, column = np.divmod(rng.choice(height.size, 80, replace=False), 60)
truth = 10 + 3 * height
table = {"x": column, "y": row, "zinc": truth.values[row, column] + rng.normal(0, 0.1, 80)}
pd.DataFrame(table).to_csv(f"{sys.argv[1]}.csv", index=False)

result = xck.read_samples(f"{sys.argv[1]}.csv")["zinc"].cokrige(height)
xck.write(result, sys.argv[1])
error = float(np.sqrt(((xck.open_result(sys.argv[1]).estimate - truth) ** 2).mean(skipna=False)))
assert error < 0.1, error

refusal = ""
try:
    xck.plot.estimate(result)
except xck.CokrigeError as missing:
    refusal = str(missing)
assert "xcokrige[plot]" in refusal, refusal
print(f"{sys.argv[1]}: the installed package maps with an error of {error:.3f}")
