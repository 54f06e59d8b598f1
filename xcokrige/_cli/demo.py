"""`xcokrige demo`: a made-up survey, mapped by an ordinary job file on a local cluster."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT

import xcokrige as xck
from xcokrige._cli.commands import run
from xcokrige._errors import CokrigeError, require

_JOB = """\
# Written by `xcokrige demo`. Run it again with: xcokrige run job.toml --overwrite

[samples]
path = "survey.csv"
primary = "carbon"

[rasters]
elevation = "terrain.zarr"

[options]
search = { strategy = "multicollocated", neighbors = 24 }
chunks = { x = 200, y = 200 }
dtype = "float32"

[output]
path = "carbon.zarr"
"""
_ROWS, _COLUMNS, _CELL, _SAMPLES = 800, 1200, 25.0, 400


def demo(folder: Path) -> None:
    """Make up a survey, cokrige it on a local cluster, and draw the map."""
    from distributed import Client, LocalCluster

    require("matplotlib", "plot", "The demo's picture").use("agg")
    job = folder / "job.toml"
    ours = job.is_file() and job.read_bytes().startswith(_JOB.partition(".")[0].encode())
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise CokrigeError(f"{folder} holds files that the demo did not make; name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    job.write_text(_JOB, encoding="utf-8")

    print(
        f"Making up {_SAMPLES} samples of soil carbon and a terrain model in {folder}", flush=True
    )
    layers, truth, survey = _landscape()
    survey.to_csv(folder / "survey.csv", index=False)
    layers["elevation"].chunk(200).to_zarr(folder / "terrain.zarr", mode="w", zarr_format=2)
    for name, layer in layers.items():  # For a first try of covariates.
        layer.to_zarr(folder / "layers" / f"{name}.zarr", mode="w", zarr_format=2)

    # This comes first so that the kernel is compiled once, and not by every worker.
    print("Kriging the samples alone, to compare (a first run compiles the kernel)", flush=True)
    carbon = xck.read_samples(folder / "survey.csv")["carbon"]
    alone = xck.cokrige(carbon, target=truth[::8, ::8]).load()

    workers = min(CPU_COUNT, 4)
    print(f"Running {job} on a local Dask cluster of {workers} workers", flush=True)
    quiet: dict[str, Any] = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    quiet["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # Any free port will do.
    with LocalCluster(n_workers=workers, threads_per_worker=1, **quiet) as cluster, Client(cluster):
        run(job, overwrite=True, progress=True)
        result = xck.open_result(folder / "carbon.zarr").load()

    print("Root mean square error against the made-up truth, at every eighth cell:")
    for label, maps in (
        ("kriging of the samples alone", alone),
        ("cokriging with elevation", result),
    ):
        error = float(np.sqrt(((maps["estimate"] - truth[::8, ::8]) ** 2).mean()))
        print(f"  {label:<30}{error:.2f} g/kg")
    figure = xck.plot.estimate(result, carbon)
    figure.savefig(folder / "carbon.png", dpi=180, bbox_inches="tight")
    print(f"The map is in {folder / 'carbon.zarr'}, and its picture in {folder / 'carbon.png'}")


def _landscape() -> tuple[xr.Dataset, xr.DataArray, pd.DataFrame]:
    """Make a terrain and its geology, soil carbon that follows both, and a survey of that."""
    rng = np.random.default_rng(7)

    def field(length: float, smoothness: float) -> np.ndarray:
        """Filter white noise to a Matérn spectrum with this length in metres."""
        ky, kx = np.fft.fftfreq(2 * _ROWS, _CELL), np.fft.rfftfreq(2 * _COLUMNS, _CELL)
        power = (1 + (2 * np.pi * length) ** 2 * (ky[:, None] ** 2 + kx**2)) ** -(smoothness + 1)
        noise = np.fft.rfft2(rng.normal(size=(2 * _ROWS, 2 * _COLUMNS)))
        values = np.fft.irfft2(noise * np.sqrt(power))[:_ROWS, :_COLUMNS]
        return (values - values.mean()) / values.std()

    # The crease of an absolute value carves valleys, here of four sizes.
    height = sum(np.abs(field(2000 / 2**n, 1.5)) ** 0.8 / 1.9**n for n in range(4))
    height = (height - np.mean(height)) / np.std(height)
    coords = {"y": (np.arange(_ROWS)[::-1] + 0.5) * _CELL, "x": (np.arange(_COLUMNS) + 0.5) * _CELL}
    elevation = xr.DataArray((620 + 140 * height).astype("float32"), coords, name="elevation")
    ground = field(2500, 1.2)
    truth = xr.DataArray(42 + 8 * height + 4 * ground, coords)
    rows, columns = np.divmod(rng.choice(truth.size, _SAMPLES, replace=False), _COLUMNS)
    carbon = truth.values[rows, columns].round(2)
    survey = pd.DataFrame({"x": coords["x"][columns], "y": coords["y"][rows], "carbon": carbon})
    layers = {
        "elevation": elevation.assign_attrs(units="m"),
        "geology": elevation.copy(data=np.digitize(ground, [-1, 0, 1]).astype("uint8")),
        "slope": np.hypot(elevation.differentiate("x"), elevation.differentiate("y")),
    }
    return xr.Dataset(layers), truth, survey
