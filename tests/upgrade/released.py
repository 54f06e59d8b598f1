"""Jobs whose stores, model and job file the release 556538a left in `556538a.zip`.

With that release installed, `python tests/upgrade/released.py FOLDER` makes them again.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xcokrige as xck

AREA = xck.grid((0, 0, 40, 40), 10)
ONE = xck.Model([(xck.Nugget(), 0.25), (xck.Spherical(30), 1.0)])
TWO = xck.Model([(xck.Nugget(), np.eye(2) / 4), (xck.Spherical(30), [[1, 0.5], [0.5, 1]])])
JOB_FILE = """\
model = "model.json"
[samples]
path = "samples.csv"
primary = "zinc"
[options]
transform = "log"
search = "multiple"
[target]
resolution = 10
[output]
path = "from-file.zarr"
"""


def jobs():
    """Name each result. All their numbers are exact in binary, so any machine hashes them alike."""
    n = np.arange(12)
    places = {"x": ("s", n * 13 % 37 + 1.5), "y": ("s", n * 7 % 39 + 0.25)}
    zinc = xr.DataArray(1 + n * 5 % 11 / 4, places, "s", name="zinc")
    lead = (zinc * 0.5 + n % 3).rename("lead")
    dem = ((AREA.y * 3 + AREA.x**2) % 64 / 16).rename("dem")
    days = xr.concat([zinc, zinc * 2], xr.DataArray([1, 2], dims="day", name="day"))
    both = {"target": AREA, "chunks": 2, "search": xck.Search("multiple", 6)}
    one, two = both | {"model": ONE}, both | {"model": TWO}
    plain, soil = zinc.cokrige(**one), xr.Dataset({"zinc": zinc, "lead": lead})
    apart = xck.Model([(xck.Spherical(30), np.eye(2))])
    return {
        "plain": plain,
        "changed": plain.estimate.isel(y=slice(1, None)) * 2,
        "outputs": zinc.cokrige(**one, quantiles=0.9, thresholds=[1, 2], dtype="float32"),
        "combined": zinc.cokrige(dem, model=TWO, chunks=2, search=xck.Search("combined", (4, 4))),
        "lazy": zinc.cokrige(dem.chunk(2), **two, mask=dem > 1, diagnostics=True),
        "scores": zinc.cokrige(**one, transform="normal-score"),
        "days": days.cokrige(lead, **two, method="standardized"),
        "simple": zinc.cokrige(**one, method="simple", means=2, error_variance=0.5),
        "blocks": zinc.cokrige(**one, block=True),
        "linear": zinc.cokrige(**one, drift="linear"),
        "external": zinc.cokrige(**one, drift=dem),
        "dataset": soil.cokrige(**two, combinations={"sum": {"zinc": 1, "lead": 1}}),
        "factors": soil.cokrige.factors(**both, model=apart),
        "simulation": zinc.cokrige.simulate(**one, realizations=2, seed=1, modes=16),
        "field": xck.random_field(ONE, AREA, seed=1, chunks=2),
    }, zinc


def leave(folder):
    """Write each store whole, then take away the marks of all tiles but the first."""
    results, zinc = jobs()
    for name, result in results.items():
        xck.write(result, folder / f"{name}.zarr", zarr_format=2 if name == "lazy" else 3)
        for marker in (folder / f"{name}.zarr/_xcokrige/tiles").glob("[1-9]*"):
            marker.unlink()
    zinc.to_dataframe().to_csv(folder / "samples.csv", index=False)
    (folder / "model.json").write_text(zinc.cokrige.fit(transform="log").to_json())
    (folder / "job.toml").write_text(JOB_FILE)
    subprocess.run([sys.executable, "-m", "xcokrige", "run", "job.toml"], cwd=folder, check=True)


if __name__ == "__main__":
    leave(Path(sys.argv[1]))
