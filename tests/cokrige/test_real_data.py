"""The main job on public data, with no model given."""

import numpy as np
import pandas as pd
import pytest

import xcokrige as xck


def as_raster(path):
    return pd.read_csv(path).set_index(["y", "x"]).to_xarray().sortby(["y", "x"])


@pytest.mark.slow
def test_meuse_zinc_into_zarr(shared_data, tmp_path):
    zinc = xck.read_samples(shared_data / "meuse.csv")["zinc"]
    dist = as_raster(shared_data / "meuse_grid.csv")["dist"]
    xck.write(zinc.cokrige(dist), tmp_path / "zinc.zarr")
    stored = xck.open_result(tmp_path / "zinc.zarr").compute()
    assert stored.estimate.count() == (stored.status == 0).sum() == 3103
    assert stored.variance.min() > 0
    assert stored.estimate.where(dist < 0.05).mean() > 3 * stored.estimate.where(dist > 0.5).mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:'U' .* is strongly skewed")
def test_walker_lake_against_the_whole_field(shared_data):
    samples = xck.read_samples(shared_data / "walker.csv")["V"]
    field = as_raster(shared_data / "walker_exhaustive.csv")
    cokriged, kriged = (
        np.sqrt(np.mean((samples.cokrige(u, target=field).estimate.values - field.V.values) ** 2))
        for u in (field.U, None)
    )
    assert cokriged < 120
    assert kriged > 135
